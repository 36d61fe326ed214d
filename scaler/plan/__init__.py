"""From a job's formats and rectangles to row stages, with their tables and integer weights."""
