"""`codec: copy`: the source's video, without decoding or encoding it."""

from av.container import OutputContainer

from pipeline.core.errors import ConfigError, PipelineError
from pipeline.core.packet import START_CODES, Packet
from pipeline.core.picture import SourceInfo, Track
from pipeline.core.plan import OutputPlan
from pipeline.sinks.files.encoders import TS_CODECS
from pipeline.sinks.files.muxer import MuxingWriter
from pipeline.sinks.files.remux import CopiedStream, holds


class CopyWriter(MuxingWriter[Packet]):
    def check_copy(self, info: SourceInfo) -> None:
        codec, template, label = info.tracks[0].codec, info.templates[0], self._config.label
        is_held = codec in TS_CODECS if self._muxer == "mpegts" else holds(self._muxer, template)
        if not is_held or codec == "rawvideo":
            problem = f"{self._config.writer} cannot hold the source's {codec} as it is"
            other = "mkv or " * (codec != "rawvideo" and self._muxer != "matroska")
            raise ConfigError(f"{label}: {problem}; try {other}no codec: copy")
        if (
            not info.has_timestamps
            and template.codec_context.has_b_frames
            and self._muxer != "h264"
        ):
            problem = "the source has no timestamps to say in which order its frames are shown"
            raise ConfigError(f"{label}: {problem}, so it cannot be copied")

    def _add_video(self, container: OutputContainer, first: Packet, plan: OutputPlan) -> None:
        self.check_copy(first.info)
        self._video = CopiedStream.like(first.info.templates[0], container, self._origin)
        self._track = first.info.tracks[0]
        # hvc1 strips parameter sets from the packets, which a camera's stream may depend on.
        if self._track.header and not self._track.header.startswith(START_CODES):
            self._tag_for_players(self._video.stream)

    def fits(self, frame: Packet) -> bool:
        return frame.info.tracks[0] == self._track and super().fits(frame)

    def _write_video(self, frame: Packet) -> None:
        track, prefix = frame.info.tracks[0], b""
        if track is not self._track and track != self._track:
            prefix = self._change_to(track)
        with self._explained:
            self._video.write(frame, prefix)

    def _change_to(self, track: Track) -> bytes:
        """In the middle of a file. Returns the parameter sets that the next packet has to bring."""
        old, self._track = self._track, track
        in_band = all(not t.header or t.header.startswith(START_CODES) for t in (old, track))
        change = "the source is now {}x{} {}".format(*track.size or (0, 0), track.codec)
        if track.codec != old.codec or not in_band:
            raise PipelineError(f"{change}, which {self._config.label} cannot follow; use segment")
        if track.size != old.size:
            template = (
                "%s goes on, though %s; not every player will follow, as it would with segment"
            )
            self._log.warning(template, self._config.label, change)
        return track.header
