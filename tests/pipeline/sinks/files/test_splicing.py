"""A frame's bytes are the same however they leave, and whenever they are read."""

import os
import subprocess
import sys
import time
from fcntl import F_SETPIPE_SZ, fcntl
from pathlib import Path
from random import Random
from threading import Thread

import pytest

import pipeline
from pipeline.core import system
from tests.pipeline.support import command

FRAMES = 40


def job(seed, size=None, format=None):
    random = Random(seed)
    Path("in.yuv").write_bytes(random.randbytes(FRAMES * 32 * 24 * 3 // 2))
    size = size or f"{random.randint(600, 1300)}x{random.randint(440, 700)}"
    format = format or random.choice(("yuv420p", "gray", "yuv444p"))
    return ["-q", "-i", "in.yuv", "--in-size", "32x24", "--size", size, "--format", format]


def hold_and_relay(source, target):
    """Pass the pages on uncopied, as pv does, and keep the first for as long as the writer runs."""
    held, holder = os.pipe()
    fcntl(holder, F_SETPIPE_SZ, 1 << 20)
    size = os.splice(source, holder, 1 << 20)
    os.close(holder)
    with os.fdopen(source, "rb", closefd=False) as rest, os.fdopen(held, "rb") as first:
        later = rest.read()
        target.append(first.read(size) + later)


@pytest.mark.parametrize("seed", range(4))
def test_pages_that_a_reader_passes_on_are_never_written_again(seed):
    words, name = job(seed), f"out.{'y4m' if seed % 2 else 'raw'}"
    command(*words, "-o", f"whole-{name}")
    os.mkfifo(name)
    read = []
    with subprocess.Popen([sys.executable, "-m", "pipeline", *words, "-o", name]) as process:
        with Path(name).open("rb", buffering=0) as fifo:
            time.sleep(0.2)  # for the pipe to fill
            hold_and_relay(fifo.fileno(), read)
        assert process.wait() == 0
    assert read == [Path(f"whole-{name}").read_bytes()]


@pytest.mark.parametrize("can_splice", [True, False])
def test_a_pipe_gets_the_same_bytes_with_and_without_huge_pages(can_splice, monkeypatch):
    can_splice &= system.can_splice_huge_pages()
    spliced, splice_into, read = [], system.splice_into, []

    def counted(pipe, data):
        spliced.append(count := splice_into(pipe, data))
        return count

    monkeypatch.setattr(system, "can_splice_huge_pages", lambda: can_splice)
    monkeypatch.setattr(system, "splice_into", counted)
    command(*job(0, "720p", "yuv420p"), "-o", "whole.raw")
    os.mkfifo("out.raw")
    reader = Thread(target=lambda: read.append(Path("out.raw").read_bytes()), daemon=True)
    reader.start()
    source = {"path": "in.yuv", "size": "32x24"}
    pipeline.run({"source": source, "scale": {"size": "720p"}, "outputs": [{"file": "out.raw"}]})
    reader.join()
    assert read == [Path("whole.raw").read_bytes()]
    assert sum(filter(None, spliced)) == can_splice * len(read[0])


def test_a_file_keeps_no_space_that_it_does_not_use():
    command(*job(0, "1080p"), "-o", "out.raw")
    status = Path("out.raw").stat()
    assert status.st_size % (1920 * 1080 * FRAMES // 2) == 0
    assert status.st_blocks * 512 < status.st_size + (1 << 16)
