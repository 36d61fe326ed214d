"""However a broadcast is spliced, each part's sound moves by as much as its video."""

from random import Random
from types import SimpleNamespace

import numpy as np
import pytest

from pipeline.core.info import SourceInfo
from pipeline.core.packet import Packet
from pipeline.media.interleave import audio_first
from pipeline.steps.clock.file import FileClock

FRAME, SOUND = 0.04, 0.024


def draw_parts(random, tracks):
    """Give the packets as they are stored, with timestamps in seconds."""
    start = 100.0
    for part in range(4):
        length, lag = random.choice((2, 6, 14)), random.choice((0.02, 0.3, 0.8))
        stored = [(time, 0, time) for time in np.arange(0, length, FRAME)]
        for track in range(1, 1 + tracks):
            first, short = random.choice((0, 0, 0.5, length * 0.6)), random.choice((0, 0.2, 0.5))
            stored += [
                (time + lag, track, time) for time in np.arange(first, length - short, SOUND)
            ]
        for _, track, time in sorted(stored):
            yield SimpleNamespace(stream_index=track, pts=start + time, dts=start + time, part=part)
        start += length + random.choice((-length, -2.83, -0.36, 0, 1.5, 9.8, 30, -60))


@pytest.mark.parametrize("seed", range(60))
def test_sound_moves_with_its_video(seed):
    random, info = Random(seed), SourceInfo(may_jump=True)
    streams = [SimpleNamespace(index=n, time_base=1) for n in range(random.randint(2, 4))]
    ordered = audio_first(draw_parts(random, len(streams) - 1), streams[0], streams[1:])
    packets = (
        Packet(p, p.stream_index, info, SOUND if p.stream_index else FRAME, pts=p.pts, dts=p.dts)
        for p in ordered
    )
    moves = {}
    for packet in FileClock(counts=False).stamp(packets):
        moves.setdefault(packet.data.part, set()).add(round(packet.time - packet.pts, 3))
    assert [len(found) for found in moves.values()] == [1] * 4
