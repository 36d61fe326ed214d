"""Something that has happened in front of a camera, or that a program has pointed out."""

from typing import Literal

from msgspec import Struct

Kind = Literal["motion", "trigger"]


class Event(Struct, frozen=True):
    """An event that is over, as `on_event` gets it.

    `kind` is what began it, and `kinds` all that took part. `start` and `end` leave out `before`
    and `after`. They are seconds since 1970 for a live source or a recording, and otherwise seconds
    from the file's start. `files` are the videos that hold it, which are whole by now.
    """

    stream: str
    kind: Kind
    start: float
    end: float
    files: tuple[str, ...] = ()
    kinds: tuple[Kind, ...] = ()
