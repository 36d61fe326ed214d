"""Sinks that write files, and the writers that lay frames or packets out in them."""
