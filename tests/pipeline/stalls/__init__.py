"""Finds races, by running the tests with their threads held up at lines that a seed picks."""
