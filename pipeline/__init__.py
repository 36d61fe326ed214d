"""Reads, scales and publishes video.

`run` does a whole job, `frames` gives a source's frames, and `Subscriber` receives a publisher's.
`VideoReader` gives any frame of a file, and `VideoWriter` takes a program's own.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline.core.errors import ConfigError, DamagedFrameError, HandshakeError, PipelineError
    from pipeline.core.event import Event
    from pipeline.daemon.supervisor import Pipeline
    from pipeline.report.summary import Summary
    from pipeline.runner import frames, run
    from pipeline.subscriber import Subscriber
    from pipeline.video.reader import VideoReader
    from pipeline.video.writer import VideoWriter
    from pipeline.wire.message import Message
    from pipeline.wire.transport.curve import Curve

__all__ = [
    "ConfigError",
    "Curve",
    "DamagedFrameError",
    "Event",
    "HandshakeError",
    "Message",
    "Pipeline",
    "PipelineError",
    "Subscriber",
    "Summary",
    "VideoReader",
    "VideoWriter",
    "frames",
    "run",
]

# Imported on first use, so that a subscriber loads no YAML parser and a file job no ZeroMQ.
_MODULES = {
    "ConfigError": "core.errors",
    "Curve": "wire.transport.curve",
    "DamagedFrameError": "core.errors",
    "Event": "core.event",
    "HandshakeError": "core.errors",
    "Message": "wire.message",
    "Pipeline": "daemon.supervisor",
    "PipelineError": "core.errors",
    "Subscriber": "subscriber",
    "Summary": "report.summary",
    "VideoReader": "video.reader",
    "VideoWriter": "video.writer",
    "frames": "runner",
    "run": "runner",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
        return getattr(import_module(f"pipeline.{_MODULES[name]}"), name)
