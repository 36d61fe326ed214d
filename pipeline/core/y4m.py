"""The names that Y4M's reader and writer share."""

from scaler.color import Siting

MAGIC = b"YUV4MPEG2 "
FRAME_LINE = b"FRAME\n"
# The colour space of 8-bit 4:2:0, which is the only one that tells its siting.
SPACES_420: dict[Siting, str] = {"center": "420jpeg", "left": "420mpeg2", "topleft": "420paldv"}
