"""Sees motion in a stream's pictures, and decodes few of them while there is none."""
