"""Streams side by side for as long as they last: their supervisor, its signals and its status."""
