"""Scales pictures to a `Target`, for an output or at the far end of a wire."""
