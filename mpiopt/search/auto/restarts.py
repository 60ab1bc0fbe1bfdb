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
    """Restarts CMA-ES from the best sample, wide and narrow in turn, with growing populations."""

    def __init__(self, grid: Grid, descents: QuadraticDescents, rng: np.random.Generator) -> None:
        self._grid, self._descents, self._rng = grid, descents, rng
        self._run: Evolution | None = None
        self._runs = 0
        self._fruitless = 0  # Runs in a row that set no record, or -1 if the present run has set one.
        self._polished_at_width = 0.0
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
        favoured = 0.0
        if self._rough or self._fruitless < 0:
            favoured = EVOLUTION.favoured_share * EVOLUTION.fade ** (2 * max(self._fruitless, 0))
        return float(max(share * EVOLUTION.fade ** min(self._fruitless, EVOLUTION.most_fades), favoured))

    def offer(self, best: Sample) -> Request | None:
        """Return the next point, unless the first descent is still doing well or too many are out."""
        leader, run, n = self._descents.leader, self._run, len(self._grid.ordered)
        if leader is None or not n or not (run or leader.finished or leader.roughness.rough):
            return None
        self._rough = leader.roughness.rough or (self._rough and not leader.finished)
        if run is None or run.finished or self._descent_takes_over(run, best):
            self._fruitless += run is not None
            size = int(4 + 3 * math.log(n)) * 2 ** min(self._runs // 2, EVOLUTION.most_doublings)
            run = self._run = Evolution(
                self._grid,
                best.x,
                EVOLUTION.narrow_start if self._runs % 2 else EVOLUTION.wide_start,
                size,
                self._rng,
            )
            self._runs += 1
            self._polished_at_width = run.width
        if run.pending >= EVOLUTION.generations_out * run.size:
            return None
        return Request(run.ask()).then(lambda draw: run.tell(draw.sample))

    def claims(self, best: Sample) -> bool:
        """Return whether a new best sample is the present run's. If so, it may be handed to the leader.

        A run sets many records in a row, so only one is polished for each decade by which it narrows.
        """
        run = self._run
        if run is None or run.best is not best:
            return False
        if run.width > EVOLUTION.last_digits_width:
            self._fruitless = -1
        if run.finished or run.width < EVOLUTION.polish_after_narrowing * self._polished_at_width:
            self._polished_at_width = run.width
            self._descents.lead_from(best, max(run.width, 1e-9))
        return True

    def _descent_takes_over(self, run: Evolution, best: Sample) -> bool:
        """Return whether a run has narrowed down on a smooth basin, where a descent does better."""
        if run.best is None or run.best is best or run.width > EVOLUTION.hand_over_width or self._rough:
            return False
        if not run.best.followed:
            self._descents.scout_from(run.best, run.width)
        return True
