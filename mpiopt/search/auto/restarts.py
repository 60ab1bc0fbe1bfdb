"""When runs of the evolution strategy start and end, and what share of the trials they deserve."""

import math

import numpy as np

from mpiopt.search.auto.evolution import Evolution
from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.multistart import Multistart
from mpiopt.search.auto.sample import Offer, Sample

WIDE = 0.15
NARROW = 0.02
LATE = 0.005
"""On smooth ground a run that holds no record ends at this width."""
FINE = 1e-4
"""Below this width a run only adds digits, which is less urgent."""

# Shares of the trials: in two variables, at most in many, and on rough ground or after a record.
BASE = 0.07
MOST = 3.0
EAGER = 10.0
FADE = 0.5
"""The factor for each run in a row that set no record. Eagerness fades by its square."""


class Restarts:
    """Runs one evolution after another from the best sample, wide and narrow in turn, with growing broods."""

    def __init__(self, grid: Grid, descents: Multistart, rng: np.random.Generator) -> None:
        self._grid, self._descents, self._rng = grid, descents, rng
        self._run: Evolution | None = None
        self._runs = self._fruitless = 0
        self._handed = self._height = 0.0
        self._rough = False

    def share(self) -> float:
        """Return a share that is large in many variables, on rough ground, and while runs set records."""
        share = min(BASE * (self._grid.dimension / 2) ** 2, MOST)
        eager = EAGER * FADE ** (2 * max(self._fruitless, 0)) if self._rough or self._fruitless < 0 else 0.0
        if self._run and self._run.width < FINE:
            eager /= 4
        return float(max(share * FADE ** min(self._fruitless, 2), eager))

    def offer(self, best: Sample) -> Offer | None:
        """Return the next point, unless the first descent is still doing well or too many are out."""
        leader, run, n = self._descents.leader, self._run, len(self._grid.ordered)
        if leader is None or not n or not (run or leader.finished or leader.roughness.rough):
            return None
        self._rough = leader.roughness.rough or (self._rough and not leader.finished)
        if run is None or run.finished or self._is_late(run, best):
            self._fruitless += run is not None
            size = int(4 + 3 * math.log(n)) * 2 ** min(self._runs // 2, 4)
            run = self._run = Evolution(
                self._grid, best.x, NARROW if self._runs % 2 else WIDE, size, self._rng
            )
            self._runs += 1
            self._handed, self._height = run.width, 0.0
        return (run.ask(), run.tell) if run.pending < 2 * run.size else None

    def claims(self, best: Sample) -> bool:
        """Return whether a new best sample is the present run's, and if it is time have it polished.

        A run sets many records in a row, so only one is polished for each decade by which it narrows.
        """
        run = self._run
        if run is None or run.best is not best:
            return False
        if run.width > FINE:
            self._fruitless = -1  # The end of this run makes it 0.
        if run.finished or run.width < 0.1 * self._handed:
            self._handed = run.width
            self._descents.lead_from(best, max(run.width, 1e-9))
        return True

    def _is_late(self, run: Evolution, best: Sample) -> bool:
        """Return whether a run has narrowed down on a smooth basin, where a descent does better."""
        if run.best is None or run.middle is None or run.best is best or run.middle.index != best.index:
            return False
        # The leader may be wrong about the ground. On smooth ground values close in faster than at a kink.
        height = (run.middle.value - best.value) / max(run.width, 1e-12) ** 1.6
        if run.width > 10 * LATE or not self._height:
            self._height = height
        if run.width > LATE or (self._rough and height >= self._height):
            return False
        if not run.best.followed:
            self._descents.scout_from(run.best, run.width)
        return True
