"""When runs of the evolution strategy start and end, and what share of the trials they deserve."""

import math

import numpy as np

from mpiopt.search.auto.descents import QuadraticDescents
from mpiopt.search.auto.evolution import Evolution
from mpiopt.search.auto.tuning import EVOLUTION
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.request import Request
from mpiopt.search.core.sample import Sample


class Restarts:
    """Restarts CMA-ES from the best sample, with growing populations."""

    def __init__(self, grid: Grid, descents: QuadraticDescents, rng: np.random.Generator) -> None:
        self._grid, self._descents, self._rng = grid, descents, rng
        self._run: Evolution | None = None
        self._runs = 0
        self._fruitless = 0  # Runs in a row that set no record, or -1 if the present run has set one.
        self._rough = False

    def share(self) -> float:
        """Return a share that is large in many variables, on rough ground, and while runs set records.

        Otherwise it falls as draws turn out infeasible, since descents follow constraints far better.
        """
        share = min(
            EVOLUTION.share_in_two_variables * (self._grid.dimension / 2) ** 2, EVOLUTION.largest_share
        )
        if run := self._run:
            share *= (run.feasible + 1) / (run.trials + 1)
        if self._rough or self._fruitless < 0:
            share = max(share, EVOLUTION.favoured_share * EVOLUTION.fade ** max(self._fruitless, 0))
        return share

    def offer(self, best: Sample) -> Request | None:
        """Return the next point, unless the first descent is still doing well or too many are out."""
        leader, run, n = self._descents.leader, self._run, len(self._grid.ordered)
        if leader is None or not n or not (run or leader.finished or leader.roughness.rough):
            return None
        self._rough = leader.roughness.rough or (self._rough and not leader.finished)
        if run is None or run.finished:
            self._fruitless += run is not None
            size = int(4 + 3 * math.log(n)) * 2 ** min(self._runs // 2, EVOLUTION.most_doublings)
            run = self._run = Evolution(self._grid, best.x, EVOLUTION.first_width, size, self._rng)
            self._runs += 1
        if run.pending >= EVOLUTION.generations_out * run.size:
            return None
        return Request(run.ask()).then(lambda draw: run.tell(draw.sample))

    def claims(self, best: Sample) -> bool:
        """Tell whether a new best sample is the present run's, which the leader gets once the run ends."""
        run = self._run
        if run is None or run.best is not best:
            return False
        self._fruitless = -1
        if run.finished:
            self._descents.lead_from(best, max(run.width, 1e-9))
        return True
