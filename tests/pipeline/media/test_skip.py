"""Decoding only what is wanted gives exactly what decoding everything gives."""

import os
import random
from pathlib import Path

import av
import pytest

import pipeline
from pipeline import ConfigError, PipelineError
from pipeline.media.skip import SkippingDecoder
from tests.pipeline.support import checksums, collect, command, ffmpeg, pixels, probe, write_clip
from tests.support import MEDIA, media

X264, X265 = (
    "-c:v libx264 -g 30",
    "-c:v libx265 -preset ultrafast -x265-params log-level=0:keyint=30",
)
UNEVEN = "-vf setpts=(N+floor(N/7)*3+floor(N/50)*40)/25/TB -vsync vfr"
SKIPPABLE = {
    "b-frames.mp4": X264,
    "no-b-frames.mkv": f"{X264} -bf 0",
    "open-groups.mp4": f"{X264} -x264-params open-gop=1:b-adapt=0:scenecut=0",
    "open-groups.ts": f"{X264} -x264-params open-gop=1:b-adapt=0:scenecut=0",
    "hevc.mkv": X265,
    "hevc.mp4": f"{X265}:b-adapt=0",
    "variable-rate.mp4": f"{UNEVEN} {X264}",
    "late.mkv": f"{X264} -output_ts_offset 7.3",
    "mpeg2.ts": "-c:v mpeg2video -bf 2",
    "vp9.webm": "-c:v libvpx-vp9 -g 30 -deadline realtime",
    "av1.mkv": "-c:v libaom-av1 -g 30 -cpu-used 8 -usage realtime",
    "intra.mov": "-c:v mjpeg",
    "intra.avi": "-c:v mjpeg",
    "edit-list.mp4": X264,
    "between-keyframes.ts": X264,
}
OTHERS = {
    "bare.h264": X264,
    "no-pts.avi": X264,
    "layers.mp4": f"{X265}:temporal-layers=1",
    "refresh.mkv": f"{X264} -x264-params intra-refresh=1",
    "interlaced.ts": f"{X264} -flags +ildct",
    "spliced.ts": X264,
    "raw_64x48_25fps.yuv": "",
    "plain.y4m": "",
    "interlaced.y4m": "-vf setfield=tff",
}


@pytest.fixture(scope="session")
def clips(tmp_path_factory):
    """Makes each clip, of 8 s or more, when it is first asked for."""
    folder = tmp_path_factory.mktemp("clips")

    def make(name):
        if not (path := folder / name).exists():
            options = (SKIPPABLE | OTHERS)[name].split()
            ffmpeg("-f", "lavfi", "-i", "testsrc2=64x48:d=8", *options, path)
            data = path.read_bytes()
            if name == "edit-list.mp4":
                ffmpeg(
                    "-y", "-ss", 0.5, "-i", path.rename(folder / "whole.mp4"), "-c", "copy", path
                )
            elif name == "between-keyframes.ts":
                path.write_bytes(data[188 * 40 :])
            elif name == "spliced.ts":
                path.write_bytes(data + data)
        return path

    return make


@pytest.fixture
def work(monkeypatch):
    """Counts the frames that are decoded while skipping, and the times that it gives up."""
    counts, collect, again = {}, SkippingDecoder._collect, SkippingDecoder._start_again

    def count(what, amount):
        counts[what] = counts.get(what, 0) + amount

    monkeypatch.setattr(
        SkippingDecoder, "_collect", lambda s, f: count("frames", len(f)) or collect(s, f)
    )
    monkeypatch.setattr(SkippingDecoder, "_start_again", lambda s: count("again", 1) or again(s))
    return counts


def outcome(source, rates, decodes_all=False):
    found = [[] for _ in rates]
    outputs = [
        {"name": str(n), "callback": found[n].append, "max_fps": rate}
        for n, rate in enumerate(rates)
    ]
    outputs += [{"callback": lambda message: None}] * decodes_all
    stream = pipeline.run({"source": source, "outputs": outputs}).streams["main"]
    counts = [
        (stream.outputs[str(n)].frames, stream.outputs[str(n)].skipped) for n in range(len(rates))
    ]
    return stream.frames, counts, [[(m.seq, m.pts, checksums([m])) for m in ms] for ms in found]


@pytest.mark.parametrize("name", SKIPPABLE | OTHERS)
def test_a_limit_on_the_rate(name, clips, work):
    chance, source = random.Random(name), {"path": clips(name)}
    for rates in (
        ["1/3"],
        [12],
        *([round(chance.uniform(0.2, 9), 2) for _ in range(n)] for n in (1, 1, 2)),
    ):
        assert outcome(source, rates) == outcome(source, rates, decodes_all=True)
    assert name in OTHERS or "again" not in work


@pytest.mark.parametrize("name", SKIPPABLE)
def test_most_frames_are_spared(name, clips, work):
    read, *_ = outcome({"path": clips(name)}, ["1/3"])
    assert 3 <= work["frames"] < read / 4


