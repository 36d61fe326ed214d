"""Shows a scene to the product, as a file and as a camera, and judges the events."""

import os
from typing import NamedTuple
from unittest import mock

import av

from pipeline import Pipeline
from pipeline.steps.motion.watcher import Watcher
from tests.pipeline.events.scenes import box_at, film
from tests.pipeline.sweep.virtual_time import VirtualTime

_EARLY = 1.0  # seconds, beside a group of pictures, by which an event may begin before its cause


class Outcome(NamedTuple):
    is_seen: bool  # the walker, if there is one
    is_false: bool  # an event has no cause
    looked: float  # the share of frames that were decoded for it, from the third second on


def events_of(path, is_camera, **stream):
    """Return each event's start and end in the clip, and the times of the decoded pictures."""
    found, looks, look, clock = [], [], Watcher.look, VirtualTime()
    config = {"source": {"path": path, "live": is_camera}, **stream}
    config["outputs"] = {"file": os.devnull, "when": "motion", "after": 0.5}

    def noting(watcher, picture):
        looks.append(picture.time)
        look(watcher, picture)

    with mock.patch.object(Watcher, "look", noting):
        if not is_camera:
            with Pipeline(config, on_event=found.append) as job:
                job.wait()
            return [(event.start, event.end) for event in found], looks
        with clock.governing(), Pipeline(config, on_event=found.append):
            clock.sleep(_length(path))
    return [(event.start - clock.epoch, event.end - clock.epoch) for event in found], looks


def try_scene(scene):
    """Return the outcome for a file, and for a camera."""
    path = film(scene, f"{scene.seed}.mkv")
    return [_judged(scene, *events_of(path, is_camera)) for is_camera in (False, True)]


def _judged(scene, events, looks):
    times = (number / scene.fps for number in range(round(scene.seconds * scene.fps)))
    present = [time for time in times if box_at(scene, time)]
    first, last = (present[0], present[-1]) if present else (-99, -99)
    is_true = [start <= last + _EARLY and end >= first for start, end in events]
    is_early = any(start < first - scene.group - _EARLY for start, _ in events)
    looked = sum(time >= 2 for time in looks) / ((scene.seconds - 2) * scene.fps)
    return Outcome(any(is_true), is_early or not all(is_true), looked)


def _length(path):
    with av.open(path) as container:
        return container.duration / av.time_base - 0.05
