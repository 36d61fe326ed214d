"""Uncompressed frames from a file or a pipe, read without FFmpeg."""
