"""A run's figures at one moment, for people and programs."""

from collections.abc import Iterator, Mapping

from msgspec import Struct

from pipeline.core.logs import counted, one_line
from pipeline.core.picture import describe_frames
from pipeline.report.counters import STAGES, Histogram, OutputStats, State, StreamStats
from scaler.formats import Size


class Times(Struct, frozen=True):
    p50_ms: float
    p99_ms: float
    max_ms: float


class OutputSummary(Struct, frozen=True):
    frames: int
    skipped: int
    dropped: dict[str, int]
    size: Size | None
    format: str | None
    backend: str
    error: str | None
    stages: dict[str, Times]
    repeated: int = 0


class StreamSummary(Struct, frozen=True):
    state: State
    frames: int
    expected: int | None
    seconds: float
    fps: float
    damaged: int
    missed: int
    reconnects: int
    last_error: str | None
    outputs: dict[str, OutputSummary]
    undecoded: int = 0
    events: int = 0


class Files(Struct, frozen=True):
    """A batch's inputs."""

    total: int
    done: int
    skipped: int
    failed: dict[str, str]  # with each one's cause


class Summary(Struct, frozen=True):
    """The counts and timings of a run at one moment. `str()` gives the command's report.

    Attributes:
        streams: Each stream's state, counts and outputs, by the stream's name.
        files: For a batch, how many inputs were done or skipped, and which failed. Otherwise it is
            None.
    """

    streams: dict[str, StreamSummary]
    files: Files | None = None

    @property
    def frames(self) -> int:
        """The number of frames that were read, summed over all streams."""
        return sum(stream.frames for stream in self.streams.values())

    @property
    def interrupted(self) -> bool:
        """Whether a stream that would have ended by itself was stopped before its end."""
        return any(stream.state == "stopped" for stream in self.streams.values())

    def __str__(self) -> str:
        lines = [line for item in self.streams.items() for line in _stream_lines(*item)]
        if files := self.files:
            counts = {"done": files.done, "skipped": files.skipped, "failed": len(files.failed)}
            lines.insert(0, f"{counted(files.total, 'file')}: {_listed(counts) or 'none done'}")
        return "\n".join(map(one_line, lines))


def summarize(streams: Mapping[str, StreamStats], files: Files | None = None) -> Summary:
    return Summary({name: _stream(stats) for name, stats in streams.items()}, files)


def _stream(stats: StreamStats) -> StreamSummary:
    return StreamSummary(
        state=stats.state,
        frames=stats.frames,
        expected=stats.expected,
        seconds=stats.seconds,
        fps=stats.frames / stats.seconds if stats.seconds else 0.0,
        damaged=stats.damaged,
        missed=stats.missed,
        undecoded=stats.undecoded,
        events=sum(stats.events.copy().values()),
        reconnects=stats.reconnects,
        last_error=stats.error,
        outputs={name: _output(output) for name, output in stats.outputs.items()},
    )


def _output(stats: OutputStats) -> OutputSummary:
    return OutputSummary(
        frames=stats.frames,
        skipped=stats.skipped,
        repeated=stats.repeated,
        dropped=dict(stats.dropped),
        size=stats.size,
        format=stats.format,
        backend=stats.backend,
        error=stats.error,
        stages=dict(zip(STAGES, map(_times, stats.stages()), strict=True)),
    )


def _times(stage: Histogram) -> Times:
    return Times(stage.percentile(0.5) / 1e6, stage.percentile(0.99) / 1e6, stage.largest / 1e6)


def _listed(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {what}" for what, count in counts.items() if count)


def _stream_lines(name: str, stream: StreamSummary) -> Iterator[str]:
    faults = {"damaged": stream.damaged, "missed": stream.missed, "reconnects": stream.reconnects}
    line = (
        f"{name}: {counted(stream.frames, 'frame')} in {stream.seconds:.2f} s, {stream.fps:.1f} fps"
    )
    events = stream.events and counted(stream.events, "event")
    yield "; ".join(filter(None, (line, events or None, _listed(faults))))
    for label, output in stream.outputs.items():
        left_out = {f"dropped ({why})": count for why, count in output.dropped.items()}
        left_out |= {"skipped": output.skipped, "repeated": output.repeated}
        line = f"  {label}: {counted(output.frames, 'frame')}"
        if output.frames:
            if output.size and output.format:
                line += f" of {describe_frames(output.size, output.format)}"
            line += ", copied" if output.backend == "copy" else f", backend {output.backend}"
        yield "; ".join(filter(None, (line, _listed(left_out))))
        if output.frames:
            yield f"    {'ms':<8}{'p50':>9}{'p99':>9}{'max':>9}"
            for stage, times in output.stages.items():
                yield f"    {stage:<8}{times.p50_ms:9.3f}{times.p99_ms:9.3f}{times.max_ms:9.3f}"
