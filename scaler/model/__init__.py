"""`Preprocessor` and its parts."""
