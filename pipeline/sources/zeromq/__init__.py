"""Another pipeline's stream."""
