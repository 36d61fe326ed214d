"""Something that has happened in front of a camera, or that a program has pointed out."""

from typing import Literal

from msgspec import Struct

Kind = Literal["motion", "trigger"]


class Event(Struct, frozen=True):
    """A finished period of motion or triggers, as `on_event` receives it.

    Times are seconds since 1970 for a live source or a recording, and otherwise seconds from the
    file's start. They do not include an output's `before` and `after`.

    Attributes:
        stream: The name of the stream.
        kind: What began the event: "motion" or "trigger".
        start: When the event began.
        end: When the event ended.
        files: The video files that hold the event. They are complete.
        kinds: Every kind that took part in the event.
    """

    stream: str
    kind: Kind
    start: float
    end: float
    files: tuple[str, ...] = ()
    kinds: tuple[Kind, ...] = ()
