"""How this layer tells its caller what it finds, and lets the caller interrupt it."""

from collections.abc import Callable
from typing import NamedTuple

from pipeline.core.logs import Log


class Report(NamedTuple):
    label: str  # names the input in messages
    log: Log
    on_damage: Callable[[], object] = lambda: None
    on_wait: Callable[[], object] = lambda: None  # it may raise, to end the wait

    def damage(self, template: str, why: str) -> None:
        self.on_damage()
        self.log.warning(template, self.label, why)
