"""Logging. Only the command installs a handler; an embedding application keeps its own."""

import json
import logging
import sys
import time
from datetime import UTC, datetime

from pipeline.core.redaction import redact

LOGGER = logging.getLogger("pipeline")

_BURST = 3
_PERIOD = 60.0


class Log:
    """Logs for one stream: without credentials, and each kind of line a few times a minute."""

    def __init__(self, stream: str | None = None, logger: logging.Logger = LOGGER) -> None:
        self._stream, self._logger = stream, logger
        self._recent: dict[tuple[str, object], tuple[float, int, int, str]] = {}

    def info(self, template: str, *values: object) -> None:
        self._say(logging.INFO, template, values)

    def warning(self, template: str, *values: object) -> None:
        self._say(logging.WARNING, template, values)

    def error(self, template: str, *values: object) -> None:
        self._say(logging.ERROR, template, values)

    def flush(self) -> None:
        """Say how many lines of each kind were left out, where no later line will."""
        recent, self._recent = self._recent, {}
        for _, count, level, last in list(recent.values()):
            if count > _BURST:
                text = f"{last} ({count - _BURST - 1} more like this were not logged)"
                text = redact(text if count > _BURST + 1 else last)
                self._logger.log(level, "%s", text, extra={"stream": self._stream})

    def _say(self, level: int, template: str, values: tuple[object, ...]) -> None:
        # A line's kind is its template and its subject, such as an output's name.
        kind, now = (template, values[0] if values else None), time.monotonic()
        since, count, *_ = self._recent.get(kind, (now, 0, 0, ""))
        text = template % values
        if now - since >= _PERIOD:
            if count > _BURST:
                text += f" ({count - _BURST} more like this were not logged)"
            since, count = now, 0
        if len(self._recent) > 256:
            self._recent.clear()
        self._recent[kind] = since, count + 1, level, text
        if count < _BURST:
            self._logger.log(level, "%s", redact(text), extra={"stream": self._stream})


def one_line(text: str) -> str:
    """File names and peers' words cannot start a new line or steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


class _Plain(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        stream = getattr(record, "stream", None)
        parts = (
            record.levelname.lower() if record.levelno > logging.INFO else None,
            None if stream == "main" else stream,
            redact(record.getMessage()),
        )
        return one_line(": ".join(filter(None, parts)))


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "stream": getattr(record, "stream", None),
            "message": redact(record.getMessage()),
        }
        if summary := getattr(record, "summary", None):
            fields["summary"] = summary
        return json.dumps(fields)


class Console(logging.StreamHandler):  # type: ignore[type-arg]
    """Standard error, for the command."""

    def __init__(self) -> None:
        super().__init__(sys.stderr)
        self.use_style("plain")
        logging.getLogger().addHandler(self)

    def use_style(self, style: str) -> None:
        self.is_json = style == "json"
        self.setFormatter(_Json() if self.is_json else _Plain())
