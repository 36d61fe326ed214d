"""Checks that a contender draws the right picture, and measures how exactly."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.contender import Contender
from benchmarks.frames import components, frame_pairs, paint_waves, waves
from benchmarks.jobs import MATRIX, Job
from benchmarks.section import BenchmarkError
from scaler import Frame, pixel_format
from scaler.color import Siting
from tests import oracle

Levels = dict[str, NDArray[Any]]  # by component

# On the smooth picture, conventions and rough arithmetic stay under this many 8-bit levels.
_PLAINLY_WRONG = 16
_MARGIN = 1 / 20  # of each side; libraries differ in how they treat taps outside the picture
_SAMPLED_ROWS = 100  # all of them would take the oracle seconds at 2160p
# Libraries bring chroma to full size by different routes, which agree only where it is flat.
_FLAT_CHROMA = {"U": 110, "V": 145}

_axis = lru_cache(maxsize=8)(oracle.axis)


def check_pictures(job: Job, contenders: Sequence[Contender]) -> None:
    """Fail unless each contender turns smooth waves into the same waves, up to the very edges."""
    [(source, output)] = frame_pairs(job)
    paint_waves(source)
    drawn = components(output)
    if job.convert_to:
        expected = _to_rgb({name: waves(name, job.size[::-1]) for name in "YUV"})
    else:
        expected = {name: waves(name, samples.shape) for name, samples in drawn.items()}
    unit = np.float32(1 << (pixel_format(job.out_format).depth - 8))
    for contender in contenders:
        _draw(contender, source, output)
        error = _distance({name: samples / unit for name, samples in drawn.items()}, expected)
        if error > _PLAINLY_WRONG:
            raise BenchmarkError(f"{contender.name} is {error:.0f} levels wrong on {job.name}")


def is_plainly_wrong(job: Job, contender: Contender) -> bool:
    """Tell whether it draws smooth waves otherwise than we do, whose pictures the tests check."""
    [(source, output)] = frame_pairs(job)
    paint_waves(source)
    _draw(contender, source, output)
    theirs, ours = (
        {name: samples[::7].astype(np.float32) for name, samples in components(frame).items()}
        for frame in (output, job.scaler().scale(source))
    )
    format = pixel_format(job.out_format)
    unit = 1 << (format.depth + format.padding_bits - 8)
    return _distance(theirs, ours) > 2 * _PLAINLY_WRONG * unit  # ranges and matrices may differ


def largest_errors(job: Job, contenders: Sequence[Contender]) -> dict[Contender, float]:
    """Against float64, on noise, in levels of the output. Leaves out the incomparable."""
    [(source, output)] = frame_pairs(job)
    if job.convert_to:
        for name, level in _FLAT_CHROMA.items():
            components(source)[name].fill(level)
    comparable = [contender for contender in contenders if contender.is_comparable]
    exact = {siting: _exact(job, source, siting) for siting in {c.siting for c in comparable}}
    errors = {}
    for contender in comparable:
        _draw(contender, source, output)
        drawn = {
            name: samples[_rows(samples.shape[0]), _inner(samples.shape[1])]
            for name, samples in components(output).items()
        }
        errors[contender] = _distance(drawn, exact[contender.siting])
    return errors


def _draw(contender: Contender, source: Frame, output: Frame) -> None:
    for plane in output.planes:
        plane.fill(0)  # nobody passes on the strength of the previous picture
    contender.bind(source, output)()


def _distance(drawn: Levels, expected: Levels) -> float:
    return max(float(np.abs(drawn[name] - expected[name]).max()) for name in drawn)


def _exact(job: Job, source: Frame, siting: Siting | None) -> Levels:
    format = pixel_format(job.format)
    levels: Levels = {}
    for name, samples in components(source).items():
        if job.convert_to and name in _FLAT_CHROMA:
            levels[name] = np.full_like(levels["Y"], _FLAT_CHROMA[name])
            continue
        across, down = (
            _weights(job, axis, pitch, siting)
            for axis, pitch in enumerate(format.components[name].subsampling)
        )
        levels[name] = down[_rows(len(down))] @ samples @ across[_inner(len(across))].T
    return _to_rgb(levels) if job.convert_to else levels


def _weights(job: Job, axis: int, pitch: int, siting: Siting | None) -> NDArray[np.float64]:
    """The oracle's matrix for a component that has a sample every `pitch` pixels."""
    source, output = job.source_size[axis], job.size[axis]
    if siting is None or pitch == 1:
        return _axis(-(-source // pitch), -(-output // pitch), job.filter, job.antialias)
    is_cosited = siting == "left" and axis == 0
    site = Fraction(0 if is_cosited else pitch - 1, 2)
    return _axis(source, output, job.filter, job.antialias, pitch=pitch, site=site)


def _to_rgb(yuv: Levels) -> Levels:
    rgb = 255 * oracle.to_rgb(np.dstack([yuv[name] for name in "YUV"]), MATRIX, "limited", 8)
    return {name: rgb[..., index].astype(yuv["Y"].dtype) for index, name in enumerate("RGB")}


def _inner(length: int) -> slice:
    margin = int(length * _MARGIN)
    return slice(margin, length - margin)


def _rows(height: int) -> NDArray[np.intp]:
    """Chosen at random, since an even step could meet the same filter phase every time."""
    return np.random.default_rng(0).permutation(np.arange(height)[_inner(height)])[:_SAMPLED_ROWS]
