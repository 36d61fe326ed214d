"""Plans once for each kind of job, so that a new size costs only its tables."""

from functools import lru_cache
from typing import NamedTuple

from scaler.backend import Plan, Program, load_backend
from scaler.formats import RowLayout
from scaler.plan.kind import Kind
from scaler.plan.lattices import OUTPUT, SOURCE, Grid, Lattices
from scaler.plan.planner import plan
from scaler.plan.resampling import Move, find_move


class _Known(NamedTuple):
    """The planner learns of a geometry only by asking for moves. Equal answers give equal plans."""

    asked: tuple[tuple[Grid, Grid], ...]
    plans: dict[tuple[Move, ...], Plan]


class Plans:
    """Those of one kind of job, which are few. It may be called from several threads at once."""

    def __init__(self, kind: Kind, backend: str) -> None:
        self.kind, self._backend = kind, load_backend(backend, kind.sampling)
        self._known = {growth: _Known((), {}) for growth in (-1, 0, 1)}

    def program(self, lattices: Lattices, source_rows: RowLayout, rows: RowLayout) -> Program:
        across, down = lattices
        before, after = (
            across[SOURCE].length * down[SOURCE].length,
            across[OUTPUT].length * down[OUTPUT].length,
        )
        growth, tables = (after > before) - (after < before), self._backend.tables(lattices)
        asked, plans = self._known[growth]
        moves = [find_move(tables.taps, lattices, *grids) for grids in asked]
        if not (found := plans.get(tuple(moves))):
            answers = dict(zip(asked, moves, strict=True))

            def ask(*grids: Grid) -> Move:
                return answers.setdefault(
                    (grids[0], grids[1]), find_move(tables.taps, lattices, *grids)
                )

            found = self._backend.compile(plan(self.kind, growth, ask))
            if len(answers) > len(asked):
                self._known[growth] = _Known(tuple(answers), plans := {})
            plans[tuple(answers.values())] = found
        return found.bind(tables, source_rows, rows)


plans_for = lru_cache(maxsize=64)(Plans)
