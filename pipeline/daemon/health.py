"""Whether a stream's outputs get all that they should, and if not, why."""

import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, get_args

from pipeline.core.filetypes import is_stream
from pipeline.engine.output import Output
from pipeline.engine.stream import Stream
from pipeline.report.counters import State

STATES = (*get_args(State), "stalled", "degraded")

# Losses come in spells, and the state must not flap between them.
_TROUBLE_SECONDS = 10.0
_STUCK_SECONDS = 3.0  # in one write
_LOSSES = {
    "not_decoded": "the decoder does not keep up, or has failed",
    "slow_stream": "scaling does not keep up",
    "slow_output": "it does not keep up",
    "disk": "it has been paused by its disk",
    "cannot_scale": "the picture has not suited its scale",
    "no_hub": "no hub has answered",
    "no_server": "its server has been out of reach",
}


class Disk(NamedTuple):
    free_bytes: int
    size_bytes: int


def state_of(stream: Stream) -> str:
    """As in its figures, or what they cannot say: that frames have stopped, or some go nowhere."""
    stats, source, newest = stream.stats, stream.job.source, stream.outputs.newest
    if cause_of(stream):
        return "degraded"
    if stats.state != "running":
        return stats.state
    timeout = max(source.silence_limit, 2 * newest.info.period if newest else 0)
    is_silent = stats.arrivals and time.perf_counter_ns() - stats.arrivals[-1] > timeout * 1e9
    return "stalled" if is_silent else "running"


def cause_of(stream: Stream) -> str | None:
    """Say why a stream is degraded, or return None if it is not."""
    stats = stream.stats
    # A copy is recorded even if no picture has ever been decoded for the other outputs.
    if not (stats.state == "running" or (stats.state == "starting" and stats.arrivals)):
        return None
    for output in stream.outputs:
        if trouble := trouble_of(output):
            return trouble if output.name in trouble else f"{output.name}: {trouble}"
    return _if_recent(stats.last_trouble)


def trouble_of(output: Output) -> str | None:
    stats, since = output.stats, output.stats.busy_since
    if stats.error:
        return stats.error
    if loss := _if_recent(stats.last_loss):
        return f"frames are lost ({loss}): {_LOSSES.get(loss, 'it has failed')}"
    # A job's output may well wait, and so may one that has yet to get its first subscriber.
    is_stuck = since and time.monotonic() - since > _STUCK_SECONDS and output.plan.is_paced
    return "it is stuck in a write" if is_stuck else None


def disk_of(output: Output) -> Disk | None:
    """Return the disk that an output writes to, or would once its folder is made."""
    if (file := output.config.file) and not is_stream(file):
        for folder in Path(file).parents:
            with suppress(OSError):
                usage = shutil.disk_usage(folder)
                return Disk(usage.free, usage.total)
    return None


def _if_recent(event: tuple[str, float] | None) -> str | None:
    return event[0] if event and time.monotonic() - event[1] < _TROUBLE_SECONDS else None
