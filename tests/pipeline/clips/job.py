"""Draws what is done to a clip, and does it."""

import logging
import math
import os
import shutil
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import pipeline

_CONTAINERS = ("mp4",) * 4 + ("mkv",) * 3 + ("mov", "webm", "ts", "ts", "h264", "gif")
_QUICK = {"webm": {"deadline": "realtime", "cpu-used": "8"}, "gif": None}
_AUDIO_CODECS = {"mp4": ("aac", "ac3", "libmp3lame"), "mkv": ("flac", "libopus", "pcm_s16le")}


class Outcome(NamedTuple):
    error: Exception | None
    warnings: list


def draw_job(random, seen, has_new_keys=True):
    """Return a config's `source`, less its path, and its `outputs`."""
    source, times = {}, seen.times
    # Either a frame's own time, or any, but not deep inside a pause of hours.
    moments = [random.choice(times) + random.choice((0, random.random())) for _ in range(2)]
    start, end = sorted(
        math.floor(1000 * min(moment, times[-1]) + 1e-6) / 1000 for moment in moments
    )
    if random.random() < 0.35 and start > 0:
        source["start"] = start
    if random.random() < 0.3 and end > max(source.get("start", 0), times[0]) + 0.3:
        source["end"] = end
    count = random.choice((1, 1, 2))
    return source, [_draw_output(random, n, seen, has_new_keys) for n in range(count)]


def _draw_output(random, number, seen, has_new_keys):
    container = random.choice(_CONTAINERS[: None if has_new_keys else -1])
    output, is_short = {"file": f"out{number}/clip.{container}"}, seen.end < 100
    if random.random() < 0.45 and container != "gif":
        output["codec"] = "copy"
    else:
        if options := _QUICK.get(container, {"preset": "veryfast"}):
            output["options"] = options
        if random.random() < 0.4 or seen.video["width"] > 128:
            output["scale"] = {"width": random.choice((48, 96))}
        if random.random() < 0.3:
            key = random.choice(("fps", "max_fps")) if is_short else "max_fps"
            output[key] = random.choice((4, 12, 30))
    if random.random() < 0.15 and not output.keys() & {"fps", "max_fps"} and container != "gif":
        output["segment"] = max(random.choice((0.7, 1.5)), round(min(seen.end, 100) / 4))
    elif random.random() < 0.15:
        output |= {"file": f"out{number}/pipe", "container": container}
    if has_new_keys and container not in ("h264", "gif"):
        if seen.sounds and random.random() < 0.15:
            chosen = random.sample(range(n := len(seen.sounds)), random.randint(0, n))
            output["audio"] = [seen.first_sound + number for number in chosen]
        elif container in _AUDIO_CODECS and random.random() < 0.15:
            output["audio_codec"] = random.choice(_AUDIO_CODECS[container])
        if random.random() < 0.05:
            output["subtitles"] = False
    return output


def container_of(output):
    return output.get("container") or Path(output["file"]).suffix[1:]


def files_of(output):
    """In the order in which they play."""
    files = [path for path in Path(output["file"]).parent.iterdir() if path.is_file()]
    shown = (path for path in files if not path.name.startswith("."))
    return sorted(shown, key=lambda path: (path.stem[:21], len(path.stem), path.stem))


def run(config):
    with ExitStack() as stack:
        warnings = stack.enter_context(_warnings())
        for output in config["outputs"]:
            if "file" in output:
                shutil.rmtree(folder := Path(output["file"]).parent, ignore_errors=True)
                folder.mkdir()
            if "container" in output:
                stack.enter_context(_pipe(Path(output["file"]), output["container"]))
        try:
            pipeline.run(config)
        except pipeline.PipelineError as error:
            return Outcome(error, warnings)
    return Outcome(None, warnings)


@contextmanager
def _warnings():
    handler, logger, lines = logging.Handler(logging.WARNING), logging.getLogger("pipeline"), []
    handler.emit = lambda record: lines.append(record.getMessage())
    logger.addHandler(handler)
    try:
        yield lines
    finally:
        logger.removeHandler(handler)


@contextmanager
def _pipe(path, container):
    """Save what goes through a FIFO beside it."""
    os.mkfifo(path)
    saved = path.with_name(f"clip.{container}")
    reader = threading.Thread(target=lambda: saved.write_bytes(path.read_bytes()))
    reader.start()
    try:
        with path.open("wb"):  # so that the reader ends even if the job never opens it
            yield
    finally:
        reader.join()
