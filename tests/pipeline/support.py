"""Clips, processes and ports for the pipeline's tests."""

import atexit
import itertools
import json
import os
import socket
import subprocess
import sys
import threading
import time
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np

import pipeline
from scaler import Frame, pixel_format
from tests.support import ROOT, noise, tool

PATIENCE = 30
COMMAND = [sys.executable, "-m", "pipeline"]
ENVIRONMENT = {"PYTHONPATH": os.pathsep.join([str(ROOT), *filter(None, [os.getenv("PYTHONPATH")])])}


class Ports:
    """Gives free ports from below the kernel's own range, so that no outgoing connection takes one.

    Until its test binds it, a port looks free to other workers too. So each worker takes them from
    a block of its own, whose first port it keeps bound.
    """

    BLOCK = 300

    def __init__(self):
        starts = [*range(20000, 32000, self.BLOCK)]
        first = os.getpid() % len(starts)
        self._starts = itertools.cycle(starts[first:] + starts[:first])
        self._claim, self._left, self._lock = None, iter(()), threading.Lock()
        atexit.register(self.close)

    def take(self):
        with self._lock:
            for _ in range(100):
                if port := self._next_free():
                    return port
                self._claim_next_block()
        raise AssertionError("no port is free")

    def _next_free(self):
        for port in self._left:
            with suppress(OSError), socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
                return port
        return None

    def _claim_next_block(self):
        self.close()
        with suppress(OSError):
            self._claim = socket.socket()
            self._claim.bind(("127.0.0.1", start := next(self._starts)))
            self._left = iter(range(start + 1, start + self.BLOCK))

    def close(self):
        if self._claim:
            self._claim.close()


free_port = Ports().take


def until(condition, what="the condition", seconds=PATIENCE):
    """Polls for something that another process brings about, and returns it."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return found


def command(*arguments, status=0, **options):
    """Runs scaler-pipe to its end. The result's `log` is its standard error."""
    options = {"stdout": subprocess.PIPE, **options}
    options["env"] = os.environ | ENVIRONMENT | options.get("env", {})
    words = [*COMMAND, *map(str, arguments)]
    result = subprocess.run(words, stderr=subprocess.PIPE, timeout=120, **options)
    result.log = result.stderr.decode()
    assert "Traceback" not in result.log, result.log
    assert result.returncode == status, result.log
    return result


def refusal(*arguments, status, **options):
    """The one line with which the command fails."""
    (line,) = command(*arguments, "--quiet", status=status, **options).log.splitlines()
    assert line.startswith("error: ")
    return line


class Process(subprocess.Popen):
    """A child whose standard error is gathered as it comes."""

    def __init__(self, words, **options):
        options["env"] = os.environ | ENVIRONMENT | options.get("env", {})
        super().__init__(list(map(str, words)), stderr=subprocess.PIPE, **options)
        self.log = ""
        self._listener = threading.Thread(target=self._listen)
        self._listener.start()

    def _listen(self):
        for line in self.stderr:
            self.log += line.decode()

    def says(self, text, times=1):
        try:
            until(lambda: self.log.count(text) >= times, repr(text))
        except AssertionError as error:
            raise AssertionError(f"{error} in:\n{self.log}") from None

    def ends(self, status=0, seconds=PATIENCE):
        found = self.wait(seconds)
        self._listener.join(PATIENCE)
        assert "Traceback" not in self.log, self.log
        assert found == status, self.log

    def dispose(self):
        self.kill()
        self.wait()
        self._listener.join(PATIENCE)
        for pipe in (self.stdin, self.stdout, self.stderr):
            if pipe:
                pipe.close()


def write_config(path, config):
    path.write_text(json.dumps(config, default=str, indent=1))
    return path


def write_clip(path, count=3, size=(32, 24), format="yuv420p"):
    """Raw noise, or Y4M by the name. Returns its frames."""
    frames = [noise(size, format, seed) for seed in range(count)]
    is_y4m = path.suffix == ".y4m"
    with path.open("wb") as file:
        file.write(b"YUV4MPEG2 W%d H%d F30:1 C420mpeg2\n" % size * is_y4m)
        for frame in frames:
            file.write(b"FRAME\n" * is_y4m + frame.tobytes())
    return frames


def collect(source, **scale):
    """The messages that a source gives."""
    messages = []
    source = source if isinstance(source, dict) else {"path": source}
    pipeline.run({"source": source, "scale": scale, "outputs": {"callback": messages.append}})
    return messages


def pixels(frames):
    return [getattr(frame, "frame", frame).tobytes() for frame in frames]


def checksums(frames):
    """As `pixels`, for long lists, whose differences pytest would take minutes to show."""
    return [zlib.crc32(data) for data in pixels(frames)]


def ffmpeg(*arguments, **options):
    words = [tool("ffmpeg"), "-v", "error", "-nostdin", *map(str, arguments)]
    return subprocess.run(words, stdout=subprocess.PIPE, check=True, **options).stdout


def encode(name, *options, size="64x48", frames=20):
    ffmpeg("-f", "lavfi", "-i", f"testsrc2={size}", "-frames", frames, *options, name)
    return Path(name)


def ffmpeg_frames(path, size, format, *options, before=()):
    data = ffmpeg(
        *before,
        "-i",
        path,
        *options,
        "-vsync",
        "passthrough",
        "-pix_fmt",
        format,
        "-f",
        "rawvideo",
        "-",
    )
    length = pixel_format(format).frame_bytes(size)
    assert len(data) % length == 0
    view = memoryview(data)
    return [
        Frame.from_buffer(view[at : at + length], size, format)
        for at in range(0, len(data), length)
    ]


def probe(path):
    """What ffprobe says of the video stream, with each frame's time."""
    words = [tool("ffprobe"), "-v", "error", "-select_streams", "v", "-of", "json", "-show_streams"]
    words += ["-show_entries", "frame=best_effort_timestamp_time", str(path)]
    found = json.loads(subprocess.run(words, capture_output=True, check=True).stdout)
    times = [float(frame.get("best_effort_timestamp_time", "nan")) for frame in found["frames"]]
    return found["streams"][0] | {"times": times}


def inspect(path):
    """All that ffprobe says of a file's streams, chapters and container."""
    words = [tool("ffprobe"), "-v", "error", "-of", "json", "-show_streams", "-show_chapters"]
    words += ["-show_format", str(path)]
    return json.loads(subprocess.run(words, capture_output=True, check=True).stdout)


def duration(path):
    return float(inspect(path)["format"]["duration"])


def difference(one, other):
    """The mean distance between two frames' samples, in 8-bit levels."""
    unit = 1 << (pixel_format(one.format).depth - 8)
    planes = zip(one.planes, other.planes, strict=True)
    return max(np.abs(a.astype(int) - b).mean() for a, b in planes) / unit
