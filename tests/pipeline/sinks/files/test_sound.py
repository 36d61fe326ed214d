"""Sound stays with its picture. The clips flash and beep together, once a second."""

import tracemalloc
from pathlib import Path

import av
import numpy as np
import pytest

import pipeline
from tests.pipeline.support import command, duration, ffmpeg, inspect, probe
from tests.support import media

FLASH = "color=black:s=64x48:r=25:d={0},drawbox=c=white:t=fill:enable='between(mod(n,25),10,14)'"
BEEP = "aevalsrc='sin(2*PI*1000*t)*between(mod(t,1),0.4,0.6)/2':s={1}:d={0}"
CONTAINERS = ["mp4", "mkv", "webm"]


def clip(name, *options, seconds=4, rate=48000, picture=(), sound=()):
    inputs = [*picture, "-f", "lavfi", "-i", FLASH.format(seconds)]
    inputs += [*sound, "-f", "lavfi", "-i", BEEP.format(seconds, rate)]
    ffmpeg(*inputs, "-g", 30, "-vsync", "passthrough", *options, "-y", name)
    return name


def onsets(times, is_on):
    on = np.asarray(times)[is_on]
    return on[np.diff(on, prepend=-1) > 0.5]


def events(path):
    """When each flash and each beep begins."""
    with av.open(path) as container:
        frames = [(f.time, f.to_ndarray(format="gray").mean()) for f in container.decode(video=0)]
    times, levels = np.transpose(frames)
    with av.open(path) as container:
        parts = [
            (f.time + np.arange(f.samples) / f.sample_rate, f.to_ndarray()[0, : f.samples])
            for f in container.decode(audio=0)
        ]
    heard, samples = map(np.concatenate, zip(*parts, strict=True))
    return onsets(times, levels > 128), onsets(heard, np.abs(samples) > np.abs(samples).max() / 3)


def assert_together(path, count, lag=0.0):
    flashes, beeps = events(path)
    assert len(flashes) == count
    assert beeps - flashes == pytest.approx([lag] * count, abs=0.02)


def codecs(path):
    return [stream["codec_name"] for stream in inspect(path)["streams"]]


@pytest.mark.parametrize("container", [*CONTAINERS, "mov", "ts"])
@pytest.mark.parametrize(
    ("source", "options"),
    [
        ("in.mp4", []),
        ("in.webm", ["-deadline", "realtime"]),
        ("in.ts", ["-c:v", "libx264", "-c:a", "ac3"]),
        ("in.avi", ["-c:a", "pcm_s16le"]),
        ("in.mkv", ["-c:a", "flac", "-ar", 22050]),
    ],
)
def test_a_flash_and_a_beep_stay_together(source, options, container):
    command("-i", clip(source, *options), "--width", 32, "-o", f"out.{container}")
    assert_together(f"out.{container}", 4)


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(
    ("flags", "count", "length"),
    [
        ("--start 1.3 --end 3.2", 2, 1.88),
        ("--start 2.12", 2, 1.88),
        ("--frames 50", 2, 2),
        ("--max-fps 5", 4, 4),
        ("--fps 50", 4, 4),
    ],
)
def test_sound_is_cut_with_the_picture(flags, count, length, container):
    command("-i", clip("in.mp4"), *flags.split(), "-o", f"out.{container}")
    assert_together(f"out.{container}", count)
    assert duration(f"out.{container}") == pytest.approx(length, abs=0.06)


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("source", ["in.mp4", "in.mkv"])
@pytest.mark.parametrize(("late", "lag"), [("sound", 0.32), ("picture", -0.32)])
def test_a_late_start_is_kept(late, lag, source, container):
    clip(source, **{late: ["-itsoffset", 0.32]})
    command("-i", source, "-o", f"out.{container}")
    assert_together(f"out.{container}", 4, lag)


@pytest.mark.parametrize("container", CONTAINERS)
def test_an_edit_list_is_followed(container):
    ffmpeg("-ss", 1.8, "-i", clip("whole.mp4"), "-c", "copy", "in.mp4")
    command("-i", "in.mp4", "-o", f"out.{container}")
    assert_together(f"out.{container}", 2)


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("offset", [0, 600])
def test_sound_follows_splices(offset, container):
    options = ["-c:v", "libx264", "-c:a", "aac", "-output_ts_offset"]
    parts = [Path(clip("part.ts", *options, n * offset, seconds=2)).read_bytes() for n in range(4)]
    Path("in.ts").write_bytes(b"".join(parts))
    command("-i", "in.ts", "-o", f"out.{container}")
    assert_together(f"out.{container}", 8)


