"""The share of the CPU that a container or a systemd unit grants."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache


@cache
def core_quota(root: str = "") -> int | None:
    """Return the tightest quota of this process's cgroups and their parents, in whole cores."""
    quotas = [quota for folder in _folders(root) if (quota := _quota_in(folder))]
    return math.ceil(min(quotas)) if quotas else None


def _folders(root: str) -> Iterator[str]:
    """A container sees its own group at the top, so the folders below that may not exist."""
    for line in _read(f"{root}/proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):  # version 2, or version 1
            top = f"{root}/sys/fs/cgroup{'/cpu' if controllers else ''}"
            names = group.split("/")[1:]
            yield from (os.path.join(top, *names[:depth]) for depth in range(len(names) + 1))


def _quota_in(folder: str) -> float | None:
    text = _read(f"{folder}/cpu.max") or (
        f"{_read(f'{folder}/cpu.cfs_quota_us')} {_read(f'{folder}/cpu.cfs_period_us')}"
    )
    with suppress(ValueError):  # no limit is "max" in version 2, and -1 in version 1
        quota, period = map(int, text.split())
        return quota / period if quota > 0 else None
    return None


def _read(path: str) -> str:
    with suppress(OSError), open(path, "rb") as file:
        return os.fsdecode(file.read())
    return ""
