"""The compressed clips that whole jobs run on. They are made once, and kept in build/."""

from pathlib import Path

import av

from benchmarks.jobs import NHD
from benchmarks.processes import COMMAND, finish, panning
from scaler.formats import Size

FOLDER = Path(__file__).resolve().parent.parent / "build" / "clips"
RATE = 30
# Each encoder's settings, at a bit rate as real video has, and so many frames. Longer clips repeat.
_ENCODINGS = {
    "h264": ("libx264", {"preset": "medium", "b": "5M"}, 250),
    "hevc": ("libx265", {"preset": "fast", "b": "15M", "x265-params": "log-level=error"}, 60),
}
_KINDS = {
    "reordered": ("libx264", {"preset": "medium", "b": "2M"}),
    "plain": ("libx264", {"preset": "medium", "b": "2M", "bf": "0"}),
    "mpeg4": ("mpeg4", {"b": "2M"}),
}


def clip(kind: str, size: Size, seconds: int) -> Path:
    encoder, options, count = _ENCODINGS[kind]
    FOLDER.mkdir(parents=True, exist_ok=True)
    part, whole = (FOLDER / f"{kind}_{size[1]}p_{name}.mp4" for name in ("part", f"{seconds}s"))
    if not part.exists():
        with av.open(unfinished := part.with_stem("unfinished"), "w") as container:
            stream = container.add_stream(encoder, RATE, options)
            stream.codec_context.width, stream.codec_context.height = size
            for frame in panning(size, count):
                container.mux(stream.encode(frame.to_av()))
            container.mux(stream.encode())
        unfinished.rename(part)
    if not whole.exists():
        repeat = ("--set", "source.loop=true", "--frames", seconds * RATE, "--codec", "copy")
        finish([*COMMAND, "-i", part, *repeat, "-o", whole])
    return whole


def long_clip(name: str, seconds: int) -> Path:
    """Return one of `_KINDS` in a container, such as plain.mp4, at 360p. It repeats every 10 s."""
    (kind, _, extension), whole = name.partition("."), FOLDER / f"{seconds}s_{name}"
    if whole.exists():
        return whole
    FOLDER.mkdir(parents=True, exist_ok=True)
    encoder, options = _KINDS[kind]
    with av.open(unfinished := FOLDER / f"unfinished.{extension}", "w") as container:
        stream = container.add_stream(encoder, RATE, options | {"g": "150"})
        stream.codec_context.width, stream.codec_context.height = NHD
        frames = [*(frame.to_av() for frame in panning(NHD, 10 * RATE)), None]
        packets = [packet for frame in frames for packet in stream.encode(frame)]
        for shift in range(0, seconds * RATE, 10 * RATE):
            for packet in packets:
                copy = av.Packet(bytes(packet))
                copy.stream, copy.time_base, copy.is_keyframe = (
                    stream,
                    packet.time_base,
                    packet.is_keyframe,
                )
                copy.pts, copy.dts, copy.duration = packet.pts + shift, packet.dts + shift, 1
                container.mux(copy)
    return unfinished.rename(whole)
