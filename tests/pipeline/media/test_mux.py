"""A streaming file holds every packet that has been flushed, whatever their times."""

import random
from io import BytesIO

import av
import pytest
from msgspec import structs

from pipeline.core.blob import Blob
from pipeline.media.demux import Demuxer
from pipeline.media.mux import Muxer, MuxOptions
from pipeline.media.options import OpenOptions
from pipeline.media.report import quiet_report
from tests.pipeline.support import ffmpeg


@pytest.fixture(scope="module")
def clip():
    sources = "-f", "lavfi", "-i", "testsrc2=64x48", "-f", "lavfi", "-i", "sine"
    data = ffmpeg(*sources, "-t", 3, "-c:v", "libx264", "-c:a", "aac", "-f", "matroska", "-")
    demuxer = Demuxer(Blob(data), OpenOptions(), quiet_report("clip"))
    packets = list(demuxer.packets({"audio"}))
    demuxer.close()
    return packets


def video_times(file, format):
    with av.open(BytesIO(file.getvalue()), format=format) as container:
        return [float((p.pts or 0) * p.time_base) for p in container.demux(video=0) if p.size]


@pytest.mark.parametrize("seed", [*range(60), 184, 204])
def test_any_times_and_flushes(seed, clip):
    dice, file, format = random.Random(seed), BytesIO(), ["mp4", "mov", "matroska"][seed % 3]
    muxer = Muxer(
        file, format, dict(enumerate(clip[0].info.tracks)), "out", MuxOptions(is_streaming=True)
    )
    is_wild, shifts, sent = seed >= 12, [0.0, dice.uniform(-0.1, 0)], []
    for packet in sorted(clip, key=lambda each: each is not next(p for p in clip if p.is_video)):
        if is_wild and dice.random() < 0.1:
            shifts[packet.track] += dice.choice([-0.3, -0.05, 0.05, 2, 2e5 * (seed % 4 == 0)])
        elif packet.is_keyframe and dice.random() < 0.01:
            shifts = [shift + 5 for shift in shifts]
        time = packet.pts + shifts[packet.track]
        duration = dice.choice([0, 0.04, 1]) if is_wild else packet.duration
        delay = packet.pts - (len(sent) - 2) / 25 if packet.is_video else 0
        muxer.write(structs.replace(packet, time=time, delay=delay, duration=duration))
        sent += [time] * packet.is_video
        if len(sent) == 1 or dice.random() < 0.05:
            muxer.flush()
            assert len(video_times(file, format)) == len(sent)
    muxer.finish((), 0)
    found = video_times(file, format)
    assert len(found) == len(sent)
    if not is_wild:
        assert [t - found[0] for t in found] == pytest.approx([t - sent[0] for t in sent], abs=2e-3)
