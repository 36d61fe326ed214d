"""The section on what scaling costs besides its kernels."""

import sys
from collections.abc import Callable
from functools import partial

import av
import numpy as np

from benchmarks.findings import Finding, findings_table
from benchmarks.frames import CYCLE_BYTES, frame_pairs, paint_waves
from benchmarks.jobs import CIF, FULL_HD, HD, NHD, UHD, Job, size_name
from benchmarks.markdown import figure, milliseconds
from benchmarks.section import Options
from benchmarks.timing import FULL, QUICK, Budget, Call, in_rotation, race
from scaler import Color, Frame, Scaler
from scaler.color import PQ

_GROWTH_SIZES = (NHD, HD, FULL_HD, (2560, 1440), UHD)


def report(options: Options) -> str:
    budget = QUICK if options.quick else FULL
    return findings_table(
        Finding(name, find(budget)) for name, find in _ROWS.items() if options.selects(name)
    )


def _build(format: str, budget: Budget) -> str:
    job = Job(CIF, FULL_HD, format)
    forgetters = [
        member.cache_clear
        for name, module in sys.modules.items()
        if name.startswith("scaler.")
        for member in vars(module).values()
        if hasattr(member, "cache_clear")
    ]

    def build_afresh() -> None:
        for forget in forgetters:
            forget()
        job.scaler()

    [seconds] = race({job: build_afresh}, budget).values()
    return f"{milliseconds(seconds)} ms"


def _call(format: str, budget: Budget, *, as_arrays: bool = False) -> str:
    """The whole call is timed, tiny kernel and all, so this is an upper bound."""
    job = Job((2, 2), (4, 4), format)
    [frames] = frame_pairs(job)
    source, output = (frame.planes[0] if as_arrays else frame for frame in frames)
    [seconds] = race({job: partial(job.scaler().scale, source, out=output)}, budget).values()
    return f"{figure(seconds * 1e6)} µs"


def _two_threads(budget: Budget) -> str:
    job = Job(UHD, FULL_HD, "yuv420p", "lanczos")
    [frames] = frame_pairs(job)
    calls = {threads: partial(job.scaler(threads=threads).scale, *frames) for threads in (1, 2)}
    one, two = race(calls, budget).values()
    return f"{one / two:.2f}× ({milliseconds(one)} ms to {milliseconds(two)} ms)"


def _tone_map(budget: Budget) -> str:
    source = Frame.empty(HD, "yuv420p10le", color=Color("bt2020", transfer=PQ, primaries=9))
    paint_waves(source)
    decoded, graph = source.to_av(), av.filter.Graph()
    graph.threads = 1
    tags = "out_transfer=bt709:out_primaries=bt709:out_color_matrix=bt709"
    graph.link_nodes(
        graph.add(
            "buffer",
            f"video_size=hd720:pix_fmt={source.format}:time_base=1:colorspace=bt2020nc:range=tv",
        ),
        graph.add("scale", f"{tags}:intent=perceptual:threads=1"),
        graph.add("format", "yuv420p"),
        graph.add("buffersink"),
    ).configure()

    def swscale() -> None:
        graph.push(decoded)
        graph.pull()

    swscale()  # the first takes seconds
    scale = Scaler(HD, HD, source.format, out_format="yuv420p", tone_map=True).scale
    ours, theirs = race({"ours": partial(scale, source), "theirs": swscale}, budget).values()
    return f"{milliseconds(ours)} ms, {theirs / ours:.2f}× swscale's perceptual intent"


def _growth(budget: Budget) -> str:
    """Frames cycle, or else the small ones would have the cache to thank."""
    calls: dict[tuple[int, int], Call] = {}
    for width, height in _GROWTH_SIZES:
        job = Job((width * 2 // 5, height * 2 // 5), (width, height), "yuv420p")
        scale, pairs = job.scaler().scale, frame_pairs(job, CYCLE_BYTES // len(_GROWTH_SIZES))
        calls |= in_rotation({job.size: [partial(scale, *pair) for pair in pairs]})
    seconds = np.array(list(race(calls, budget).values()))
    pixels = np.prod(_GROWTH_SIZES, axis=1)
    exponent = round(float(np.polyfit(np.log(pixels), np.log(seconds), 1)[0]), 2)
    each = zip(map(size_name, _GROWTH_SIZES), map(figure, seconds / pixels * 1e9), strict=True)
    return ", ".join(map(" ".join, each)) + f": time ∝ pixels^{exponent:.2f}"


_ROWS: dict[str, Callable[[Budget], str]] = {
    "The first `Scaler` of its kind, yuv420p": partial(_build, "yuv420p"),
    "The first `Scaler` of its kind, rgb24": partial(_build, "rgb24"),
    "Call `scale(out=…)` on a tiny yuv420p `Frame`": partial(_call, "yuv420p"),
    "Call `scale(out=…)` on a tiny rgb24 array": partial(_call, "rgb24", as_arrays=True),
    "Two threads against one, 2160p to 1080p Lanczos": _two_threads,
    "Tone-map 720p from PQ": _tone_map,
    "Growth: ns per output pixel, yuv420p enlarged 2.5×": _growth,
}