@pytest.mark.parametrize("name", SKIPPABLE | OTHERS)
def test_start_and_end(name, clips, work):
    chance, path = random.Random(name), clips(name)
    everything = collect(path)
    times = [n / 25 for n in range(len(everything))]
    if name in ("variable-rate.mp4", "between-keyframes.ts"):
        origin = float(probe(path)["start_time"])
        times = [message.pts - origin for message in everything]
    for start in (0, 2.4, 3.6, *(round(chance.uniform(0, 6), 3) for _ in range(4))):
        end = round(start + chance.choice([2, 2.5, 100]), 3)
        inside = [m for m, t in zip(everything, times, strict=True) if start <= round(t, 6) < end]
        found = collect(source := {"path": path, "start": start, "end": end})
        assert [(m.seq, m.pts) for m in found] == [(n, m.pts) for n, m in enumerate(inside)]
        assert checksums(found) == checksums(inside)
        assert outcome(source, [3]) == outcome(source, [3], decodes_all=True)
    assert name in OTHERS or "again" not in work


@pytest.mark.parametrize(
    "name", [n for n in SKIPPABLE | OTHERS if not n.startswith(("refresh", "no-pts"))]
)
def test_keyframes_only(name, clips):
    path = clips(name)
    everything = collect(path)
    if path.suffix in (".yuv", ".y4m"):
        keys = everything
    else:
        with av.open(path) as container:
            flags = [frame.key_frame for frame in container.decode(video=0)]
        keys = [message for message, is_key in zip(everything, flags, strict=True) if is_key]
    found = collect({"path": path, "keyframes_only": True})
    assert [(m.seq, m.pts) for m in found] == [(n, m.pts) for n, m in enumerate(keys)]
    assert checksums(found) == checksums(keys)


def test_keyframes_keep_their_times_without_timestamps(clips):
    command("-i", clips("bare.h264"), "--keyframes-only", "--start", 1, "-o", "out.mkv")
    assert probe("out.mkv")["times"] == pytest.approx([1.2 * n for n in range(6)])


@pytest.mark.parametrize("seed", range(6))
def test_damage_in_what_is_decoded_changes_nothing(seed, clips, work):
    path = clips("b-frames.mp4")
    with av.open(path) as container:
        packet = [p for p in container.demux() if p.size and p.is_keyframe][seed + 1]
    data = bytearray(path.read_bytes())
    data[packet.pos : packet.pos + 4] = b"\xff" * 4
    Path("bad.mp4").write_bytes(data)
    assert outcome({"path": "bad.mp4"}, [2]) == outcome({"path": "bad.mp4"}, [2], decodes_all=True)
    assert work["again"] == 1


REAL = [*MEDIA.glob("c*/*"), *MEDIA.glob("../faults/media/*.*")]


@pytest.mark.parametrize(
    "name",
    [os.path.relpath(p, MEDIA) for p in sorted(REAL) if p.suffix not in (".mp3", ".tsv", ".avif")]
    or ["cif"],
)
def test_real_files(name):
    source = {"path": media(name), "frames": 120}
    assert outcome(source, [4]) == outcome(source, [4], decodes_all=True)


@pytest.mark.parametrize(
    "name", ["b-frames.mp4", "open-groups.ts", "bare.h264", "plain.y4m", "raw_64x48_25fps.yuv"]
)
def test_a_start_past_the_end_is_an_error(name, clips):
    with pytest.raises(
        PipelineError, match=r"start is 60 s, but the last frame of .* is at 7\.960 s"
    ):
        collect({"path": clips(name), "start": "1:00"})


def test_a_file_is_not_read_before_its_start():
    frames = write_clip(Path("in.y4m"), 90)
    data = bytearray(Path("in.y4m").read_bytes())
    data[data.index(b"FRAME", 2000)] = 0
    Path("in.y4m").write_bytes(data)
    assert checksums(collect({"path": "in.y4m", "start": 2})) == checksums(frames[60:])


def test_a_pipe_and_a_loop_are_cut_too():
    frames = write_clip(Path("in.y4m"), 30)
    words = ("-i", "-", "--start", "500ms", "--end", "0:00.6", "--max-fps", 30, "-o", "-")
    assert command(*words, input=Path("in.y4m").read_bytes()).stdout == b"".join(
        pixels(frames[15:18])
    )
    looped = collect({"path": "in.y4m", "start": 0.5, "end": 0.6, "loop": True, "frames": 7})
    assert checksums(looped) == checksums(frames[15:18] * 3)[:7]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ({"path": "a.mp4", "start": 5, "end": "5s"}, "end: must be after the start"),
        ({"path": "a.mp4", "start": "1:75"}, "expected a time such as"),
        ({"path": "rtsp://127.0.0.1/cam", "end": 5}, "applies only to a file"),
    ],
)
def test_a_wrong_time_is_named(source, cause):
    with pytest.raises(ConfigError, match=cause):
        collect(source)
