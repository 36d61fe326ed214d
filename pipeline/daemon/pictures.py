"""A stream's newest picture as a JPEG. All the work is done on the thread that asks."""

import threading
from typing import Any
from weakref import WeakValueDictionary

from msgspec import structs

from pipeline.core.errors import PipelineError
from pipeline.core.picture import Picture
from pipeline.engine.group import Group
from pipeline.engine.stream import Stream
from pipeline.media.images import ImageEncoder
from pipeline.media.preview import Preview
from scaler import MAX_SIDE, Scaler

THUMBNAIL = (384, 216)

_QUALITY = 75
_FRESH = 0.25  # seconds by which a picture that the outputs have had may lag the newest packet

_lock = threading.Lock()
_in_use = WeakValueDictionary[Stream, "View"]()


class View:
    """Serves all who look at one stream at a time, with one decoder. It goes with the last."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self._lock = stream, threading.Lock()
        self._preview: Preview | None = None
        self._place: tuple[Group | None, int] = None, 0  # of the next packet to decode
        self._shown: Picture | None = None
        self._jpegs: dict[int | None, bytes] = {}  # of that, by their widths

    @classmethod
    def of(cls, stream: Stream) -> "View":
        with _lock:
            return _in_use.setdefault(stream, cls(stream))

    def jpeg(self, width: int | None) -> bytes | None:
        """The same picture gives the same object. A width is never more than the picture's."""
        with self._lock:
            picture, is_prepared = self._newest()
            if picture is not self._shown:
                self._shown, self._jpegs = picture, {}
            if picture and width not in self._jpegs:
                picture = picture if is_prepared else _prepared(picture, self._stream)
                if picture:
                    self._jpegs[width] = _jpeg(picture, _size_for(picture, width), fit="stretch")
            return self._jpegs.get(width)

    def _newest(self) -> tuple[Picture | None, bool]:
        """Also tell whether the source's steps have been done to it."""
        picture, group = self._stream.outputs.newest, self._stream.control.group
        if not group or (picture and not self._preview and _is_fresh(picture, group, _FRESH)):
            return picture, True
        packets, (last, number) = [], self._place
        if last and last is not group:  # the next group's first frames may refer to its last
            packets, number = last.since(number) or [], 0
        if not self._preview or self._preview.track != group.keyframe.info.tracks[0]:
            self._preview, packets = Preview(group.keyframe, self._stream.job.source.autorotate), []
        fresh = group.since(number) or []
        self._place = group, number + len(fresh)
        return self._preview.advance(packets + fresh), False


def thumbnail(stream: Stream) -> bytes | None:
    """This is asked for every second, so it decodes no more than a keyframe."""
    picture, group = stream.outputs.newest, stream.control.group
    if group and not (picture and picture.time > group.keyframe.time - 1):
        picture = Preview(group.keyframe, stream.job.source.autorotate).advance(())
        picture = picture and _prepared(picture, stream)
    if not picture:
        return None
    stream.thumbnail_shape = picture.shape.upright
    return _jpeg(picture, THUMBNAIL, fit="contain")


def _is_fresh(picture: Picture, group: Group, seconds: float) -> bool:
    return picture.time > group.newest.time - group.newest.info.reorder_delay - seconds


def _prepared(picture: Picture, stream: Stream) -> Picture | None:
    """Nobody may see a picture that has missed a step, since that may be a mask."""
    if not (plan := stream.plan):
        return None
    picture = structs.replace(picture)  # since a step changes it
    try:
        for step in plan.source.steps:
            picture = step(picture)
    except PipelineError:
        return None
    return picture


def _size_for(picture: Picture, width: int | None) -> tuple[int, int]:
    (stored, height), _, _, aspect, _ = picture.shape.upright
    whole = min(max(round(stored * aspect), 1), MAX_SIDE)
    width = min(width or whole, whole)
    return width, max(round(height * width / whole), 1)


def _jpeg(picture: Picture, size: tuple[int, int], fit: Any) -> bytes:
    frame = picture.pixels
    scaler = Scaler(
        frame.size,
        size,
        frame.format,
        fit=fit,
        pixel_aspect=picture.pixel_aspect,
        out_format="yuvj420p",
        out_matrix="bt601",
        out_siting="center",
        tone_map=True,
        **picture.turn.options,
    )
    return ImageEncoder("mjpeg", _QUALITY).encode(scaler.scale(frame))
