"""Streams side by side for as long as they last: their supervisor and its status page."""
