"""Which of the source's tags a video file gets."""

from pipeline.core.segment_names import START_TAG, START_TAG_IN_TS, format_time

_BASIC = {"creation_time", "date", "title"}
# These describe the source's file, and would be untrue of ours.
_OF_THE_FILE = {
    "major_brand",
    "minor_version",
    "compatible_brands",
    "encoder",
    "duration",
    "timecode",
    START_TAG,
}
_APPLES_LOCATION = "com.apple.quicktime.location.ISO6709"


def start_tags(began: float | None, format: str) -> dict[str, str]:
    """Return the tags that say when a segment's first frame was taken."""
    keys = (START_TAG_IN_TS,) if format == "mpegts" else (START_TAG, "creation_time")
    return {} if began is None else dict.fromkeys(keys, format_time(began))


def tags_for(found: tuple[tuple[str, str], ...], level: str) -> dict[str, str]:
    tags = {key: value for key, value in found if key.lower() not in _OF_THE_FILE}
    if "creation_time" in tags:  # FFmpeg joins those of a file that states it twice
        tags["creation_time"] = tags["creation_time"].partition(";")[0]
    if level == "all":
        return ({"location": tags[_APPLES_LOCATION]} if _APPLES_LOCATION in tags else {}) | tags
    return {key: value for key, value in tags.items() if level == "basic" and key.lower() in _BASIC}
