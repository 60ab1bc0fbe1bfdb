"""Where the descents of a fit have ended, and whether more of them are likely to find a better minimum."""

import math

import numpy as np

from mpiopt.results.descents import Descents
from mpiopt.results.uncertainty import SAME_IN_ERRORS
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.sample import Sample
from mpiopt.search.gauss_newton.descent import GaussNewtonDescent
from mpiopt.search.gauss_newton.tuning import SCHEDULE

RECENT = 50
"""A new minimum is compared with so many of the latest, so that a trial's cost stays level."""


class Ends:
    """The distinct minima that descents have converged to, and when the search last found anything."""

    def __init__(self, grid: Grid) -> None:
        self.minima: list[Sample] = []
        self._grid = grid
        self._trials = self._news_at = 0
        """The trials so far, and how many there were when a new minimum or a clearly lower cost last came."""
        self._record = math.inf

    def count_trial(self, sample: Sample, tie: float) -> None:
        """Take any trial that is done. Costs within `tie` of each other are the same."""
        self._trials += 1
        if sample.feasible and sample.value < self._record - tie:
            self._record, self._news_at = sample.value, self._trials

    def add(self, descent: GaussNewtonDescent, tie: float) -> None:
        """Take a descent that has converged."""
        end = descent.best
        # Descents end all over a plateau or a level valley, which is still one minimum.
        tie = max(tie, descent.tie)
        if tied := [other.x for other in self.minima[-RECENT:] if abs(other.value - end.value) <= tie]:
            near = SAME_IN_ERRORS * descent.jacobian.leeway(math.sqrt(descent.variance))
            near[self._grid.unordered] = 0.0
            if (np.abs(tied - end.x) <= near).all(axis=1).any():
                return
        elif end.value > self._record + tie:
            self._news_at = self._trials
        self.minima.append(end)

    def are_enough(self, descents: Descents, sound: bool) -> bool:
        """Tell whether a search with no budget should stop.

        Each descent that ended elsewhere is a sign of further basins, so more must then end at the best.
        Where they seldom do, it is enough that nothing new has appeared in the latter half of a long search.
        """
        quiet, elsewhere = self._trials - self._news_at, descents.ended - descents.at_best
        if sound and descents.at_best >= SCHEDULE.confirmations + math.log2(1 + elsewhere):
            return 4 * quiet >= self._news_at
        least = SCHEDULE.quiet_trials * self._grid.dimension * (1 if descents.at_best > 1 else 2)
        return quiet >= max(self._news_at, least)
