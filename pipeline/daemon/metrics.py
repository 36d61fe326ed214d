"""The streams' counters, as Prometheus wants them."""

from collections.abc import Iterator, Mapping
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from pipeline.core.event import Kind
from pipeline.core.logs import one_line
from pipeline.daemon.health import STATES, disk_of, state_of
from pipeline.engine.stream import Stream
from pipeline.report.counters import STAGES, Histogram

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# Powers of two, 33 µs to 2 s: the histogram's own buckets never straddle one.
_BOUNDS_NS = [1 << bits for bits in range(15, 32)]
_STREAM_COUNTERS = {
    "frames": ("frames_read", "Frames read from the source"),
    "reconnects": ("reconnects", "Attempts to reopen a live source"),
    "damaged": ("packets_damaged", "Packets or messages that could not be decoded whole"),
    "missed": ("frames_missed", "Frames lost on their way to a ZeroMQ source"),
}
_DISK_GAUGES = {
    "free_bytes": "Free space on the disk that an output records to",
    "size_bytes": "The size of that disk",
}


def exposition(streams: Mapping[str, Stream]) -> bytes:
    registry = CollectorRegistry()  # not the global one, which is the application's
    registry.register(_Streams(streams))
    ProcessCollector(registry=registry)
    return generate_latest(registry)


class _Streams(Collector):
    def __init__(self, streams: Mapping[str, Stream]) -> None:
        self._streams = {name: stream.stats for name, stream in streams.items()}
        self._disks = [
            ([name, one_line(output.name)], disk)
            for name, stream in streams.items()
            for output in stream.outputs
            if (disk := disk_of(output))
        ]
        self._in_event = {name: bool(stream.events.current) for name, stream in streams.items()}
        self._states = {name: state_of(stream) for name, stream in streams.items()}

    def collect(self) -> Iterator[Metric]:
        states = GaugeMetricFamily(
            "scaler_pipe_stream_state",
            "1 for the state that a stream is in",
            labels=["stream", "state"],
        )
        for name, current in self._states.items():
            for state in STATES:
                states.add_metric([name, state], state == current)
        yield states
        for field, (metric, help) in _STREAM_COUNTERS.items():
            counter = CounterMetricFamily(f"scaler_pipe_{metric}", help, labels=["stream"])
            for name, stats in self._streams.items():
                counter.add_metric([name], getattr(stats, field))
            yield counter
        yield from self._events()
        yield from self._outputs()
        for field, help in _DISK_GAUGES.items():
            gauge = GaugeMetricFamily(
                f"scaler_pipe_disk_{field}", help, labels=["stream", "output"]
            )
            for values, disk in self._disks:
                gauge.add_metric(values, getattr(disk, field))
            yield gauge

    def _events(self) -> Iterator[Metric]:
        ended = CounterMetricFamily(
            "scaler_pipe_events",
            "Events that are over, by what began them",
            labels=["stream", "kind"],
        )
        current = GaugeMetricFamily(
            "scaler_pipe_event_in_progress",
            "1 from an event's start until it is over",
            labels=["stream"],
        )
        for name, stats in self._streams.items():
            current.add_metric([name], self._in_event[name])
            for kind in get_args(Kind):
                ended.add_metric([name, kind], stats.events[kind])
        yield from (ended, current)

    def _outputs(self) -> Iterator[Metric]:
        labels = ["stream", "output"]
        written = CounterMetricFamily(
            "scaler_pipe_frames_written", "Frames delivered", labels=labels
        )
        skipped = CounterMetricFamily(
            "scaler_pipe_frames_skipped", "Frames that max_fps, fps or when left out", labels=labels
        )
        dropped = CounterMetricFamily(
            "scaler_pipe_frames_dropped", "Frames lost", labels=[*labels, "reason"]
        )
        stages = HistogramMetricFamily(
            "scaler_pipe_stage_seconds", "A frame's time in each stage", labels=[*labels, "stage"]
        )
        for name, stats in self._streams.items():
            for label, output in stats.outputs.items():
                values = [name, one_line(label)]
                written.add_metric(values, output.frames)
                skipped.add_metric(values, output.skipped)
                # Present from the start, so that the first drop shows as an increase.
                usual = {"not_decoded": 0, "slow_stream": 0, "slow_output": 0}
                for why, count in (usual | dict(output.dropped)).items():
                    dropped.add_metric([*values, why], count)
                for stage, times in zip(STAGES, output.stages(), strict=True):
                    stages.add_metric([*values, stage], _buckets(times), times.total / 1e9)
        yield from (written, skipped, dropped, stages)


def _buckets(times: Histogram) -> list[tuple[str, float]]:
    counts = times.counts
    below = [sum(n for floor, n in counts.items() if floor < bound) for bound in _BOUNDS_NS]
    bounds = [str(bound / 1e9) for bound in _BOUNDS_NS]
    return [*zip(bounds, below, strict=True), ("+Inf", sum(counts.values()))]
