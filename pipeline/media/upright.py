"""Decoded frames as a player would show them: deinterlaced, cropped, with their turn."""

import gc
from collections import deque
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import starmap

import av
import av.filter

from pipeline.core.color_metadata import NO_COLOR_METADATA
from pipeline.core.errors import PipelineError, explained
from pipeline.core.picture import SQUARE, Picture
from pipeline.media import compat, side_data
from pipeline.media.options import DecodeOptions
from pipeline.media.report import Report
from scaler import FORMATS, MAX_SIDE, Color, Frame
from scaler.color import is_hdr
from scaler.formats import Size
from scaler.turn import UPRIGHT, Turn

Filters = tuple[tuple[str, str | None], ...]
_Pair = tuple[av.VideoFrame, Picture]

_YADIF = {None: "deint=interlaced", "t": "parity=tff", "b": "parity=bff"}
# The matrices that the scaler lacks, by their H.273 codes. FFmpeg converts the first two.
_CONVERTED = {
    4: "in_color_matrix=fcc:out_color_matrix=bt601",
    7: "in_color_matrix=smpte240m:out_color_matrix=bt709",
}
_UNSPECIFIED = 2
_REFUSED = {8: "YCgCo", 10: "BT.2020 constant luminance", 11: "ST 2085", 12: "chroma-derived"}
_REFUSED |= {13: "chroma-derived", 14: "ICtCp", 15: "IPT", 16: "YCgCo-R", 17: "YCgCo-R"}


class Upright:
    """Fills pictures with the pixels of PyAV's frames, as a player would show them.

    `fields` is "t" or "b" if every frame is interlaced, with that field first. Stills each have
    an orientation and a profile of their own, where a video's first frame speaks for all.
    """

    def __init__(
        self,
        options: DecodeOptions,
        report: Report,
        pixel_aspect: Fraction = SQUARE,
        layout: compat.StreamLayout | None = None,
        *,
        fields: str | None = None,
        are_stills: bool = False,
    ) -> None:
        self._options, self._label, self._log = options, report.label, report.log
        self._layout, self._fields = layout or compat.StreamLayout(), fields
        self._are_stills, self._metadata = are_stills, NO_COLOR_METADATA
        self.pixel_aspect = pixel_aspect
        self._conversions: dict[str, str] = {}
        self._reformatter = av.video.reformatter.VideoReformatter()
        self._turn = UPRIGHT
        self._has_learnt = False
        self._captions: bytes | None = None  # of the last frame
        self._deinterlace: Filters = ()
        self._chain: _Chain | None = None

    @property
    def is_deinterlacing(self) -> bool:
        """Once it has begun, every frame waits for the next."""
        return bool(self._deinterlace)

    def learn(self, frame: av.VideoFrame) -> None:
        """Take note of a frame that need not be pushed. The first one speaks for a whole video."""
        self._captions = side_data.captions(frame) or (None if self._captions is None else b"")
        if not self._has_learnt or self._are_stills:
            self._turn = self._turning(frame) if self._options.autorotate else UPRIGHT
            self._metadata, self._has_learnt = side_data.color_metadata(frame), True

    def push(self, frame: av.VideoFrame, picture: Picture) -> list[Picture]:
        """Return the pictures that are now filled. Deinterlacing holds one back."""
        if max(frame.width, frame.height) > MAX_SIDE:
            size = f"{frame.width}x{frame.height}"
            raise PipelineError(f"{self._label} is {size}; the limit is {MAX_SIDE}")
        self.learn(frame)
        picture.captions = self._captions
        if self.deinterlaces(frame) and not self._deinterlace:
            self._log.info("deinterlacing %s", self._label)
            self._deinterlace = (("yadif", _YADIF[self._fields]),)
        filters = self._deinterlace + self._cropping(frame) + self._recoloring(frame)
        if not filters:
            return [self._fill(frame, picture)]
        earlier = []
        with explained(f"read {self._label}", av.FFmpegError):
            if self._chain is None or self._chain.key != _Chain.key_of(frame, filters):
                earlier = self.flush()
                self._chain = _Chain(frame, filters)
            return [*earlier, *starmap(self._fill, self._chain.push((frame, picture)))]

    def flush(self) -> list[Picture]:
        if not self._chain:
            return []
        last, self._chain = self._chain.push(None), None
        pictures = list(starmap(self._fill, last))
        gc.collect(1)  # PyAV's graph refers to itself, and holds several frames
        return pictures

    def deinterlaces(self, frame: av.VideoFrame) -> bool:
        return bool(self._options.deinterlace and (self._fields or frame.interlaced_frame))

    def _fill(self, frame: av.VideoFrame, picture: Picture) -> Picture:
        if self._options.ignores_matrix and frame.colorspace in _REFUSED:
            frame.colorspace = _UNSPECIFIED
        view = Frame.from_av(frame if frame.format.name in FORMATS else self._converted(frame))
        if siting := compat.siting_of(frame, self._layout):
            view.color = view.color._replace(siting=siting)
        picture.frame, picture.color_metadata = view, self._metadata
        picture.pixel_aspect, picture.turn = self.pixel_aspect, self._turn
        view.is_transparent = FORMATS[view.format].has_alpha
        view.peak_nits = self._metadata.peak_nits if is_hdr(view.color) else None
        return picture

    def _cropping(self, frame: av.VideoFrame) -> Filters:
        if not self._layout.crop:
            return ()
        top, bottom, left, right = self._layout.crop
        width, height = frame.width - left - right, frame.height - top - bottom
        if min(width, height) < 1:
            raise PipelineError(f"{self._label} states a crop that leaves no picture")
        return (("crop", f"{width}:{height}:{left}:{top}:exact=1"),)

    def _recoloring(self, frame: av.VideoFrame) -> Filters:
        code = frame.colorspace
        if (
            self._options.ignores_matrix
            or not (code in _CONVERTED or code in _REFUSED)
            or frame.format.is_rgb
        ):
            return ()
        if code in _REFUSED:
            problem = f"has the {_REFUSED[code]} matrix, which cannot be converted"
            raise PipelineError(f"{self._label} {problem}; source.matrix overrides its tag")
        return (("scale", f"{_CONVERTED[code]}:flags=accurate_rnd+bitexact+full_chroma_int"),)

    def _turning(self, frame: av.VideoFrame) -> Turn:
        match side_data.orientation(frame):
            case (x, 0, 0, y) if x and y:
                turn = Turn(False, (x < 0, y < 0))
            case (0, y, x, 0) if x and y:
                turn = Turn(True, (x < 0, y < 0))
            case _:
                template = "%s is tilted by %d degrees; only quarter turns are applied"
                self._log.warning(template, self._label, frame.rotation)
                return UPRIGHT
        if turn:
            self._log.info("turning %s upright, as its metadata says", self._label)
        return turn

    def _converted(self, frame: av.VideoFrame) -> av.VideoFrame:
        name = frame.format.name
        if name not in self._conversions:
            self._conversions[name] = _nearest(frame.format)
            self._log.info("converting %s to %s with FFmpeg", name, self._conversions[name])
        return self._reformatter.reformat(frame, format=self._conversions[name], threads=1)


