"""The phases of a plan that go through floats: linear light, tone mapping, and float arrays."""

from collections.abc import Sequence
from functools import cache

from scaler.arrays import ArrayFormat
from scaler.color import BT709, Color
from scaler.formats import PixelFormat
from scaler.plan.arithmetic import DOUBLE, SINGLE, Precision, stored, working
from scaler.plan.channels import Channels, dense, packed, transferred
from scaler.plan.converter import Converter, Picture
from scaler.plan.kind import Kind, Side
from scaler.plan.lattices import OUTPUT, Grid
from scaler.plan.resampling import Resampler
from scaler.plan.stages import Divide, Multiply, Read, Stage, ToneMap
from scaler.plan.tone import SDR_DEPTH, inputs_of, tone_tables
from scaler.plan.transfers import NO_CURVE, SRGB, curves

_OUTPUT_GRID = Grid(OUTPUT, OUTPUT)


def tone_mapped(picture: Picture, kind: Kind, resampler: Resampler, pixels: int) -> Picture:
    """Make SDR in BT.709's primaries, on the lattices of this number."""
    source, color = picture.side, Color(range="full", transfer=kind.output.color.transfer)
    sdr = Side(_between("RGB" + "A" * kind.keeps_alpha, SDR_DEPTH), color, pixels)
    hdr, precision = Converter(picture, sdr, resampler), resampler.working(source.format.depth)
    names, grid = inputs_of(source.format), sdr.pixel_grid
    inputs = tuple(hdr.moved(name, grid, precision).stage for name in names)
    tables = tone_tables(source.format, source.color, precision.fraction, kind.peak_nits)
    colors = Channels.filling(ToneMap(inputs, grid, 3, stored(SDR_DEPTH), tables), grid)
    if kind.keeps_alpha:
        colors = packed([*map(colors.only, range(3)), hdr.converted("A", grid, colors.precision)])
    return Picture(sdr, {name: colors.only(n) for n, name in enumerate(sdr.format.planes[0])})


def scaled_in_light(picture: Picture, kind: Kind, resampler: Resampler) -> Picture:
    """Make full-range R'G'B' or gray at the output's size. Alpha is no light, and has no curve."""
    source, color = picture.side, picture.side.color._replace(matrix=None, range="full")
    format, grid = source.format, source.pixel_grid
    names = "RGB" if format.is_rgb or format.has_chroma else "Y"
    run = names + "A" * format.has_alpha
    full = Converter(picture, Side(_between(run, format.depth), color, source.pixels), resampler)
    if not format.has_chroma and source.color.range == "full":
        parts = [full.read(name) for name in names]
    else:
        signal = working(format.depth, overshoot=False)
        if format.depth < 12:  # a table can then have the light of every value
            signal = signal._replace(fraction=12 - format.depth)
        parts = [full.converted(name, grid, signal.legal()) for name in names]

    side = Side(_between(run, _depth_after_light(kind, names)), color, OUTPUT)
    precision = stored(side.format.depth)
    alpha = full.read("A") if format.has_alpha and kind.premultiply else None
    # An untagged picture is sRGB, and untagged video is shown by BT.1886.
    transfer = color.transfer or (BT709 if kind.source.format.has_chroma else SRGB)
    made = dict(zip(names, _scaled(parts, alpha, transfer, precision, resampler), strict=True))
    if format.has_alpha:
        made["A"] = Converter(picture, side, resampler).converted("A", _OUTPUT_GRID, precision)
    return Picture(side, made)


def scaled_array(format: ArrayFormat, kind: Kind, resampler: Resampler) -> Stage:
    """Scale plain channels, which no formula mixes."""
    grid, size = kind.source.pixel_grid, format.dtype.itemsize
    precision = stored(8 * size) if format.dtype.kind == "u" else SINGLE if size == 4 else DOUBLE
    rows = Channels.filling(Read((), grid, format.channels, precision, 0, grid.y), grid)
    place = format.order.find("A")
    if not (kind.linear or (kind.premultiply and place >= 0)):
        return dense(resampler.resample(rows, _OUTPUT_GRID, precision)).stage
    transfer = SRGB if kind.linear else None
    if place < 0:
        return _scaled_group(rows, None, transfer, precision, resampler).stage
    alpha, colors = rows.only(place), [rows.only(n) for n in range(format.channels) if n != place]
    parts = _scaled(colors, alpha if kind.premultiply else None, transfer, precision, resampler)
    parts.insert(place, resampler.resample(alpha, _OUTPUT_GRID, precision))
    return packed(parts).stage


@cache
def _between(run: str, depth: int) -> PixelFormat:
    """Describe the picture between two phases."""
    return PixelFormat(f"{run} of {depth} bits", (run,), depth=depth)


def _depth_after_light(kind: Kind, names: str) -> int:
    """Go straight to the output's levels if nothing follows, and else keep enough bits beyond."""
    format, color, _ = kind.output
    is_alike = format.is_rgb == (names == "RGB") and not format.has_chroma and color.range == "full"
    if is_alike and not (kind.dithers or kind.maps_light):
        return format.depth
    return 12 if format.depth <= (8 if kind.dithers else 10) else 16


def _scaled(
    parts: Sequence[Channels],
    alpha: Channels | None,
    transfer: int | None,
    precision: Precision,
    resampler: Resampler,
) -> list[Channels]:
    """Scale single channels: together if they fill the same rows, and no alpha weighs them."""
    stage = parts[0].stage
    if not alpha and stage.channels == len(parts) and all(part.stage is stage for part in parts):
        whole = Channels.filling(stage, parts[0].grid)
        scaled = _scaled_group(whole, None, transfer, precision, resampler)
        return [scaled.only(part.offsets[0]) for part in parts]
    shares = alpha and transferred(alpha, NO_CURVE, SINGLE)
    alphas = shares and (shares.stage, resampler.resample(shares, _OUTPUT_GRID).stage)
    return [_scaled_group(part, alphas, transfer, precision, resampler) for part in parts]


def _scaled_group(
    channels: Channels,
    alphas: tuple[Stage, Stage] | None,
    transfer: int | None,
    precision: Precision,
    resampler: Resampler,
) -> Channels:
    """`alphas` weigh the channels: one is on their grid, and one on the output's."""
    to_light, to_signal = curves(transfer) if transfer else (NO_CURVE, NO_CURVE)
    light = transferred(channels, to_light, SINGLE)
    if alphas:
        light = Channels(Multiply((light.stage, alphas[0]), light.grid, 1, SINGLE), light.grid)
    light = resampler.resample(light, _OUTPUT_GRID)
    if alphas:
        light = Channels(Divide((light.stage, alphas[1]), light.grid, 1, SINGLE, 0), light.grid)
    return transferred(light, to_signal, precision)
