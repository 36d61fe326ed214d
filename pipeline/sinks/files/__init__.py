"""Sinks that write files, and the writers that lay frames out in them."""
