"""A list of points that a solver hands out in place of its search's."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from mpiopt.box.space import Coordinates
from mpiopt.results.history import Ledger
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.results.result import Ending, Status, Summary
from mpiopt.results.trial import LISTED, Trial
from mpiopt.results.vectors import LostVector
from mpiopt.solver.solver import Solver

_STRIDE = (math.sqrt(5) - 1) / 2
"""Steps of this share of a list spread evenly over it."""


class PointList:
    """A point that the history has is not run again. If the model is noisy, each mention is a new draw."""

    def __init__(self, solver: Solver, points: Sequence[Coordinates]) -> None:
        self._solver, self._points = solver, [solver.space.rounded(x) for x in points]
        self._keys = [solver.space.key(*x) for x in self._points]
        self._distinct = set(self._keys)
        self._left: deque[Coordinates] | None = None
        solver.ask_instead = self.ask

    @property
    def total(self) -> int:
        """The most evaluations that there will have been at the end."""
        return self._solver.count + len(self._missing()) * max(1, len(self._solver.task.experiments))

    def ask(self) -> Trial | None:
        """Return the next point that is neither in the history nor out."""
        if self._left is None:
            self._left = deque(self._missing())
        if 0 < self._solver.ledger.breakdowns == self._solver.ledger.count:
            # A grid may begin in a corner where the model fails, which must not pass for a broken set-up.
            self._left.rotate(round(_STRIDE * len(self._left)))
        if self._left:
            return self._solver.adopt(self._left.popleft(), LISTED, again=True)
        if self._solver.task.experiments and not self._solver.pending:
            self._predict()
        return None

    def sum_up(self, summary: Summary, otherwise: Ending) -> None:
        """Give a summary a row for each point, and the ending `otherwise` if some have not been run."""
        solver, rows, predicted = self._solver, self._rows(), self._predict()
        source, ledger = solver.ledger, Ledger(solver.space, solver.task.maximize)
        made, outputs = source.history(), np.full((len(rows), source.output_count), math.nan)
        workers, starts, ends = made.worker, made.start, made.end
        for position, (key, row) in enumerate(zip(self._keys, rows, strict=True)):
            if row is None:
                ledger.append(key, Outcome(cause=Cause.CANCELLED, message="not evaluated yet"), 0, 0.0, 0.0)
                continue
            outcome = source.outcome(row)
            ledger.append(key, outcome, workers[row], starts[row], ends[row] - starts[row], source.stage(row))
            if outcome.outputs is not None:
                with suppress(LostVector):
                    outputs[position] = np.asarray(outcome.outputs)
        summary.listed = ledger.history(summary.history._measurements)
        summary.listed._limits, summary.listed._outputs = summary.history._limits, outputs
        if None not in rows and predicted:
            summary.ending = Ending(
                Status.EXHAUSTED, f"Evaluated every point of the list, {len(rows)} in all."
            )
        elif summary.ending.status is not Status.FAILED:
            left = rows.count(None) or "the predictions"
            summary.ending = Ending(
                otherwise.status, f"{otherwise.message} Of {len(rows)} points, {left} are left."
            )

    def _predict(self) -> bool:
        """Have the predictions run wherever the model has worked. Tell whether all have been."""
        pairs = zip(self._points, self._rows(), strict=True)
        working = [x for x, row in pairs if row is not None and self._solver.ledger.outcome(row).has_value]
        return all([self._solver.predict(x) for x in working])  # noqa: C419, as each call is needed

    def _rows(self) -> list[int | None]:
        """Return the row of the history that answers each point."""
        solver, rows = self._solver, defaultdict(list)
        for row in range(solver.ledger.count):
            key = solver.space.key(*solver.ledger.point(row))
            if key in self._distinct and isinstance(solver.evaluations.seen.get(key), int):
                rows[key].append(row)
        if not solver.task.noisy:
            return [rows[key][-1] if rows[key] else None for key in self._keys]
        return [rows[key].pop(0) if rows[key] else None for key in self._keys]

    def _missing(self) -> list[Coordinates]:
        solver, missing = self._solver, []
        out = Counter(solver.space.key(*x) for x in solver.evaluations.points_out())
        for x, key, row in zip(self._points, self._keys, self._rows(), strict=True):
            if row is None and not out[key]:
                missing.append(x)
                out[key] = not solver.task.noisy
            elif row is None and solver.task.noisy:
                out[key] -= 1
        return missing
