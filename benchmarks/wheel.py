"""Races a wheel's kernels against the checkout's own build: python -m benchmarks.wheel WHEEL."""

import importlib
import sys
import tempfile
import zipfile
from functools import partial

from benchmarks.markdown import table
from benchmarks.timing import FULL, Call, race

CIF, FULL_HD = (352, 288), (1920, 1080)
JOBS = {
    "CIF to 1080p, `yuv420p`": (CIF, FULL_HD, "yuv420p", {}),
    "CIF to 1080p, `rgb24`": (CIF, FULL_HD, "rgb24", {}),
    "CIF to 1080p, nearest": (CIF, FULL_HD, "yuv420p", {"filter": "nearest"}),
    "1080p to 360p BGR": (FULL_HD, (640, 360), "yuv420p", {"out_format": "bgr24"}),
    "1080p to 720p, Lanczos": (FULL_HD, (1280, 720), "yuv420p", {"filter": "lanczos"}),
    "1080p to 720p, 10 bits": (FULL_HD, (1280, 720), "yuv420p10le", {}),
    "720p, `nv12` to `rgb24`": ((1280, 720), (1280, 720), "nv12", {"out_format": "rgb24"}),
    "720p, a quarter turn": ((1280, 720), (720, 1280), "rgb24", {"rotate": 90}),
}


def calls_of_the_first_on_the_path() -> tuple[str, dict[str, Call]]:
    """Import the scaler afresh. Return its extension's file, and a call for each job."""
    for name in [name for name in sys.modules if name.partition(".")[0] == "scaler"]:
        del sys.modules[name]
    scaler, calls = importlib.import_module("scaler"), {}
    for name, (size, new_size, format, options) in JOBS.items():
        data = bytearray(b"\1" * scaler.pixel_format(format).frame_bytes(size))
        source = scaler.Frame.from_buffer(data, size, format)
        scale = scaler.Scaler(size, new_size, format, **options).scale
        calls[name] = partial(scale, source, out=scale(source))
    print(f"{sys.modules['scaler._native'].__file__} runs {scaler.backends()[0]}")
    return sys.modules["scaler._native"].__file__ or "", calls


def main() -> None:
    own_file, own = calls_of_the_first_on_the_path()
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(sys.argv[1]) as wheel:
        wheel.extractall(folder)
        sys.path.insert(0, folder)
        wheel_file, wheels = calls_of_the_first_on_the_path()
        assert wheel_file != own_file
        times = {name: race({"own": own[name], "wheel": wheels[name]}, FULL) for name in JOBS}
    rows = [[name, f"{each['own'] / each['wheel']:.2f}×"] for name, each in times.items()]
    print(table(["Job", "The wheel's speed"], rows))


if __name__ == "__main__":
    main()
