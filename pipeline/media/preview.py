"""Decodes a stream's packets for someone who looks on. Damage only leaves a picture out."""

from collections.abc import Iterable
from contextlib import suppress

import av

from pipeline.core.packet import Packet
from pipeline.core.picture import SQUARE, Picture
from pipeline.media import compat, tracks
from pipeline.media.options import DecodeOptions
from pipeline.media.report import quiet_report
from pipeline.media.upright import Upright


class Preview:
    """Takes the packets of one track, from `keyframe` on."""

    def __init__(self, keyframe: Packet, autorotate: bool) -> None:
        self.track = track = keyframe.info.tracks[0]
        self._keyframe, self._decoder = keyframe, tracks.new_decoder(track)
        self._decoder.thread_count = 1
        options = DecodeOptions(autorotate=autorotate, deinterlace=False, ignores_matrix=True)
        aspect = compat.fraction(track.template.codec.sample_aspect_ratio) or SQUARE
        self._upright = Upright(
            options, quiet_report("the view"), aspect, compat.layout_of(track.template.stream)
        )
        self._picture: Picture | None = None

    def advance(self, packets: Iterable[Packet]) -> Picture | None:
        """Decode these, and return the newest picture so far."""
        newest = None
        for packet in packets:
            with suppress(av.FFmpegError):
                newest = [newest, *self._decoder.decode(packet.data)][-1]
        if not (newest or self._picture):  # the decoder is still holding its first frames back
            newest = tracks.decode_keyframe(self._keyframe.data, self.track)
        if newest:
            self._picture = self._upright.push(newest, self._keyframe.to_picture())[0]
        return self._picture
