"""Decodes pictures that have come as packets, from a sender who is not trusted."""

import struct
from collections import deque
from contextlib import suppress
from fractions import Fraction
from io import BytesIO
from typing import Any

import av
from av.container import InputContainer

from pipeline.core.coded import TICKS, Coded, NoPictureError, Unit, Video
from pipeline.core.errors import PipelineError
from pipeline.core.info import UNKNOWN, Track
from pipeline.core.picture import Picture
from pipeline.media import compat, libav, tracks
from pipeline.media.options import DecodeOptions
from pipeline.media.order import Order
from pipeline.media.report import quiet_report
from pipeline.media.side_data import rotation_matrix
from pipeline.media.upright import Upright
from scaler import pixel_format

_DECODERS = {"av1": "libdav1d"}  # FFmpeg's own needs hardware
_FOURCCS = {
    "h264": b"H264",
    "vp9": b"VP90",
    "av1": b"AV01",
    "mpeg2video": b"mpg2",
    "mjpeg": b"MJPG",
}
_MOST_READY = 20  # pictures that have come out before their turn
_MARGIN = 128  # pixels, by which a decoder may pad each side
_SMALL_HEIGHT = 720


class CodedDecoder:
    """Gives one run's pictures in the order of showing, and decodes only what they need."""

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._session: _Session | None = None

    def decode(self, coded: Coded) -> Picture | None:
        """Returns None if its packets are gone. Raises ValueError if they do not give it."""
        try:
            session = self._session
            if session and session.leads_to(coded) and (picture := session.take(coded)):
                return picture
            self._session = None
            if coded.first > coded.start:
                return None
            self._session = _Session(coded, self._max_bytes)
            if picture := self._session.take(coded):
                return picture
        except (av.FFmpegError, PipelineError) as error:
            self._session = None
            raise ValueError(f"it cannot be decoded: {error}") from None
        raise NoPictureError("its packet is damaged, and gives no picture")


class _Session:
    """One decoder, from the keyframe at which it has begun."""

    def __init__(self, coded: Coded, max_bytes: int) -> None:
        video, self._series, self._max_bytes = coded.video, coded.series, max_bytes
        self._video, self._began, self._next = video, coded.start, coded.start
        self._codec = _open(video, max_bytes)
        self._order = Order(UNKNOWN, video.reorder_depth)
        options = DecodeOptions(
            autorotate=False, deinterlace=video.deinterlace, ignores_matrix=video.ignores_matrix
        )
        layout, aspect = compat.StreamLayout(video.crop), Fraction(*video.pixel_aspect)
        self._upright = Upright(options, quiet_report("the video"), aspect, layout)
        self._codec_aspect = video.codec_aspect and Fraction(*video.codec_aspect)
        self._ready: dict[int, Picture] = {}
        self._hidden = deque[int](maxlen=2 * _MOST_READY)
        self._wanted, self._is_drained, self._has_begun = 0, False, False
        self._held: int | None = None  # the pts of the last that went to the deinterlacer
        self._lacks_previous: int | None = None  # the pts of such a picture, to be deinterlaced

    def leads_to(self, coded: Coded) -> bool:
        """Tell whether going on is the way to this picture. Whole groups are passed over."""
        if coded.series != self._series or coded.start < self._began:
            return False
        return coded.pts in self._ready or (self._next >= coded.first and not self._is_drained)

    def take(self, coded: Coded) -> Picture | None:
        self._wanted = coded.pts
        self._ready = {pts: each for pts, each in self._ready.items() if pts >= coded.pts}
        if not self._is_drained and self._next >= coded.first:
            for unit in coded.units_from(self._next):
                self._push(unit)
            self._next = max(self._next, coded.end)
        may_hold = self._video.reorder_depth or self._held != coded.pts
        if coded.pts not in self._ready and may_hold and not self._is_drained:
            self._is_drained = True
            self._push(None)
        if coded.pts not in self._ready:  # it is the last, or the next has not been waited for
            self._keep(self._upright.flush())
        if coded.pts == self._lacks_previous:
            raise ValueError("it is interlaced, and the frame before it has not come")
        return self._ready.pop(coded.pts, None)

    def _push(self, unit: Unit | None) -> None:
        packet = unit and packet_for(unit)
        if unit and unit.is_hidden:
            self._hidden.append(unit.pts)
        elif unit:
            self._order.add(packet)
        frames: list[av.VideoFrame] = []
        with suppress(av.FFmpegError):  # of a packet that the wanted picture may not need
            frames = self._codec.decode(packet) if packet is None or packet.size else []
        for frame in frames:
            if frame.pts not in self._hidden and (pts := self._order.take(frame)) is not None:
                self._fill(frame, pts)

    def _fill(self, frame: av.VideoFrame, pts: int) -> None:
        if frame.key_frame and self._video.follows_aspect:
            aspect = compat.fraction(self._codec.sample_aspect_ratio)
            if aspect and aspect != self._codec_aspect:
                self._upright.pixel_aspect = self._codec_aspect = aspect
        if self._began and not self._has_begun and self._upright.deinterlaces(frame):
            self._lacks_previous = pts
        self._has_begun, self._held = True, pts
        self._keep(self._upright.push(frame, Picture(UNKNOWN, pts / TICKS, pts)))

    def _keep(self, pictures: list[Picture]) -> None:
        for picture in pictures:
            frame, pts = picture.pixels, round(picture.pts or 0)
            if (length := pixel_format(frame.format).frame_bytes(frame.size)) > self._max_bytes:
                raise PipelineError(f"it takes {length} bytes, over max_bytes")
            if pts >= self._wanted and len(self._ready) < _MOST_READY:
                frame.color = self._video.stated.over(frame.color)
                self._ready[pts] = picture


