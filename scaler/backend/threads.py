"""Runs a program on several threads, a band of rows each."""

import os
from typing import TYPE_CHECKING

from scaler.backend import Program
from scaler.frame import Planes

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

MAX_THREADS = 64


class Bands:
    def __init__(self, count: int) -> None:
        self._count = count
        self._pools: dict[int, ThreadPoolExecutor] = {}

    def run(self, program: Program, source: Planes, output: Planes) -> None:
        """The planes must have been checked."""
        if self._count == 1:
            if not program.run(source, output, True):
                raise ValueError("a frame's planes no longer have their shapes")
            return
        from concurrent.futures import ThreadPoolExecutor, wait

        process = os.getpid()  # a forked child inherits a pool but not its threads
        pool = self._pools.get(process) or self._pools.setdefault(
            process, ThreadPoolExecutor(self._count - 1, "scaler")
        )
        others = [
            pool.submit(program.run, source, output, True, band, self._count)
            for band in range(1, self._count)
        ]
        try:
            program.run(source, output, True, 0, self._count)
            for band in others:
                band.result()
        except BaseException:
            wait(others)  # nothing may write to the output once this call has ended
            raise
