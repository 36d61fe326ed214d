"""A `VideoReader`'s file, decoder and scalers, which belong to one process."""

import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from pipeline.config.convert import convert
from pipeline.config.document import from_python
from pipeline.config.given import SourceLike, with_blob, without_blob
from pipeline.config.model import Job
from pipeline.config.output import OutputConfig
from pipeline.config.scale import ScaleConfig
from pipeline.config.source import SourceConfig
from pipeline.core import system
from pipeline.core.blob import Blob
from pipeline.core.errors import ConfigError
from pipeline.core.logs import Log
from pipeline.core.picture import Picture
from pipeline.engine import planner
from pipeline.report.counters import StreamStats
from pipeline.resize.resizer import Resizer
from pipeline.seeking.clip import Clip, Knowledge
from pipeline.seeking.in_order import Opener
from pipeline.sources import check_source, open_source
from pipeline.sources.base import SourceContext
from pipeline.steps.target import AnyFrames, make_target
from scaler import Frame, pixel_format
from scaler.frame import aligned_array

_OF_A_STREAM = "zmq pattern join recording start end frames loop keyframes_only realtime live"


class Request(NamedTuple):
    """What a reader has been asked for, checked."""

    job: Job
    threads: int

    @classmethod
    def of(cls, source: SourceLike, scale: Mapping[str, Any] | None, threads: int) -> Self:
        keys, blob = without_blob(source)
        if unfit := [key for key in _OF_A_STREAM.split() if keys.get(key)]:
            raise ConfigError(f"VideoReader reads one whole file, so it takes no {unfit[0]}")
        if not isinstance(threads, int | np.integer) or threads < 1:
            raise ValueError(f"threads must be a whole number from 1, not {threads!r}")
        if blob and blob.size is None:
            blob = Blob(b"".join(iter(partial(blob.read, 1 << 20), b"")))
        config = convert(
            from_python(keys | {"live": False}, "VideoReader"), SourceConfig, ("source",)
        )
        if not (blob or config.is_url or config.path == "-"):  # it may be opened again elsewhere
            config = structs.replace(config, path=os.path.join(os.getcwd(), config.path or ""))  # noqa: PTH109, PTH118
        if config.is_device or config.scheme not in (None, "http", "https", "ftp"):
            raise ConfigError(f"{config.label} is live, so it has no indices; frames() reads it")
        check_source(config, Log())
        sizing = convert(from_python(scale, "VideoReader"), ScaleConfig, ("scale",))
        # It only describes the images, so its callback is never called.
        output = OutputConfig(callback=id, name="the reader", scale=sizing)
        return cls(
            Job(name="main", source=with_blob(config, blob), outputs=(output,)), int(threads)
        )

    @property
    def label(self) -> str:
        return self.job.source.label


class Opened:
    def __init__(self, request: Request, known: Knowledge) -> None:
        job, stats, self._process = request.job, StreamStats(), os.getpid()
        context = SourceContext(job.name, Log(), threading.Event(), stats)
        open = partial(open_source, job.source, planner.plan_opening(job), context)
        if not (source := open()).can_reopen:
            source.close()
            raise ConfigError(f"{request.label} can be read only once; frames() takes that")
        plan = planner.plan_source(
            job, source.info, planner.Facts(has_one_core=request.threads == 1)
        )
        self.clip = Clip(source, Opener(request.label, open, plan, lambda: stats.damaged), known)
        self._steps, self._output = plan.steps, AnyFrames(job.outputs[0], context.log)
        self._first = self._prepared(self.clip.first)
        self.size = self._first.shape.upright.size

    def images(self, numbers: Sequence[int]) -> NDArray[Any]:
        """Return them as one array, each scaled straight into its place."""
        batch, places = self._new_images(len(numbers)), _places_of(numbers)
        for number, picture in zip(places, self.clip.pictures(list(places)), strict=True):
            first, *others = places[number]
            self._scale_into(batch[first], picture)
            if others:
                batch[others] = batch[first]
        return batch

    def each_image(self, numbers: Sequence[int]) -> Iterator[NDArray[Any]]:
        for picture in self.clip.pictures(numbers):
            self._scale_into(image := self._new_images(1)[0], picture)
            yield image

    def frames(self, numbers: Sequence[int]) -> list[Frame]:
        resizer, places, found = self._for_frames, _places_of(numbers), {}
        for number, picture in zip(places, self.clip.pictures(list(places)), strict=True):
            for place in places[number]:
                canvas = Frame.empty(*resizer.target.shape[:2])
                found[place] = resizer.scale(self._prepared(picture), canvas, 0).frame
        return [found[place] for place in range(len(numbers))]

    def close(self) -> None:
        if os.getpid() == self._process:
            self.clip.close()
        else:  # freeing it would wait for the parent's threads, or hang up its connection
            system.keep_forever(self)

    @cached_property
    def _for_frames(self) -> Resizer:
        return self._resizer(None)

    @cached_property
    def _for_images(self) -> Resizer:
        resizer = self._resizer("rgb24")
        if len(pixel_format(name := resizer.target.shape.format).planes) > 1:
            raise ConfigError(f"{name} has several planes, so it is no array; use video.frames")
        return resizer

    def _resizer(self, format: str | None) -> Resizer:
        first = self._first
        info = structs.replace(first.info, shape=first.shape, color_metadata=first.color_metadata)
        return Resizer(make_target(self._output, info, format))

    def _new_images(self, count: int) -> NDArray[Any]:
        size, name, *_ = self._for_images.target.shape
        format = pixel_format(name)
        return aligned_array((count, *format.shapes(size)[0]), format.dtype)

    def _scale_into(self, image: NDArray[Any], picture: Picture) -> None:
        size, name, *_ = self._for_images.target.shape
        self._for_images.scale(self._prepared(picture), Frame([image], size, name), 0)

    def _prepared(self, picture: Picture) -> Picture:
        picture = structs.replace(picture)  # a step changes it, and the first is used again
        for step in self._steps:
            picture = step(picture)
        return picture


def _places_of(numbers: Sequence[int]) -> dict[int, list[int]]:
    """Return where each number stands, in their rising order."""
    places: dict[int, list[int]] = {number: [] for number in sorted(numbers)}
    for place, number in enumerate(numbers):
        places[number].append(place)
    return places
