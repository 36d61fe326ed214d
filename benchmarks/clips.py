"""The compressed clips that whole jobs run on. They are made once, and kept in build/."""

from pathlib import Path

import av

from benchmarks.processes import COMMAND, finish, panning
from scaler.formats import Size

FOLDER = Path(__file__).resolve().parent.parent / "build" / "clips"
RATE = 30
# Each encoder's settings, at a bit rate as real video has, and so many frames. Longer clips repeat.
_ENCODINGS = {
    "h264": ("libx264", {"preset": "medium", "b": "5M"}, 250),
    "hevc": ("libx265", {"preset": "fast", "b": "15M", "x265-params": "log-level=error"}, 60),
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