class _Chain:
    """FFmpeg's filters, for frames of one size and format. One comes out for each that goes in."""

    @staticmethod
    def key_of(frame: av.VideoFrame, filters: Filters) -> tuple[object, ...]:
        return (
            filters,
            frame.width,
            frame.height,
            frame.format.name,
            frame.color_range,
            frame.colorspace,
        )

    def __init__(self, frame: av.VideoFrame, filters: Filters) -> None:
        self.key = self.key_of(frame, filters)
        self._waiting: deque[Picture] = deque()
        self._pushed = 0
        self._graph = graph = av.filter.Graph()
        graph.threads = 1
        source = (
            f"video_size={frame.width}x{frame.height}:pix_fmt={frame.format.name}:time_base=1/25"
            f":colorspace={int(frame.colorspace)}:range={int(frame.color_range)}"
        )
        nodes = (graph.add(*node) for node in (("buffer", source), *filters, ("buffersink", None)))
        graph.link_nodes(*nodes).configure()

    def push(self, pair: _Pair | None) -> Iterator[_Pair]:
        """Give each frame that comes out with the picture that went in beside it. None flushes."""
        if pair:
            self._waiting.append(pair[1])
            pair[0].pts = self._pushed = self._pushed + 1  # the real one may be missing
        self._graph.vpush(pair[0] if pair else None)
        while True:
            try:
                frame = self._graph.vpull()
            except (av.BlockingIOError, av.EOFError):
                return
            yield frame, self._waiting.popleft()


def _nearest(format: av.VideoFormat) -> str:
    """Choose the scaler's format that loses least."""
    components = format.components
    depth = max(component.bits for component in components)
    has_alpha = format.has_palette or len(components) in (2, 4)
    chroma = {(1, 1): "420", (1, 2): "422"}.get((format.chroma_width(2), format.chroma_height(2)))
    suffix = "" if depth <= 8 else "10le" if depth <= 10 else "12le"
    if has_alpha and (format.is_rgb or len(components) < 4):
        return "rgba64le" if depth > 8 else "rgba"
    if has_alpha:
        return "yuva420p" if (chroma, depth) == ("420", 8) else f"yuva444p{suffix}"
    if format.is_rgb or format.is_bayer:
        return "rgb48le" if depth > 8 else "rgb24"
    if len(components) == 1:
        return "gray16le" if depth > 8 else "gray"
    family = "yuvj" if format.name.startswith("yuvj") else "yuv"
    return f"{family}{chroma or 444}p{suffix}"


def unpacker(size: Size, format: str, color: Color) -> Callable[[memoryview], av.VideoFrame]:
    """Make a reader of raw frames in any of FFmpeg's pixel formats, or in its codec v210."""
    codec = av.CodecContext.create("v210" if format == "v210" else "rawvideo", "r")
    assert isinstance(codec, av.VideoCodecContext)
    codec.width, codec.height, codec.thread_count = *size, 1
    codec.pix_fmt = "yuv422p10le" if format == "v210" else format
    codec.color_range = {"limited": 1, "full": 2, None: 0}[color.range]
    return lambda body: codec.decode(compat.padded_packet(body))[0]
