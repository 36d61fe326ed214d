"""Draws panels of horizontal bars as SVG."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from itertools import zip_longest
from typing import NamedTuple

from benchmarks.markdown import figure

# Mid-tones, because an image cannot tell whether the page behind it is light or dark.
_STYLE = (
    "text{font:13px system-ui,sans-serif;fill:#737c87}"
    "rect{fill:#737c87;opacity:.55}"
    ".ours{fill:#2b7de9;opacity:1;font-weight:600}"
    ".heading{font-size:14px;font-weight:700}"
    ".title{font-size:17px;font-weight:700}"
)
_MARGIN, _HEADER = 16, 80
_PANEL_WIDTH, _PANEL_GAP = 440, 20
_LABEL_WIDTH, _LONGEST_BAR = 150, 230
_LINE, _BAR_HEIGHT = 20, 13


class Bar(NamedTuple):
    label: str
    value: float
    note: str = ""
    is_ours: bool = False


def bar_chart(title: str, subtitle: str, panels: Mapping[str, Sequence[Bar]]) -> str:
    """Panels go two abreast. Each is scaled to its longest bar."""
    shapes = [_text(_MARGIN, 26, title, "title"), _text(_MARGIN, 46, subtitle)]
    headings, y = list(panels), _HEADER
    for row in zip_longest(headings[::2], headings[1::2]):
        for column, heading in enumerate(filter(None, row)):
            shapes += _panel(_MARGIN + column * _PANEL_WIDTH, y, heading, panels[heading])
        y += _LINE * (1 + max(len(panels.get(heading, ())) for heading in row)) + _PANEL_GAP
    width, height = 2 * (_MARGIN + _PANEL_WIDTH), y - _PANEL_GAP
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
            f'viewBox="0 0 {width} {height}" role="img">',
            f"<title>{escape(title)}</title>",
            f"<style>{_STYLE}</style>",
            *shapes,
            "</svg>\n",
        ]
    )


def _panel(x: int, y: int, heading: str, bars: Sequence[Bar]) -> Iterator[str]:
    yield _text(x, y, heading, "heading")
    left, longest = x + _LABEL_WIDTH, max(bar.value for bar in bars)
    for bar in bars:
        y += _LINE
        kind = "ours" if bar.is_ours else "peer"
        length = _LONGEST_BAR * bar.value / longest
        # A note after a long bar would run into the next panel.
        note = f" · {bar.note}" if bar.note and length < _LONGEST_BAR * 0.8 else ""
        yield _text(x, y, bar.label, kind)
        yield (
            f'<rect class="{kind}" x="{left}" y="{y - _BAR_HEIGHT + 2}" '
            f'width="{length:.1f}" height="{_BAR_HEIGHT}" rx="2"/>'
        )
        yield _text(left + length + 6, y, figure(bar.value) + note, kind)


def _text(x: float, y: float, words: str, kind: str = "plain") -> str:
    return f'<text class="{kind}" x="{x:.0f}" y="{y:.0f}">{escape(words)}</text>'
