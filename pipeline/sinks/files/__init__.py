"""Sinks that write files, and the writers that lay frames out in them."""

from typing import Any

from pipeline.config.output import OutputConfig
from pipeline.core.logs import Log
from pipeline.report.counters import StreamStats
from pipeline.sinks.files.raw import RawWriter, Y4mWriter
from pipeline.sinks.files.writer import Writer


def make_writer(config: OutputConfig, log: Log, stats: StreamStats) -> Writer[Any]:
    """Only compressed video imports PyAV."""
    if config.copies:
        from pipeline.sinks.files.copy import CopyWriter

        return CopyWriter(config, log, stats)
    if config.is_video:
        from pipeline.sinks.files.video import VideoWriter

        return VideoWriter(config, log, stats)
    return (Y4mWriter if config.writer == "y4m" else RawWriter)(config, log)
