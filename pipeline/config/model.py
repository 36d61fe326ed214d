"""The whole config, and the rules that span its sections."""

import ipaddress
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Annotated

from msgspec import structs

from pipeline.config.convert import Keys, RuleError
from pipeline.config.motion import MotionConfig
from pipeline.config.output import NOT_FOR_A_COPY, OutputConfig
from pipeline.config.scale import ScaleConfig
from pipeline.config.section import Section
from pipeline.config.source import SourceConfig
from pipeline.config.values import FLAG, PATH, SECRET, WORD, Kind, choice, several, text
from pipeline.core import filetypes
from pipeline.core.filetypes import Sequence, identities, identity


def _address(value: object) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[?([\w.:-]+?)\]?:)?([0-9]{1,5})", text(value).strip())
    if not match or int(match[2]) > 65535:
        raise ValueError(f"expected an address such as 127.0.0.1:9100, not {value!r}")
    return (match[1] or "127.0.0.1").lower(), int(match[2])


def origin_of(url: str) -> str | None:
    """Return the scheme, host and port of a web page, as a browser would name them."""
    if not (match := re.match(r"(https?)://([\w.:\[\]-]+)(/|$)", url.lower(), re.ASCII)):
        return None
    return f"{match[1]}://{match[2]}".removesuffix(":80" if match[1] == "http" else ":443")


def _origin(value: object) -> str:
    if not (origin := origin_of(url := text(value))) or url.rstrip("/").count("/") > 2:
        raise ValueError(f"expected an origin such as http://dashboard:3000, not {value!r}")
    return origin


class StatusConfig(Section, frozen=True):
    listen: Annotated[
        tuple[str, int],
        Kind(_address, {"type": ["string", "integer"]}),
        "Host and port. Default `127.0.0.1:9100`",
    ] = ("127.0.0.1", 9100)
    token: Annotated[str | None, SECRET, "Needed to listen beyond loopback"] = None
    hosts: Annotated[
        tuple[str, ...],
        several(WORD, range(1, 33), "host names"),
        "More names by which browsers reach this machine",
    ] = ()
    origins: Annotated[
        tuple[str, ...],
        several(Kind(_origin, {"type": "string"}), range(1, 33), "origins"),
        "Dashboards that may show the live view, such as `http://grafana:3000`",
    ] = ()

    def __post_init__(self) -> None:
        host = self.listen[0]
        try:
            is_loopback = host == "localhost" or ipaddress.ip_address(host).is_loopback
        except ValueError:
            is_loopback = False
        if not is_loopback and not self.token:
            raise RuleError("listen", f"{host} is open to other machines, so it needs a token")


class StreamConfig(Section, frozen=True):
    source: Annotated[SourceConfig | None, "Where frames come from"] = None
    scale: Annotated[ScaleConfig, "What is done to them"] = ScaleConfig()
    outputs: Annotated[tuple[OutputConfig, ...], "Where they go: one output, or a list"] = ()
    motion: Annotated[
        MotionConfig | None, "Watch for motion. `when: motion` does that without this block"
    ] = None

    def __post_init__(self) -> None:
        if not self.source:
            raise RuleError("", "needs a source")
        if not self.outputs:
            raise RuleError("", "needs outputs")


class Job(Section, frozen=True):
    """A stream as it runs: each output has its whole `scale`, and a name of its own."""

    name: str
    source: SourceConfig
    outputs: tuple[OutputConfig, ...]
    motion: MotionConfig | None = None  # None if nothing watches

    def does_the_same_as(self, other: "Job") -> bool:
        pairs = zip(self.outputs, other.outputs, strict=True)
        return self == other and all(one.does_the_same_as(another) for one, another in pairs)


