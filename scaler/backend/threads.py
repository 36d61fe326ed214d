"""Runs a program on several threads, a band of rows each."""

import os
from contextlib import suppress
from typing import TYPE_CHECKING

from scaler.backend import Program
from scaler.frame import Planes

if TYPE_CHECKING:
    from concurrent.futures import Future, ThreadPoolExecutor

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
        others: list[Future[bool]] = []
        try:
            self._share(program, source, output, others)
            for band in (0, *range(len(others) + 1, self._count)):
                program.run(source, output, True, band, self._count)
            for other in others:
                other.result()
        except BaseException:
            for other in others:  # nothing may write to the output once this call has ended
                other.exception()
            raise

    def _share(
        self, program: Program, source: Planes, output: Planes, others: "list[Future[bool]]"
    ) -> None:
        """Once the main thread has returned, a pool takes no work. The caller then does it all."""
        with suppress(RuntimeError):
            from concurrent.futures import ThreadPoolExecutor

            process = os.getpid()  # a forked child inherits a pool but not its threads
            pool = self._pools.get(process) or self._pools.setdefault(
                process, ThreadPoolExecutor(self._count - 1, "scaler")
            )
            for band in range(1, self._count):
                others.append(pool.submit(program.run, source, output, True, band, self._count))
