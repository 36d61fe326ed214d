"""One file's job, in whichever process it lands."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from multiprocessing.connection import wait
from typing import Any, NamedTuple

from msgspec import structs

from pipeline.config.model import Job
from pipeline.core import system
from pipeline.core.errors import reason
from pipeline.core.logs import Log
from pipeline.engine.planner import Facts
from pipeline.engine.stream import Stream
from pipeline.report.counters import StreamStats
from pipeline.report.timing_log import Row

_running: set[Stream] = set()
_stopping = threading.Event()


class Outcome(NamedTuple):
    stats: StreamStats
    rows: list[Row]
    log: list[tuple[int, str]]  # levels and lines, for the process that started the batch


class _LineCollector(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: list[tuple[int, str]] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append((record.levelno, record.getMessage()))


def run_job(job: Job, wants_rows: bool) -> Outcome:
    """It may be a second attempt, after a worker died. Raises nothing."""
    rows: list[Row] = []
    logger, collector = logging.Logger(job.name), _LineCollector()
    logger.addHandler(collector)
    # The plan has already refused what must not be replaced. What is there now is an attempt's.
    job = structs.replace(
        job, outputs=tuple(structs.replace(o, overwrite=True) for o in job.outputs)
    )
    try:
        log_row = rows.append if wants_rows else None
        facts = Facts(has_one_core=True, is_resumable=True)
        stream = Stream(job, log_row, Log(job.name, logger), facts=facts)
        stream.outputs.claim()
    except Exception as error:
        return Outcome(StreamStats(state="failed", error=reason(error)), [], collector.lines)
    _running.add(stream)
    if _stopping.is_set():
        stream.stop()
    stream.run()
    _running.discard(stream)
    return Outcome(stream.stats, rows, collector.lines)


def serve_locally(stop_pipe: Any) -> None:
    """Sets up a local worker. Its job stops when the other end of `stop_pipe` closes, or dies."""
    # A terminal sends these to the whole group.
    for number in filter(None, (*system.INTERRUPTS, system.HANG_UP)):
        signal.signal(number, signal.SIG_IGN)

    def watch() -> None:
        wait([stop_pipe])
        _stopping.set()
        for stream in list(_running):
            stream.stop()
        if parent := multiprocessing.parent_process():
            parent.join()
            while _running:
                time.sleep(0.05)
            os._exit(1)

    threading.Thread(target=watch, name="stop_pipe", daemon=True).start()
