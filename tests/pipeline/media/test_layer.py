"""media/ works by itself: no job, no config and no thread, on any kind of input."""

import io
import threading
import zlib
from contextlib import closing
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from pipeline import PipelineError
from pipeline.core.blob import Blob
from pipeline.core.info import UNKNOWN, Shape
from pipeline.core.logs import Log
from pipeline.media.decode import FullDecoder
from pipeline.media.demux import Demuxer
from pipeline.media.encode import EncodeOptions, VideoEncoder
from pipeline.media.inputs import Pipe
from pipeline.media.mux import Muxer
from pipeline.media.options import DecodeOptions, OpenOptions
from pipeline.media.report import Report
from pipeline.steps.clock.file import FileClock
from scaler import Color, Frame

REPORT = Report("the clip", Log())
SHAPE = Shape((32, 24), "yuv420p", Color("bt709", "limited", "left"), Fraction(1))
INPUTS = {
    "path": lambda data: Path("clip").write_bytes(data) and "clip",
    "file": Blob,
    "pipe": lambda data: Pipe(io.BytesIO(data).read),
}


def encoded(count=40, container="matroska"):
    """Frame n is flat at the level 16 + 4n, and is shown at n / 10 s."""
    how = EncodeOptions("libx264", container, {"g": "5", "sc_threshold": "0"}, threads=1)
    encoder, packets = VideoEncoder(how, SHAPE, Fraction(10), "the clip", UNKNOWN), []
    for number in range(count):
        frame = Frame.empty(SHAPE.size, SHAPE.format, color=SHAPE.color)
        for plane, level in zip(frame.planes, (16 + 4 * number, 128, 128), strict=True):
            plane[...] = level
        packets += encoder.encode(frame, number / 10, 0.1)
    return packets + encoder.flush(count / 10)


def muxed(packets, container="matroska"):
    muxer = Muxer(file := io.BytesIO(), container, {0: packets[0].info.tracks[0]}, "the clip")
    for packet in packets:
        muxer.write(packet)
    muxer.finish((), 0)
    return file.getvalue()


def demuxed(input, start=0):
    with closing(Demuxer(input, OpenOptions(), REPORT)) as demuxer:
        demuxer.seek(start)
        decoder = FullDecoder(demuxer, DecodeOptions())
        return list(FileClock(counts=False).stamp(demuxer.packets())), decoder


def decoded(input, start=0):
    """The decoder runs after its demuxer has closed, as a camera's may."""
    packets, decoder = demuxed(input, start)
    pictures = [picture for packet in packets for picture in decoder.push(packet)]
    return [
        (round(picture.time * 10), round((np.mean(picture.pixels.planes[0]) - 16) / 4))
        for picture in (*pictures, *decoder.flush())
    ]


@pytest.mark.parametrize("container", ["matroska", "mpegts"])
@pytest.mark.parametrize("kind", INPUTS)
def test_a_round_trip_through_every_kind_of_input(kind, container, monkeypatch):
    monkeypatch.delattr(threading.Thread, "start")
    data = muxed(encoded(container=container), container)
    assert decoded(INPUTS[kind](data)) == [(n, n) for n in range(40)]


@pytest.mark.parametrize(("kind", "first"), [("path", 20), ("file", 20), ("pipe", 0)])
def test_a_seek_goes_to_a_keyframe_before_its_time_if_the_input_allows(kind, first):
    assert decoded(INPUTS[kind](muxed(encoded())), start=3.2) == [(n, n) for n in range(first, 40)]


def test_a_source_is_described_before_any_packet_is_read():
    with closing(Demuxer(Blob(muxed(encoded(), "mp4")), OpenOptions(), REPORT)) as demuxer:
        (video,) = demuxer.info.tracks
        assert (demuxer.info.length, demuxer.info.rate) == (40, 10)
        assert (video.codec, video.size) == ("h264", SHAPE.size)


def test_one_encoders_packets_serve_several_muxers_as_copied_ones_do():
    def payloads(data):
        return [zlib.crc32(bytes(packet.data)) for packet in demuxed(Blob(data))[0]]

    packets = encoded()
    direct = muxed(packets, "mp4")
    copied = muxed(demuxed(Blob(muxed(packets)))[0], "mp4")
    assert payloads(copied) == payloads(direct)
    assert decoded(Blob(copied)) == decoded(Blob(direct))


@pytest.mark.parametrize("kind", INPUTS)
def test_what_is_no_video_is_refused_by_its_label(kind):
    with pytest.raises(PipelineError, match="cannot read the clip: Invalid data"):
        Demuxer(INPUTS[kind](b"nothing to see\0" * 9), OpenOptions(), REPORT)
