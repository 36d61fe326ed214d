"""The calls that the wire's tests do not reach."""

import fcntl
import os
import threading
import time

import pytest

from pipeline.core import system
from pipeline.core.system import cgroups


@pytest.fixture
def pipe():
    ends = os.pipe()
    yield ends
    for end in ends:
        os.close(end)


def test_a_fifo_opens_without_a_writer_and_is_read_once_it_has_one():
    os.mkfifo("fifo")
    with os.fdopen(system.open_without_waiting("fifo"), "rb") as file:
        assert not system.wait_readable(file.fileno(), 0.01)
        assert not system.wait_readable(file.fileno(), -1)
        with os.fdopen(os.open("fifo", os.O_WRONLY), "wb") as writer:
            writer.write(b"abc")
        assert system.wait_readable(file.fileno(), 30)
        assert system.read_into(file.fileno(), memoryview(buffer := bytearray(5))[1:]) == 3
    assert buffer == b"\0abc\0"


def test_a_full_pipe_is_writable_once_it_has_been_read(pipe):
    os.set_blocking(pipe[1], False)
    count = os.write(pipe[1], bytes(4 << 20))
    reading = threading.Timer(0.02, os.read, (pipe[0], count))
    reading.start()
    system.wait_writable(pipe[1])
    assert os.write(pipe[1], b"x") == 1
    reading.join()


def test_a_pipe_is_enlarged_and_a_file_is_left_alone(pipe):
    system.enlarge_pipe(pipe[1])
    assert fcntl.fcntl(pipe[1], fcntl.F_GETPIPE_SZ) == 1 << 20
    with open("file", "wb", buffering=0) as file:  # noqa: PTH123
        system.enlarge_pipe(file)


def test_cores_groups_and_the_steady_clock():
    assert 1 <= system.count_cores() <= os.cpu_count()
    assert time.monotonic() <= system.steady_time() <= system.steady_time()
    assert system.group_id("root") == 0
    with pytest.raises(KeyError):
        system.group_id("no such")


def test_a_disk_that_fails_to_sync_is_an_error():
    with pytest.raises(OSError, match="Bad file descriptor"):
        system.sync_disk(-1)


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/a/b", {"a/b/cpu.max": "150000 100000"}, 2),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "50000 100000"}, 1),
        ("0::/a/b", {"a/b/cpu.max": "800000 100000", "cpu.max": "300000 100000"}, 3),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/c/cpu.max": "100000 100000"}, None),
        ("0::/", {"cpu.max": "400000 100000\n"}, 4),
        ("0::/a:b", {"a:b/cpu.max": "1000 1000"}, 1),
        ("3:cpuset:/\n2:cpu,cpuacct:/docker/1f", {"cpu/cpu.cfs_quota_us": "200000\n"}, 2),
        ("2:cpu:/", {"cpu/cpu.cfs_quota_us": "-1\n"}, None),
        ("", {}, None),
    ],
)
def test_the_tightest_quota_of_a_cgroup_and_its_parents_counts(membership, files, cores, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    files |= {"proc/self/cgroup": membership, "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000\n"}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cgroups.core_quota(str(tmp_path)) == cores


def test_a_quota_lowers_the_count_of_cores_and_never_raises_it(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2, 3})
    for quota, cores in ((None, 4), (2, 2), (64, 4)):
        monkeypatch.setattr(cgroups, "core_quota", lambda quota=quota: quota)
        assert system.count_cores() == cores
