"""The writers of uncompressed frames: raw and Y4M."""

from io import RawIOBase

from pipeline.core import filetypes
from pipeline.core.info import DEFAULT_RATE, Shape
from pipeline.core.picture import Delivery
from pipeline.core.plan import OutputPlan
from pipeline.core.y4m import FRAME_LINE, SPACES_420
from pipeline.sinks.files.destination import is_fifo, splice_all, write_all
from pipeline.sinks.files.splicing import FreshFrames
from pipeline.sinks.files.writer import Writer
from pipeline.sinks.formats import nearest_format
from scaler import Color, pixel_format
from scaler.color import WIDE_PRIMARIES, is_hdr

_Y4M_SPACES = {
    "gray": "mono",
    "gray16le": "mono16",
    **{f"yuv{j}{chroma}p": chroma for chroma in ("420", "422", "444") for j in ("", "j")},
    **{f"yuv{c}p{depth}le": f"{c}p{depth}" for c in ("420", "422", "444") for depth in (10, 12)},
}


class RawWriter(Writer[Delivery]):
    """Writes each frame's planes, with nothing around them."""

    def nearest(self, shape: Shape) -> Shape:
        named = filetypes.RAW.get(filetypes.extension(self._config.file or ""))
        if named and not self._config.scale.format:
            shape = nearest_format(shape, [named])
        elif named and named != shape.format:
            self._log.warning("%s will hold %s, despite its name", self._config.label, shape.format)
        return shape

    def warn_of_losses(self, shape: Shape) -> None:
        if shape.color.primaries in WIDE_PRIMARIES and not is_hdr(shape.color):
            template = "%s cannot say that its colours are wider than BT.709's, so they will look "
            self._log.warning(
                template + "pale; scale.primaries: bt709 converts them", self._config.label
            )
        assumed = Color().completed(pixel_format(shape.format), shape.size).matrix
        if shape.color.matrix != assumed and not self._config.scale.matrix:
            template = "%s cannot say that it is %s, and players will assume %s; %s converts it"
            fix = f"scale.matrix: {assumed}"
            self._log.info(template, self._config.label, shape.color.matrix, assumed, fix)

    def open(self, plan: OutputPlan) -> None:
        super().open(plan)
        shape = plan.target.shape if plan.target else None
        if shape and is_fifo(self._config.file or "") and FreshFrames.pay_for(shape):
            self.fresh_frames = FreshFrames(shape)

    def start(self, file: RawIOBase, first: Delivery, began: float | None = None) -> None:
        self._file = file

    def write(self, delivery: Delivery) -> None:
        if self.fresh_frames and delivery.frame in self.fresh_frames:
            splice_all(self._file, delivery.frame.data)
        else:
            write_all(self._file, delivery.frame.data)


class Y4mWriter(RawWriter):
    """Writes a header that states one size and rate, and a FRAME line before each frame."""

    _has_drifted = False

    def nearest(self, shape: Shape) -> Shape:
        shape = nearest_format(shape, _Y4M_SPACES)
        if _Y4M_SPACES[shape.format] != "420" and pixel_format(shape.format).subsampling != (1, 1):
            shape = shape._replace(color=shape.color._replace(siting="left"))  # it has no other tag
        return shape

    def start(self, file: RawIOBase, first: Delivery, began: float | None = None) -> None:
        self._file, self._start = file, (first.time, first.seq)
        frame, rate, aspect = first.frame, first.rate or DEFAULT_RATE, first.pixel_aspect
        if (space := _Y4M_SPACES[frame.format]) == "420":
            space = SPACES_420[frame.color.siting or "left"]
        header = (
            f"YUV4MPEG2 W{frame.width} H{frame.height} F{rate.numerator}:{rate.denominator} Ip "
            f"A{aspect.numerator}:{aspect.denominator} C{space} "
            f"XCOLORRANGE={str(frame.color.range).upper()}\n"
        )
        write_all(file, header.encode())

    def write(self, delivery: Delivery) -> None:
        write_all(self._file, FRAME_LINE)
        super().write(delivery)
        if delivery.rate and not self._has_drifted and not self.plan.is_paced:
            seconds, frames = delivery.time - self._start[0], delivery.seq - self._start[1]
            self._has_drifted = abs(seconds * delivery.rate - frames) > 2
            if self._has_drifted:
                template = "%s has one frame rate, and the source's varies; it will not keep time"
                template += " without fps (--fps)"
                self._log.warning(template, self._config.label)
