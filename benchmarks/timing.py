"""Times calls in interleaved rounds, so that a machine's changing mood falls on all alike."""

import gc
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from operator import truediv
from statistics import geometric_mean, median
from time import perf_counter
from typing import NamedTuple, TypeVar

Call = Callable[[], object]
Key = TypeVar("Key")

_TURN_SECONDS = 0.005


class Budget(NamedTuple):
    """Rounds go on until both are used up."""

    seconds: float
    rounds: int


FULL = Budget(seconds=1.2, rounds=7)
QUICK = Budget(seconds=0.25, rounds=3)


def race(
    calls: Mapping[Key, Call], budget: Budget, clock: Callable[[], float] = perf_counter
) -> dict[Key, float]:
    """The seconds that each call takes in a typical round."""
    turns: dict[Key, list[float]] = {key: [] for key in calls}
    order, shuffle = list(calls), random.Random(0).shuffle
    deadline, rounds = perf_counter() + budget.seconds, 0
    with _collector_paused():
        while rounds < budget.rounds or perf_counter() < deadline:
            shuffle(order)  # so that nobody always inherits the same neighbour's clock speed
            for key in order:
                turns[key].append(_turn(calls[key], clock))
            rounds += 1
    # A shared machine's speed jumps between rounds, so each is first scaled to the median one.
    paces = [geometric_mean(times) for times in zip(*turns.values(), strict=True)]
    return {key: median(map(truediv, times, paces)) * median(paces) for key, times in turns.items()}


def in_rotation(calls: Mapping[Key, Sequence[Call]]) -> dict[Key, Call]:
    """Calls that step through their sequences. They share one position, so that if item i of
    each works on frame i, nobody finds a frame that another has just brought into the cache."""
    position = count()

    def rotating(sequence: Sequence[Call]) -> Call:
        return lambda: sequence[next(position) % len(sequence)]()

    return {key: rotating(sequence) for key, sequence in calls.items()}


def _turn(call: Call, clock: Callable[[], float]) -> float:
    times: list[float] = []
    deadline = (end := clock()) + _TURN_SECONDS
    while end < deadline or not times:
        start = clock()
        call()
        end = clock()
        times.append(end - start)
    # The first half lets the caches and the clock speed settle.
    return median(times[len(times) // 2 :])


@contextmanager
def _collector_paused() -> Iterator[None]:
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
