"""The section that sets our kernels beside their peers."""

from collections.abc import Iterator

from tqdm import tqdm

from benchmarks import baselines, docs, peers
from benchmarks.chart import Bar, bar_chart
from benchmarks.jobs import HEADLINE, JOBS
from benchmarks.markdown import milliseconds, paragraphs, table
from benchmarks.measurement import BACKENDS, Measurement, measure
from benchmarks.section import Options
from benchmarks.timing import FULL, QUICK

_CHART = "speed.svg"
_CHART_TITLE = "352×288 to 1920×1080: milliseconds a frame, one thread, caches warm"
_CHART_KEY = "Each panel has its own scale. × is speed as a multiple of the fastest peer's."


def report(options: Options) -> str:
    jobs = [job for job in JOBS if options.selects(job.name)]
    if not jobs:
        return ""
    budget = QUICK if options.quick else FULL
    progress = tqdm(jobs, unit="job", leave=False, disable=None)
    results = [measure(job, budget, with_errors=not options.quick) for job in progress]
    summary, details = _summary(results), _details(results)
    if not options.is_full:
        return paragraphs(*_absences(), summary, table(docs.Figures._fields, details, "<<>>>"))
    docs.write_file(_CHART, chart(results))
    docs.write_figures("kernels", details)
    return paragraphs(*_absences(), summary)


def chart(results: list[Measurement]) -> str:
    panels = {
        f"{result.job.format}, {result.job.filter}": list(_bars(result))
        for result in results
        if result.job in HEADLINE
    }
    return bar_chart(_CHART_TITLE, _CHART_KEY, panels)


def _bars(result: Measurement) -> Iterator[Bar]:
    for ours in result.ours:
        lead = f"{result.lead(ours, result.warm):.2f}×" if result.peers else ""
        yield Bar(ours.name, result.warm[ours] * 1e3, lead, is_ours=True)
    for library in peers.NAMES:
        if times := [result.warm[peer] for peer in result.peers if peer.library == library]:
            yield Bar(library, min(times) * 1e3)


def _absences() -> Iterator[str]:
    for name, reason in peers.MISSING.items():
        yield f"**{name} is missing**, so no ratio takes it into account: {reason}"
    if not baselines.COMPILER:
        yield "**The textbook loops are missing**: there is no `cc`."


def _summary(results: list[Measurement]) -> str:
    header = ["Job", f"Ours on {BACKENDS[0]}, ms", "Fastest peer", *BACKENDS]
    return table(header, map(_summary_row, results), "<><" + ">" * len(BACKENDS))


def _summary_row(result: Measurement) -> list[str]:
    row = [result.job.name, milliseconds(result.warm[result.ours[0]])]
    if not result.peers:
        return [*row, "none", *[""] * len(BACKENDS)]
    leads = (
        f"{result.lead(ours, result.warm):.2f} / {result.lead(ours, result.cycling):.2f}"
        for ours in result.ours
    )
    return [*row, result.fastest_peer(result.warm).library, *leads]


def _details(results: list[Measurement]) -> list[docs.Figures]:
    return [
        docs.Figures(
            result.job.name,
            contender.name,
            milliseconds(result.warm[contender]),
            milliseconds(result.cycling[contender]),
            f"{result.errors[contender]:.2f}" if contender in result.errors else "",
        )
        for result in results
        for contender in result.warm
    ]
