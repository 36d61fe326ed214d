"""What a run tells of itself: counters, the summary and the timing log."""
