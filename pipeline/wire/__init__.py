"""Frames over ZeroMQ, both ends. docs/wire.md is the specification."""
