"""What a video file says about itself: the source's tags and chapters."""

from fractions import Fraction
from typing import Any

from pipeline.core.picture import Chapter, SourceInfo

_BASIC = {"creation_time", "date", "title"}
# These describe the source's file, and would be untrue of ours.
_OF_THE_FILE = {
    "major_brand",
    "minor_version",
    "compatible_brands",
    "encoder",
    "duration",
    "timecode",
}
_APPLES_LOCATION = "com.apple.quicktime.location.ISO6709"


def tags_for(info: SourceInfo, level: str) -> dict[str, str]:
    tags = {key: value for key, value in info.tags if key.lower() not in _OF_THE_FILE}
    if "creation_time" in tags:  # FFmpeg joins those of a file that states it twice
        tags["creation_time"] = tags["creation_time"].partition(";")[0]
    if level == "all":
        return ({"location": tags[_APPLES_LOCATION]} if _APPLES_LOCATION in tags else {}) | tags
    return {key: value for key, value in tags.items() if level == "basic" and key.lower() in _BASIC}


def has_own_keys(tags: dict[str, str]) -> bool:
    """Whether MP4 would lose some, unless it stores them by name, as phones do."""
    return any("." in key or key in ("make", "model") for key in tags)


def chapters_for(chapters: tuple[Chapter, ...], start: float, length: float) -> list[Any]:
    """As PyAV takes them, for a file that holds this part of the source."""
    spans = [
        (round(1000 * max(c.start - start, 0)), round(1000 * min(c.end - start, length)), c.title)
        for c in chapters
    ]
    return [
        {
            "id": number,
            "start": first,
            "end": last,
            "time_base": Fraction(1, 1000),
            "metadata": {"title": title} if title else {},
        }
        for number, (first, last, title) in enumerate(spans, 1)
        if first < last
    ]
