"""A camera's format is known from its first frames, wherever in them the connection begins."""

import random
from contextlib import closing
from io import BytesIO
from itertools import pairwise

import av
import numpy as np
import pytest

from pipeline.media.demux import Demuxer
from pipeline.media.inputs import Pipe
from pipeline.media.options import OpenOptions
from pipeline.media.report import quiet_report

KINDS = [
    ("mjpeg", "mjpeg"),
    ("mjpeg", "mpjpeg"),
    ("libx264", "h264"),
    ("libx265", "hevc"),
    ("libx264", "mpegts"),
    ("mpeg2video", "mpegts"),
    ("libx264", "m2ts"),
    ("libx264", "flv"),
]


def sent(codec, format, noise):
    """Return the bytes that each of 40 frames adds to the stream."""
    file, ends = BytesIO(), [0]
    own = {"flush_packets": "1"} | ({"mpegts_m2ts_mode": "1"} if format == "m2ts" else {})
    format = "mpegts" if format == "m2ts" else format
    with av.open(file, "w", format, container_options=own) as container:
        options = {"g": "5", "bf": "0", "tune": "zerolatency"}
        options |= {"x265-params": "log-level=none"} if codec == "libx265" else {}
        stream = container.add_stream(codec, 25, options if "x26" in codec else {"g": "5"})
        stream.codec_context.width = stream.codec_context.height = 64
        stream.codec_context.pix_fmt = "yuvj420p" if codec == "mjpeg" else "yuv420p"
        for seed in range(40):
            samples = np.random.default_rng(seed).integers(0, noise, (64, 64), np.uint8)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(samples, "gray")))
            ends.append(file.tell())
    return [file.getvalue()[a:b] for a, b in pairwise(ends)]


@pytest.mark.parametrize(("codec", "format"), KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_the_first_keyframe_comes_within_a_second_of_frames(codec, format, seed):
    def read(most):
        data = chunks.pop(0) if chunks else b""
        chunks[:0] = [data[most:]] * (len(data) > most)
        return data[:most]

    dice = random.Random(seed)
    chunks = list(filter(None, sent(codec, format, dice.choice([1, 255]))))
    if seed and format != "flv":
        del chunks[: dice.randrange(4)]
        chunks[0] = chunks[0][dice.randrange(len(chunks[0])) :]
    with closing(Demuxer(Pipe(read), OpenOptions("camera"), quiet_report("gate"))) as demuxer:
        with closing(demuxer.packets()) as packets:
            next(packet for packet in packets if packet.is_keyframe)
        assert (demuxer.format == "mpegts") == format.endswith("ts")
        assert demuxer.info.tracks[0].codec == av.Codec(codec, "w").canonical_name
    assert len(chunks) >= (25 if format in ("mjpeg", "mpjpeg", "h264", "hevc") else 8)
