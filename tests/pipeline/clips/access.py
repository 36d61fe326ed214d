"""`VideoReader` gives the frames of a whole decode, and `VideoWriter` gives them back."""

import io
import logging
import pickle
from pathlib import Path

import av
import numpy as np

import pipeline
from pipeline import PipelineError, VideoReader, VideoWriter

_RGB = {"format": "rgb24", "size": (48, 32)}


class _Heard(logging.Handler):
    def __init__(self):
        super().__init__(logging.WARNING)
        self.lines = []

    def emit(self, record):
        self.lines.append(record.getMessage())


def faults_of_access(path, random):
    logging.getLogger("pipeline").addHandler(heard := _Heard())
    try:
        return list(_faults(path, random, heard))
    finally:
        logging.getLogger("pipeline").removeHandler(heard)


def _faults(path, random, heard):
    try:
        whole = list(pipeline.frames(path, _RGB))
    except PipelineError:
        return
    is_damaged = any("damage" in line for line in heard.lines)
    known = len(heard.lines)
    yield from _faults_of_reading(path, whole, is_damaged, random)
    yield from (f"the reader warns that {line}" for line in heard.lines[known:] if not known)
    yield from _faults_at_a_low_rate(path, random)
    if not is_damaged and random.random() < 0.4:
        yield from _faults_of_writing(path, whole, random)


def _faults_of_reading(path, whole, is_damaged, random):
    data = Path(path).read_bytes()
    source = random.choice((path, path, data, io.BufferedReader(io.BytesIO(data))))
    images, count = np.array([message.frame.planes[0] for message in whole]), len(whole)
    video = VideoReader(source, _RGB, threads=random.choice((1, 1, 1, 3)))
    if len(video) != count:
        yield from [f"the reader counts {len(video)} frames of {count}"] * (not is_damaged)
        return
    last = 0
    for _ in range(12):
        start = random.choice((random.randrange(count), min(last + 1, count - 1)))
        wanted = random.choice((
            [start],
            list(range(start, min(start + 16 * (step := random.randint(1, 4)), count), step)),
            random.choices(range(count), k=random.randint(2, 9)),
            [-1, 0],
        ))  # fmt: skip
        if isinstance(source, str | bytes) and random.random() < 0.1:
            video = pickle.loads(pickle.dumps(video))
        try:
            found = video[wanted]
        except PipelineError as error:
            yield from [f"the reader refuses {wanted}: {error}"] * (not is_damaged)
            continue
        last = wanted[-1] % count
        if wrong := [
            n for n, image in zip(wanted, found, strict=True) if (image != images[n]).any()
        ]:
            yield f"the reader has other pixels in {wrong[:5]} of {wanted}"
    steps = np.diff([message.pts for message in whole])
    # A pts may jump or step back, where a time does not.
    if steps.min(initial=1) > 0 and np.count_nonzero(abs(np.diff(video.times) - steps) > 0.002) > 4:
        yield "the reader's times are not those of the frames"
    keyframes = video.keyframes
    if (
        not is_damaged
        and (video.sample(3, keyframes=True)[:, None] != images[keyframes])
        .any((2, 3, 4))
        .all(1)
        .any()
    ):
        yield "a sampled keyframe is none"
    video.close()


def _faults_at_a_low_rate(path, random):
    """`frames` seeks, and `run` does not."""
    source = {"path": path, **random.choice(({}, {}, {"start": 0.4}, {"end": 3.9}))}
    rate, expected = random.choice((0.5, 0.5, 0.4)), []
    try:
        pipeline.run(
            {
                "source": source,
                "scale": _RGB,
                "outputs": {"callback": expected.append, "max_fps": rate},
            }
        )
    except PipelineError:
        return
    found, expected = (
        [(m.seq, round(m.pts, 5), m.frame.tobytes()) for m in messages]
        for messages in (pipeline.frames(source, _RGB, max_fps=rate), expected)
    )
    if found != expected:
        times = [[pts for _, pts, _ in each] for each in (found, expected)]
        yield f"{source} at {rate} fps gives {times[0]}, and not {times[1]}, or other pixels"


def _faults_of_writing(path, whole, random):
    name, count = (
        f"written.{random.choice(('mkv', 'mkv', 'mov'))}",
        random.choice((len(whole), random.randint(1, len(whole)))),
    )
    codec = {"codec": "ffv1"} if name.endswith("mkv") else {"codec": "qtrle"}
    canvas = np.empty((32, 48, 3), np.uint8)
    with VideoWriter(name, audio=path, subtitles=False, **codec) as writer:
        for message in whole[:count]:
            canvas[...] = message.frame.planes[0]
            writer.write(canvas)
    with VideoReader(name) as written, VideoReader(path, _RGB) as original:
        if (
            len(written) != count
            or (written[:] != [m.frame.planes[0] for m in whole[:count]]).any()
        ):
            yield f"{name} does not have the {count} frames that were written"
        elif abs(np.diff(written.times) - np.diff(original.times[:count])).max(initial=0) > 0.0021:
            yield f"{name} does not keep the clip's times"
        span = original.times[0], original.times[count - 1] + 1 / original.fps, written.times[0]
    yield from _faults_of_sound(path, name, *span)


def _faults_of_sound(path, name, first, end, own_first):
    """Each track covers as much of the frames' time as the clip's does."""
    for number, (theirs, ours) in enumerate(zip(_sounds(path), _sounds(name), strict=False)):
        expected, found = _span(theirs, first, end), _span(ours, own_first, own_first + end - first)
        if expected > 0.3 and found < expected - 0.15:
            yield f"{name} has {found:.2f} s of track {number} with its frames, not {expected:.2f}"
    if len(_sounds(name)) < sum(_span(times, first, end) > 0.3 for times in _sounds(path)):
        yield f"{name} lacks a track of sound"


def _span(times, start, end):
    inside = [time for time in times if start <= time <= end]
    return max(inside, default=0) - min(inside, default=0)


def _sounds(path):
    """The times of each track's packets, in seconds from the file's start."""
    spans = {}
    with av.open(path) as container:
        origin = (container.start_time or 0) / av.time_base
        has_own = container.streams.audio and len(container.streams.video) == 1
        for packet in container.demux(container.streams.audio) if has_own else ():
            if packet.pts is not None:
                spans.setdefault(packet.stream_index, []).append(
                    float(packet.pts * packet.time_base) - origin
                )
    return [times for _, times in sorted(spans.items())]