def test_sound_is_copied_where_it_can_be_and_left_out_on_request():
    def packets(path):
        with av.open(path) as container:
            return [bytes(packet) for packet in container.demux(audio=0)]

    log = command("-i", clip("in.mp4"), "-o", "out.mp4", "-o", "out.webm").log
    assert packets("out.mp4") == packets("in.mp4")
    assert "encoded from aac to opus" in log
    command("-i", "in.mp4", "--no-audio", "-o", "silent.mp4")
    assert codecs("silent.mp4") == ["h264"]


@pytest.mark.parametrize(("source", "name"), [("in.mp4", "out.webm"), ("in.mkv", "out.ts")])
def test_damaged_sound_is_counted_and_spares_the_picture(source, name):
    clip(source, "-c:a", "aac" if source == "in.mp4" else "flac")
    with av.open(source) as container:
        victims = [bytes(packet) for packet in container.demux(audio=0) if packet.size > 60][3:5]
    data = Path(source).read_bytes()
    for victim in victims:
        data = data.replace(victim, b"\x21\xff" * (len(victim) // 2) + b"!" * (len(victim) % 2), 1)
    Path(source).write_bytes(data)
    outputs = [{"file": name}, {"file": f"again_{name}"}]
    stream = pipeline.run({"source": source, "outputs": outputs}).streams["main"]
    assert (stream.damaged, len(probe(name)["times"])) == (2, 100)


@pytest.mark.parametrize("first", ["v", "a"])
def test_memory_is_flat_when_one_stream_comes_wholly_first(first):
    def peak(seconds):
        clip("in.nut", "-c:a", "mp2", "-c:v", "mpeg4", seconds=seconds)
        with av.open("in.nut") as source, av.open("in.mov", "w") as apart:
            streams = [apart.add_stream_from_template(s, opaque=True) for s in source.streams]
            packets = [packet for packet in source.demux() if packet.size]
            for packet in sorted(packets, key=lambda packet: packet.stream.type[0] != first):
                packet.stream = streams[packet.stream.index]
                apart.mux(packet)
        tracemalloc.start()
        pipeline.run({"source": "in.mov", "outputs": {"file": "out.mkv"}, "overwrite": True})
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert_together("out.mkv", seconds)
        return found

    peak(2)  # which imports all that is needed
    assert peak(100) < 800_000  # its 4,000 packets of sound would take twice that


CLIPS = {
    "../faults/media": "phone_hlg.mov hdr10_av1.mp4 edit_list_with_sound.mp4 mp3_sound.avi "
    "vorbis_sound.webm starts_between_keyframes.ts",
    "containers": "av1.mkv h264_full_range.mp4 hevc_10bit_hdr.mp4 no_duration.webm "
    "nonzero_start.mp4 rotated_90.mp4 sar_2x1.mp4 vp9_10bit_odd.mp4",
}


def spans(path):
    """For each kind of stream, from its first decoded frame to the end of its last, and a frame."""
    found = {}
    with av.open(path) as container:
        for packet in container.demux(*container.streams.video[:1], *container.streams.audio[:1]):
            for frame in packet.decode():
                is_video = packet.stream.type == "video"
                length = (
                    frame.duration * packet.time_base if is_video else frame.samples / frame.rate
                )
                found.setdefault(packet.stream.type, []).append((frame.time, float(length)))
    return {
        kind: (min(times)[0], sum(max(times)), max(length for _, length in times))
        for kind, times in found.items()
    }


@pytest.mark.parametrize(
    "name", [f"{at}/{n}" for at, names in CLIPS.items() for n in names.split()]
)
def test_a_real_clip_keeps_its_length_and_its_sound(name):
    command("-i", media(name), "--width", 96, "-o", "out.mp4")
    source, output = spans(media(name)), spans("out.mp4")
    assert source.keys() == output.keys()
    frame = source["video"][2]
    for kind, (start, end, _) in source.items():
        assert output[kind][1] - output[kind][0] == pytest.approx(end - start, abs=frame + 0.001), (
            kind
        )