def _open(video: Video, max_bytes: int) -> Any:
    codec: Any = av.CodecContext.create(_DECODERS.get(video.codec, video.codec), "r")
    _describe(codec, video)
    pixels = max_bytes * 4 // pixel_format(video.format).frame_bytes((2, 2))
    most = min(pixels + _MARGIN * (sum(video.size) + _MARGIN), 2**31 - 1)
    codec.options = {"max_pixels": str(most)}
    if video.codec == "av1":
        codec.options["max_frame_delay"] = "1"
    codec.thread_type, codec.thread_count = "SLICE", int(video.size[1] <= _SMALL_HEIGHT)
    codec.open()
    return codec


def _describe(codec: Any, video: Video) -> None:
    codec.extradata, (codec.width, codec.height) = video.header or None, video.size
    codec.reorder_depth = video.reorder_depth
    if video.tags:
        codec.colorspace, codec.color_range, codec.color_trc, codec.color_primaries = video.tags


def track_for(video: Video, keyframe: Unit, rotate: int) -> Track:
    """Describe the packets to a muxer. PyAV gives a stream a decoder only if it has read that."""
    with _empty_input(video) as container:
        stream = container.streams.video[0]
        if rotate:
            libav.set_stream_side_data(stream, "display_matrix", rotation_matrix(rotate))
        if video.crop:
            libav.set_stream_side_data(stream, "frame_cropping", struct.pack("<4I", *video.crop))
        track = tracks.track_of(stream)

    def describe(codec: Any) -> None:
        _describe(codec, video)
        codec.pix_fmt, codec.sample_aspect_ratio = video.format, Fraction(*video.pixel_aspect)
        codec.extradata = video.header or tracks.parameter_sets(keyframe.data, video.codec) or None
        codec.codec_tag = "\0" * 4

    return tracks.changed(track, describe)


def _empty_input(video: Video) -> InputContainer:
    if not (tag := _FOURCCS.get(video.codec)):
        return compat.open_input(BytesIO(), video.codec, {}, None)
    header = struct.pack("<4sHH4sHHIIQ", b"DKIF", 0, 32, tag, *video.size, TICKS, 1, 0)
    return compat.open_input(BytesIO(header), "ivf", {}, None)


def packet_for(unit: Unit) -> Any:
    packet = compat.padded_packet(unit.data)
    packet.pts, packet.is_keyframe = unit.pts, unit.is_keyframe
    return packet