class Config(StreamConfig, frozen=True):
    streams: Annotated[
        dict[str, StreamConfig] | None, "Several streams by name, in place of the four keys above"
    ] = None
    timing: Annotated[str | None, PATH, "The per-frame log, `.csv` or `.jsonl`"] = None
    overwrite: Annotated[bool, FLAG, "Replace existing files, for every output"] = False
    log: Annotated[
        str, choice("plain", "json"), "The style of the command's log. Default `plain`"
    ] = "plain"
    status: Annotated[StatusConfig | None, "Serve the status page and metrics"] = None

    def __post_init__(self) -> None:
        if not self.streams:
            super().__post_init__()
        elif own := [key for key in ("source", "outputs", "motion") if getattr(self, key)]:
            raise RuleError(own[0], "belongs inside a stream")
        if self.timing and filetypes.extension(self.timing) not in (".csv", ".jsonl"):
            raise RuleError("timing", "must end in .csv or .jsonl")
        self._check_files()
        self._check_collectors()
        self._check_endpoints()
        self._check_masks()
        self._check_copies()

    def jobs(self) -> list[Job]:
        jobs = []
        for name, stream in (self.streams or {"main": self}).items():
            assert stream.source
            outputs, uses = [], Counter[str]()
            for output in stream.outputs:
                if not stream.source.is_batch:
                    output = output.named_for(stream.source.path)
                uses[label := output.label] += 1
                scale = output.scale.over(stream.scale.over(self.scale))
                outputs.append(
                    structs.replace(
                        output,
                        name=label if uses[label] == 1 else f"{label} ({uses[label]})",
                        scale=output.scale if output.copies else scale,
                        overwrite=self.overwrite if output.overwrite is None else output.overwrite,
                    )
                )
            is_watched = any("motion" in (output.when or ()) for output in outputs)
            motion = stream.motion or (MotionConfig() if is_watched else None)
            source = _paced_for(outputs, stream.source)
            jobs.append(Job(name=name, source=source, outputs=tuple(outputs), motion=motion))
        return jobs

    @property
    def is_batch(self) -> bool:
        return any(job.source.is_batch for job in self.jobs())

    def inputs(self) -> set[object]:
        """Return the identities of the files that its sources read."""
        return set().union(*(job.source.inputs() for job in self.jobs()))

    def _outputs(self) -> Iterator[tuple[Keys, Job, OutputConfig]]:
        for job in self.jobs():
            stream = ("streams", job.name) if self.streams else ()
            for index, output in enumerate(job.outputs):
                yield (*stream, "outputs", str(index)), job, output

    def _check_files(self) -> None:
        paths = [job.source.path for job in self.jobs() if job.source.path]
        if paths.count("-") > 1:
            raise RuleError("streams", "only one stream can read standard input")
        inputs, taken = self.inputs(), set()
        files: list[tuple[Keys, str | None, Sequence | None]] = [(("timing",), self.timing, None)]
        for keys, job, output in self._outputs():
            if job.source.is_batch and (output.file in (None, "-") or output.is_segmented):
                raise RuleError(
                    keys,
                    "a glob or folder of inputs can only go to whole files: no segment or when",
                )
            if job.source.is_batch and job.source.is_endless:
                raise RuleError(keys[:-2], "a glob or folder of inputs cannot be live or loop")
            if output.keep and not (output.is_segmented or job.source.is_endless):
                raise RuleError((*keys, "keep"), "applies to stills only if the source is endless")
            if output.file and not job.source.is_batch:
                files.append(((*keys, "file"), output.file, output.sequence))
        for keys, file, sequence in files:
            if file and file != os.devnull:
                if identities(file, sequence) & inputs:
                    raise RuleError(keys, f"{file} is an input, which is never replaced")
                if identity(file) in taken:
                    raise RuleError(keys, f"{file} is already written by another output")
                taken.add(identity(file))

    def _check_masks(self) -> None:
        for keys, job, output in self._outputs():
            if job.source.mask and (output.copies or output.encoding == "source"):
                key, value = ("codec", "copy") if output.copies else ("encoding", "source")
                raise RuleError((*keys, key), f"{value} would pass on what source.mask hides")

    def _check_copies(self) -> None:
        """A `scale` above a copy is for the other outputs. It is refused if there are none."""
        streams = self.streams or {"main": self}
        scopes: list[tuple[Keys, ScaleConfig, Iterable[OutputConfig]]] = [
            ((), self.scale, [output for stream in streams.values() for output in stream.outputs])
        ]
        for name, stream in streams.items():
            keys: Keys = ("streams", name) if self.streams else ()
            scopes.append((keys, stream.scale, stream.outputs))
            for index, output in enumerate(stream.outputs):
                scopes.append((own := (*keys, "outputs", str(index)), output.scale, [output]))
                if output.copies and (not stream.source or stream.source.pattern):
                    raise RuleError((*own, "codec"), "copy needs a source of compressed video")
                if output.copies and stream.source and stream.source.flip:
                    raise RuleError((*keys, "source", "flip"), NOT_FOR_A_COPY)
                is_turned = output.copies and stream.source and stream.source.rotate
                if is_turned and (output.url or output.writer in ("ts", "h264")):
                    problem = f"{output.writer} has no tag to turn a copy; use mp4 or mkv"
                    raise RuleError((*keys, "source", "rotate"), problem)
            if (
                stream.source
                and stream.source.keyframes_only
                and all(o.copies for o in stream.outputs)
            ):
                raise RuleError((*keys, "source", "keyframes_only"), NOT_FOR_A_COPY)
        for keys, scale, outputs in scopes:
            if scale != ScaleConfig() and all(output.copies for output in outputs):
                raise RuleError((*keys, "scale"), NOT_FOR_A_COPY)

    def _check_collectors(self) -> None:
        """Sources that bind one endpoint share its socket."""
        bound: dict[str | None, list[SourceConfig]] = {}
        for job in (job for job in self.jobs() if job.source.bind):
            own, keys = job.source, ("streams", job.name, "source")
            for other in bound.setdefault(own.zmq, []):
                if not (own.topic and other.topic) or own.topic == other.topic:
                    raise RuleError(
                        keys, "sources that bind one endpoint each need a topic of their own"
                    )
                if (own.curve, bool(own.live)) != (other.curve, bool(other.live)):
                    raise RuleError(
                        keys, "sources that bind one endpoint must agree on live and curve"
                    )
            bound[own.zmq].append(own)

    def _check_endpoints(self) -> None:
        sockets: dict[str, tuple[object, ...]] = {}
        topics, urls = set(), set()
        for keys, job, output in self._outputs():
            if output.url and output.url in urls:
                raise RuleError((*keys, "url"), "another output already pushes there")
            urls.add(output.url)
            if not output.zmq:
                continue
            delivery = output.delivery_for(job.source.is_paced)
            unused = output.given("subscribers", "end_timeout") if delivery == "latest" else []
            if unused:
                raise RuleError((*keys, unused[0]), "applies only to delivery: lossless")
            socket = (delivery, output.protocol or "native", output.binds, output.curve)
            if sockets.setdefault(output.zmq, socket) != socket:
                shared = "delivery, protocol, connect and curve"
                raise RuleError((*keys, "zmq"), f"outputs on one endpoint must agree on {shared}")
            if (topic := (output.zmq, output.topic or job.name)) in topics:
                raise RuleError((*keys, "zmq"), "a second output here needs a topic of its own")
            topics.add(topic)


def _paced_for(outputs: list[OutputConfig], source: SourceConfig) -> SourceConfig:
    """A server passes frames on as they come, so it must not get a file all at once."""
    has_pace = source.is_paced or source.zmq or source.realtime is not None
    is_pushed = any(output.url for output in outputs)
    return structs.replace(source, realtime=True) if is_pushed and not has_pace else source
