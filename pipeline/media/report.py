"""How this layer tells its caller what it finds, and lets the caller interrupt it."""

from collections.abc import Callable
from logging import CRITICAL, Logger
from typing import NamedTuple

from pipeline.core.logs import Log


class Report(NamedTuple):
    """How the media layer tells its caller of warnings, damage and waits."""

    label: str  # names the input in messages
    log: Log
    on_damage: Callable[[], object] = lambda: None
    on_wait: Callable[[], object] = lambda: None  # it may raise, to end the wait

    def damage(self, template: str, why: str) -> None:
        self.on_damage()
        self.log.warning(template, self.label, why)


def quiet_report(label: str) -> Report:
    """Make a report that nobody hears, for work whose findings have been reported before."""
    return Report(label, Log(logger=Logger("quiet", CRITICAL)))
