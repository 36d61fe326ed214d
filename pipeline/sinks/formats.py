"""Chooses the nearest pixel format among those that a writer takes."""

from collections.abc import Collection

from pipeline.core.info import Shape
from scaler import FORMATS, Color, PixelFormat, pixel_format
from scaler.color import BT709, WIDE_PRIMARIES

JPEG_FORMATS = ("yuvj420p", "yuvj422p", "yuvj444p")


def nearest_format(shape: Shape, offered: Collection[str]) -> Shape:
    if shape.format in offered:
        return shape
    source = pixel_format(shape.format)
    best = min(
        (FORMATS[name] for name in offered if name in FORMATS),
        key=lambda candidate: _distance(source, candidate),
    )
    color = shape.color
    if source.is_rgb:  # its range says nothing about which one YUV should get
        color = color._replace(range=None)
    return shape._replace(format=best.name, color=color.completed(best, shape.size))


def as_jpeg(shape: Shape) -> Shape:
    """Decoders assume these tags, whatever a JPEG says."""
    is_yuv = pixel_format(shape.format).has_chroma
    format = nearest_format(shape, JPEG_FORMATS).format if is_yuv else "yuvj420p"
    return shape._replace(format=format, color=Color("bt601", "full", "center").over(shape.color))


def in_bt709(shape: Shape) -> Shape:
    """For a file that cannot state its primaries, and whose viewers assume BT.709's."""
    is_wide = shape.color.primaries in WIDE_PRIMARIES
    return shape._replace(color=shape.color._replace(primaries=BT709)) if is_wide else shape


def _distance(source: PixelFormat, other: PixelFormat) -> tuple[int, ...]:
    """What would be lost, worst first, and then what would be wasted."""
    is_colored = len(source.components) > 1
    coarser = [
        theirs - ours for ours, theirs in zip(source.subsampling, other.subsampling, strict=True)
    ]
    return (
        is_colored != (len(other.components) > 1),
        source.has_alpha and not other.has_alpha,
        max(source.depth - other.depth, 0),
        sum(max(step, 0) for step in coarser) * is_colored,
        source.is_rgb != other.is_rgb,
        other.full_range != source.full_range,
        other.frame_bytes((2, 2)),
        -len(other.planes),
    )
