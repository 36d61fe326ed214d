"""A file's pictures by their numbers, as a whole decode would count them."""
