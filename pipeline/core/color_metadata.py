"""What a source says of its colours beyond their tags: HDR10's static metadata, an ICC profile."""

from fractions import Fraction
from typing import NamedTuple

LOST_PROFILE = "%s cannot hold the source's ICC profile, so its colours will look different"

_MOST_NITS = 10_000


class Mastering(NamedTuple):
    """The display on which the video was graded."""

    points: tuple[Fraction, ...]  # x and y of red, green, blue and white
    least_nits: Fraction
    most_nits: Fraction


class ColorMetadata(NamedTuple):
    mastering: Mastering | None = None
    light: tuple[int, int] | None = None  # the brightest pixel and frame, in nits
    profile: bytes = b""
    dynamic: str | None = None  # the name of HDR metadata that changes from frame to frame
    peak: float | None = None  # in nits, from a publisher, which sends nothing else of this

    @property
    def peak_nits(self) -> float | None:
        """None if the source does not state it."""
        stated = (self.light and self.light[0]) or (self.mastering and self.mastering.most_nits)
        return float(min(stated, _MOST_NITS)) if stated else self.peak

    @property
    def has_wide_profile(self) -> bool:
        """One that a viewer would not assume anyway."""
        return bool(self.profile) and b"sRGB" not in self.profile.replace(b"\0", b"")


NO_COLOR_METADATA = ColorMetadata()
