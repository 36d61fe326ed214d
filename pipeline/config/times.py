"""`start` and `end`: a position in a clip, or a time of day in a recording."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Any

from pipeline.config.values import POSITION, Kind, text

_DAYS_AGO = {"today": 0, "yesterday": 1}
_FORM = re.compile(
    r"(?P<day>today|yesterday|\d{4}-\d\d-\d\d)(?:[ T]+(?P<time>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?))?"
    r"\s*(?P<zone>\S+)?",
    re.IGNORECASE | re.ASCII,
)
EXAMPLE = "2026-03-14 14:02 or yesterday 14:02"


class TimeOfDay(float):
    """Seconds since 1970."""


def _moment(value: Any) -> float:
    if isinstance(value, datetime):
        return TimeOfDay(value.timestamp())
    if not (match := _FORM.fullmatch(text(value).strip())):
        position: float = POSITION.parse(value)
        return position
    with suppress(ValueError, OverflowError):
        zone, day = _zone(match["zone"]), match["day"].lower()
        if day in _DAYS_AGO:
            day = str(datetime.now(zone).date() - timedelta(_DAYS_AGO[day]))
        hours, _, rest = (match["time"] or "0:00").partition(":")
        moment = datetime.fromisoformat(f"{date.fromisoformat(day)}T{hours:0>2}:{rest}")
        return TimeOfDay(moment.replace(tzinfo=zone).timestamp())
    raise ValueError(f"expected a time of day such as {EXAMPLE}, and perhaps a zone, not {value!r}")


def _zone(name: str | None) -> tzinfo | None:
    """None is the machine's own."""
    if not name:
        return None
    if name.upper() in ("Z", "UTC"):
        return UTC
    if name[0] in "+-":
        return datetime.fromisoformat(f"2000-01-01T00:00{name}").tzinfo
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, OSError):
        raise ValueError(name) from None


MOMENT = Kind(_moment, POSITION.schema)
