from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline import PipelineError
from pipeline.sources.raw.y4m import parse_header
from scaler import FORMATS
from tests.pipeline.support import collect, difference, ffmpeg, ffmpeg_frames, pixels, write_clip

DEEP = [f"yuv{chroma}p{depth}le" for chroma in (420, 422, 444) for depth in (9, 10, 12, 14, 16)]
GRAYS = ["gray", "gray9le", "gray10le", "gray12le", "gray16le"]


@pytest.mark.parametrize(
    "format", ["yuv420p", "yuv422p", "yuv444p", "yuv411p", "yuva444p", *GRAYS, *DEEP]
)
def test_every_colour_space_that_ffmpeg_writes(format, caplog):
    source = ("-f", "lavfi", "-i", "testsrc2=64x48", "-frames", 3)
    ffmpeg(*source, "-pix_fmt", format, "-strict", -1, "clip.y4m")
    ours = [message.frame for message in collect("clip.y4m")]
    theirs = ffmpeg_frames("clip.y4m", (64, 48), ours[0].format)
    assert len(ours) == 3
    if format in FORMATS:
        assert pixels(ours) == pixels(theirs)
    else:
        assert max(map(difference, ours, theirs)) < 3
        assert caplog.text.count(f"converting {format}") == 1


def test_interlaced_frames_are_deinterlaced():
    ffmpeg("-f", "lavfi", "-i", "testsrc2=64x48", "-vf", "interlace", "-frames", 5, "clip.y4m")
    ours = [message.frame for message in collect("clip.y4m")]
    theirs = ffmpeg_frames("clip.y4m", (64, 48), "yuv420p", "-vf", "yadif")
    assert len(ours) == 5
    assert max(map(difference, ours, theirs)) < 0.1


def test_unusual_but_legal_headers():
    header = b"YUV4MPEG2 XNOTE=" + b"x" * 2000 + b" A0:0 H2 F0:0 I? W2 Zfuture\n"
    Path("clip.y4m").write_bytes(header + b"FRAME Ip Xa=b\nabcdef" + b"FRAME\nFRAME\n")
    messages = collect("clip.y4m")
    assert pixels(messages) == [b"abcdef", b"FRAME\n"]
    assert messages[0].frame.color[1:3] == ("limited", "center")


def test_jpeg_names_the_siting_and_not_the_range():
    assert parse_header(b"YUV4MPEG2 W2 H2 C420jpeg\n").color[1:3] == (None, "center")
    assert parse_header(b"YUV4MPEG2 W2 H2 C420mpeg2 XCOLORRANGE=FULL\n").color[1:3] == (
        "full",
        "left",
    )


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"RIFF....AVI LIST", "does not start with YUV4MPEG2"),
        (b"YUV4MPEG2 W2\n", "its H tag must be from 1 to 16384"),
        (b"YUV4MPEG2 W99999 H99999\n", "its W tag must be from 1 to 16384"),
        (b"YUV4MPEG2 W2 H2 C421\n", "colour space '421' is unknown"),
        (b"YUV4MPEG2 W2 H2 X" + b"x" * 5_000_000, "header is over 4096 bytes"),
        (b"YUV4MPEG2 W2 H2\nFRAME " + b"x" * 5000, "FRAME line is over 4096 bytes"),
        (b"YUV4MPEG2 W2 H2\nFRAME\nabcdefgFRAME\nabcdef", "lost its framing: frame 1"),
        (b"YUV4MPEG2 W2 H2\n", "has no frames"),
    ],
    ids=range(8),
)
def test_a_bad_file_is_named(data, cause):
    Path("clip.y4m").write_bytes(data)
    with pytest.raises(PipelineError, match=cause):
        collect("clip.y4m")


def test_a_cut_anywhere_gives_the_whole_frames(caplog):
    frames = pixels(write_clip(Path("whole.y4m"), 3, (4, 4)))
    data = Path("whole.y4m").read_bytes()
    header = data.index(b"\n") + 1
    for cut in range(len(data)):
        Path("cut.y4m").write_bytes(data[:cut])
        caplog.clear()
        whole, rest = divmod(cut - header, 30)
        if whole < 1:
            with pytest.raises(PipelineError, match=r"cut short|no frames|does not start"):
                collect("cut.y4m")
        else:
            assert pixels(collect("cut.y4m")) == frames[:whole]
            assert ("cut short" in caplog.text) == bool(rest)


terms = st.integers(1, 10**6)


@given(st.integers(1, 16384), st.integers(1, 16384), terms, terms, st.randoms())
def test_tags_come_in_any_order(width, height, top, bottom, chance):
    tags = [
        f"W{width}",
        f"H{height}",
        f"F{top}:{bottom}",
        f"A{bottom}:{top}",
        "C422p10",
        "Ib",
        "Xy=z",
    ]
    chance.shuffle(tags)
    header = parse_header(f"YUV4MPEG2 {' '.join(tags)}\n".encode())
    assert header.size == (width, height)
    assert header.rate == Fraction(top, bottom) == 1 / header.pixel_aspect
    assert header.frame_bytes == FORMATS["yuv422p10le"].frame_bytes(header.size)


@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 70),
            st.binary(max_size=2) | st.sampled_from([b" ", b"\n", b"9", b" It "]),
        ),
        max_size=3,
    )
)
def test_a_damaged_file_is_read_or_refused(edits):
    data = b"YUV4MPEG2 W4 H2 F30:1 A1:1 Ip C420jpeg\n" + b"FRAME\n123456789012" * 2
    for place, piece in edits:
        data = data[:place] + piece + data[place + 1 :]
    Path("clip.y4m").write_bytes(data)
    try:
        outcome = len(collect("clip.y4m")) in (1, 2)
    except PipelineError as error:
        outcome = error.__cause__ is None and "clip.y4m" in str(error)
    assert outcome
