"""Whatever FFmpeg can open: containers, bare streams, images, URLs and V4L2 devices."""

import time
from collections.abc import Callable
from contextlib import closing
from fractions import Fraction

from pipeline.config.source import SourceConfig
from pipeline.core.info import NO_RATE
from pipeline.core.packet import Decoder
from pipeline.core.picture import Chooser
from pipeline.core.plan import Opening, SourcePlan
from pipeline.media import compat
from pipeline.media.decode import FullDecoder, KeyframeDecoder
from pipeline.media.demux import SNAPSHOT_RATE, Demuxer
from pipeline.media.inputs import Input, Pipe
from pipeline.media.options import OpenOptions
from pipeline.sources.base import Packets, Source, SourceContext, decode_options
from pipeline.sources.raw.byte_reader import ByteReader
from scaler import Color


class ContainerSource(Source):
    """Reads through a demuxer: the path by its name, or the reader's bytes if those are a pipe's.

    A URL that answers with one image is a camera's snapshot, and is fetched again and again.
    """

    def __init__(
        self,
        reader: ByteReader | None,
        config: SourceConfig,
        opening: Opening,
        context: SourceContext,
    ) -> None:
        self._reader, self._config, self._context = reader, config, context
        self._input: Input = config.blob or config.path or ""
        if reader and reader.size is None:
            self._input = Pipe(reader.read)
        size = config.size and "{}x{}".format(*config.size)
        asked = {"video_size": size, "input_format": config.format, "framerate": config.fps}
        own = {key: str(value) for key, value in asked.items() if value and config.is_device}
        self._how = OpenOptions(
            kind=opening.kind,
            options=own | (config.options or {}),
            video_stream=config.video_stream,
            timeout=config.silence_limit,
            transport=config.transport,
            verify_tls=config.verify_tls,
            is_one_picture=opening.is_one_picture,
        )
        self._opened_at, self._kinds = time.monotonic(), set[str]()
        self.demuxer = self._open(config.fps)
        if self.demuxer.info.playlist == "finished" and opening.kind != "file":
            self.demuxer.close()  # it has been probed in haste, for no reason
            self._how = self._how._replace(kind="file")
            self.demuxer = self._open(config.fps)
        self.info = self.demuxer.info
        self.can_reopen = not isinstance(self.demuxer.input, Pipe)
        if not self.info.rate and self._how.kind == "file":
            context.log.info(NO_RATE, config.label)

    def seek(self, seconds: float) -> None:
        self.demuxer.seek(seconds)

    def make_decoder(self, plan: SourcePlan, chooser: Chooser | None) -> Decoder:
        options = decode_options(self._config, plan.decoder_threads)
        full = FullDecoder(self.demuxer, options)
        if plan.demand.keyframes_only:
            return KeyframeDecoder(full)
        if chooser:
            from pipeline.media.skip import SkippingDecoder, can_skip

            if can_skip(self.demuxer, options):
                return SkippingDecoder(full, self.demuxer, chooser)
        return full

    def make_passer(self, plan: SourcePlan) -> Decoder:
        from pipeline.media.passing import PassingDecoder, can_pass

        config, video = self._config, self.info.tracks[0]
        options = decode_options(config)._replace(decoder=None, is_second=True)
        full = FullDecoder(self.demuxer, options)
        has_options = compat.known_options(full.codec.context, config.options or {})
        are_images = self.demuxer.are_stills and not self.demuxer.is_untimed
        if has_options or are_images or full.lacks_order or not can_pass(video):
            return full
        stated = Color(config.matrix, config.range, config.siting)
        return PassingDecoder(full, stated, config.use_aspect, self._how.kind == "camera")

    def read(self, plan: SourcePlan, on_read: Callable[[], None]) -> Packets:
        due, rate = self._opened_at, self._config.fps or SNAPSHOT_RATE
        follows_size = plan.demand.video_packets or plan.demand.passed or self._how.kind != "file"
        self.follow(plan)
        busy_ns = 0
        while True:
            count = 0
            with closing(self.demuxer.packets(self._kinds, on_read, follows_size)) as read:
                for packet in read:
                    count, packet.busy_ns, read_ns = count + 1, busy_ns, packet.started_ns
                    yield packet
                    busy_ns += time.perf_counter_ns() - read_ns
            if count != 1 or not self.demuxer.serves_stills:
                return
            self.demuxer.close()
            due = max(due + 1 / float(rate), time.monotonic())
            self._context.sleep(due - time.monotonic())
            self.demuxer = self._open(rate)

    def follow(self, plan: SourcePlan) -> None:
        self._kinds.update(self._choose_kinds(plan))

    def close(self) -> None:
        self.demuxer.close()
        if self._reader:
            self._reader.close()

    def _open(self, rate: Fraction | None) -> Demuxer:
        return Demuxer(self._input, self._how, self._context.report(self._config.label), rate)

    def _choose_kinds(self, plan: SourcePlan) -> set[str]:
        """Return the kinds of track to read beside the video, and log what no output will get."""
        label, log, left_out = self._config.label, self._context.log, self.demuxer.left_out
        wanted = {*["audio"] * plan.demand.audio, *["subtitle"] * plan.demand.subtitles}
        is_for_a_file = plan.demand.is_for_a_file
        found = {track.kind for track in self.info.tracks} | {kind for kind, _ in left_out}
        if "audio" in found - wanted:
            log.info("%s has audio, which is not carried", label)
        if "subtitle" in found - wanted:
            log.info("%s has subtitles, which are not carried", label)
        if found & wanted and plan.clock == "count":
            log.warning(
                "%s loses its sound and subtitles, since source.fps changes its timing", label
            )
            wanted = set()
        is_video_chosen = self._config.video_stream is not None
        for kind, name in dict.fromkeys(left_out):
            if kind in wanted or (kind == "video" and is_for_a_file and not is_video_chosen):
                log.warning("%s has %s, which no output gets", label, name)
            elif kind == "other" and is_for_a_file:
                log.info(f"%s has {name} that no output gets", label)
        return wanted
