"""Lowering the worst violation, for as long as no feasible point is known."""

import numpy as np

from mpiopt.results.outcome import Outcome
from mpiopt.search.auto.tuning import STARTS
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.request import Request
from mpiopt.search.core.sample import Sample
from mpiopt.search.quadratic.descent import QuadraticDescent


class FeasibilityDescent:
    """A descent on the largest of the constraints that come with the objective.

    The index method meets constraints one after another. If they conflict, it leaves all the violation to the
    last, and that is seldom the least violating point.
    """

    def __init__(self, grid: Grid, rng: np.random.Generator) -> None:
        self._grid, self._rng = grid, rng
        self._least: Sample | None = None
        self._descent: QuadraticDescent | None = None

    def note(self, sample: Sample) -> None:
        """Take any infeasible sample."""
        worst = _worst(sample)
        if worst.values and (self._least is None or worst.rank < self._least.rank):
            self._least = worst

    def offer(self, best: Sample) -> Request | None:
        """Return the next point, while no sample is feasible and one has all its constraints."""
        least, descent = self._least, self._descent
        if best.feasible or least is None:
            return None
        if descent is None or (least.rank < descent.best.rank and not descent.adopt(least)):
            descent = self._descent = QuadraticDescent(
                self._grid, least, STARTS.longest_first_radius, [], self._rng
            )
        move = descent.ask()
        return move and move.then(lambda _: descent.take(move, _worst(move.sample)))


def _worst(sample: Sample) -> Sample:
    """Return the point with its largest constraint as the objective, or as failed if some are missing."""
    worst = Sample(sample.x)
    if sample.complete and len(sample.values) > 1:
        worst.record(Outcome(max(sample.values[:-1])))
    return worst
