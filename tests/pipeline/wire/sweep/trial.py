"""One seed's trial, in the working folder.

Whatever a subscriber gets is the frame that `raw` would have given it, and what it does not get
is counted. Of a lossless job, every frame is taken, or the job fails and says which were not.
"""

import logging
import re
import threading
import time
from itertools import pairwise
from pathlib import Path
from random import Random

import pipeline
from tests.pipeline.wire.sweep import job
from tests.pipeline.wire.sweep.audience import Seen, draw_audience

_MOST_FRAMES = 400
_LOSS = "taken by nobody|did not take the last frames"


def try_seed(seed):
    """Returns what was tried, and the faults."""
    logging.getLogger("pipeline").addHandler(logging.NullHandler())
    random = Random(seed)
    source, about = job.make_source(random)
    source |= job.draw_reading(random)
    encoding = random.choices(("source", "h264", "raw"), (8, 2, 1))[0]
    delivery = random.choice(("lossless", "lossless", "latest"))
    output, own = {"scale": job.draw_scale(random), **job.draw_rate(random)}, {}
    if encoding == "h264":  # at a quality that loses nothing
        output["scale"] = {
            "size": [random.randint(8, 60) * 2, random.randint(8, 60) * 2],
            "format": "yuv420p",
        }
        own["options"] = {"g": random.choice((4, 15, 99)), "qp": 0}
        if delivery == "latest":  # a constant rate would repeat a frame for one that is dropped
            output.pop("fps", None)
    published = (
        output
        | own
        | {"zmq": f"ipc://{Path.cwd()}/frames", "encoding": encoding, "delivery": delivery}
    )
    if "fps" in output:  # which would fill an hour's pause
        source["frames"] = min(source.get("frames", 60), 60)
    about = [about, source, published]
    # This paces a publisher that would not wait, and has the source decoded beside it.
    has_more = delivery == "latest" or random.random() < 0.2
    expected, error = _reference(source, output, [{"callback": id}] * has_more)
    if len(expected) > _MOST_FRAMES:
        return [*about, "too long"], []
    members = draw_audience(random, max(len(expected), 1), delivery == "lossless")
    for member in members:
        member.start(published["zmq"])
    own_error = _run(source, [published, *[{"callback": _dawdle}] * has_more])
    results = [(member, *member.finish()) for member in members]
    about += [f"{member}: {len(seen)} of {len(expected)}, {end}" for member, seen, end in results]
    faults = [
        f"{member.name} {fault}" for member, *rest in results for fault in _faults(*rest, expected)
    ]
    if error:  # a source that has no frames for this output is not always refused
        return [*about, error], [f"succeeds, where raw has: {error}"] * bool(
            expected and not own_error
        )
    # The last to go may be one that is killed. Or the publisher hears of its successor first.
    has_lost = any(member.dies_at for member in members) and re.search(_LOSS, own_error or "")
    if own_error and not has_lost:
        faults.append(own_error)
    if delivery == "lossless" and not own_error:
        faults += _losses(results, len(expected))
    return about, faults


def _dawdle(message):
    time.sleep(0.004 if message.seq else 0.15)  # for the first subscriber to connect


def _run(source, outputs):
    try:
        pipeline.run({"source": source, "outputs": outputs})
    except pipeline.PipelineError as error:
        return str(error)
    return None


def _reference(source, output, others):
    frames = []

    def keep(message):
        frames.append(Seen.of(message))
        if len(frames) > _MOST_FRAMES:
            raise OverflowError

    error = _run(source, [output | {"callback": keep}, *others])
    assert threading.active_count() == 1
    return frames, error


def _faults(seen, outcome, expected):
    for own in seen:
        if own.seq >= len(expected):
            yield f"has a frame {own.seq} too many"
        elif own.meaning != (right := expected[own.seq]).meaning:
            pairs = zip(own.meaning, right.meaning, strict=True)
            yield f"has for frame {own.seq} {[pair for pair in pairs if pair[0] != pair[1]]}"
        elif own.pixels != right.pixels:
            yield f"has other pixels in frame {own.seq}"
    for before, own in pairwise(seen):
        if own.missed != own.seq - before.seq - 1:
            yield f"is told of {own.missed} missed between {before.seq} and {own.seq}"
    if isinstance(outcome, dict) and seen:
        gone = len(expected) - (seen[0].seq - seen[0].missed) - len(seen)
        if outcome != {"missed": gone, "damaged": 0}:
            yield f"counts {outcome}, with {gone} frames gone"
    elif outcome not in ("killed", "too late") and not isinstance(outcome, dict):
        yield f"ends with: {outcome}"


def _losses(results, frames):
    taken = {own.seq for member, seen, _ in results if "late" not in member.name for own in seen}
    if lost := set(range(frames)) - taken:
        yield f"nobody has had {len(lost)} frames, from {min(lost)}"
    for member, seen, _ in results:
        if not member.latest and any(own.missed for own in seen):
            yield f"{member.name} has missed frames of a lossless job"
