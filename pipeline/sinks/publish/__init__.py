"""Sinks that send over ZeroMQ."""
