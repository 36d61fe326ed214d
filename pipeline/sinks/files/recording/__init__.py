"""Files that are written in place and kept however the stream ends: videos, segments and stills."""
