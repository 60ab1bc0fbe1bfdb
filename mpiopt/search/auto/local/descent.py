"""A local descent by quadratic models in a trust region, as an ask/tell state machine."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.local.region import Region
from mpiopt.search.auto.local.roughness import RoughnessTest
from mpiopt.search.auto.local.tuning import DESCENT, SPECULATION
from mpiopt.search.auto.sample import Array, Axes, Sample


@dataclass(slots=True, eq=False)
class Move:
    """A step from `start` with the gain that the models expect, or a probe that expects none.

    `length` is in radii of the region, whose radius was `radius` when `told` results had come in.
    """

    start: Sample
    length: float = 0.0
    gain: float = 0.0
    radius: float = 0.0
    told: int = 0


class Descent:
    """Goes downhill from a sample, reusing the samples around it.

    A lone worker gets the models' best step, and after a poor one probes in the directions that the samples
    leave unknown. Further workers get points around the end of that step, and a new step goes out whenever
    enough of those are back.

    Attributes
    ----------
    size
        How far the region reaches along any axis of the cube.
    streak
        The number of poor steps in a row.
    pinned
        Whether it was told which axes to move along.
    marked, ended
        For the owner: the last centre that it noted, and whether it has taken the result.
    """

    def __init__(
        self,
        grid: Grid,
        start: Sample,
        radius: float,
        known: list[Sample],
        rng: np.random.Generator,
        axes: Axes | None = None,
    ) -> None:
        self.best = self.marked = start
        self.trials = self.pending = self.streak = 0
        self.roughness = RoughnessTest()
        self.size = radius
        self.pinned = axes is not None
        self.finished = self.ended = False
        self._grid, self._rng = grid, rng
        self._history: deque[Sample] = deque([start], maxlen=2 * grid.dimension + 4)
        self._open(grid.movable(start.x, 2 * radius) if axes is None else axes, known)

    def _open(self, axes: Axes, known: list[Sample]) -> None:
        """Begin with a round region over some axes."""
        self._awaited: list[Move] = []
        self._idle = self._fitted = 0
        self._probed = False
        self._aim = self.best.x
        if not len(axes):
            self.finished, self.size = True, 0.0
            return
        self._region = Region(self._grid, self.best, axes, self.size)
        for sample in known:
            if sample is not self.best:
                self._region.take(sample)
        self._probes = self._region.gaps()

    @property
    def gain(self) -> float:
        """How far the value fell over the last few trials."""
        old = self._history[0]
        if old.index < self.best.index or len(self._history) < (self._history.maxlen or 0):
            return math.inf
        return old.value - self.best.value

    def ask(self) -> tuple[Array, Move] | None:
        """Return a point that a single worker would need too, or None while waiting or once finished."""
        while not self.finished:
            if self._probes:
                self._awaited.append(Move(self.best))
                return self._send(
                    self._region.point(self._region.probe(self._probes.pop(0))), self._awaited[-1]
                )
            if self._awaited:
                return None
            if asked := self._step():
                return asked
            if sum(sample.rank == self.best.rank for sample in self._region.samples) > DESCENT.flat_samples:
                self.roughness.note_flat(self.size)
            self._idle += not self._region.is_blind
            self.finished = self._idle > DESCENT.most_idle_fits
            self._retreat(DESCENT.collapse_factor)
        return None

    def speculate(self) -> tuple[Array, Move] | None:
        """Return a point that is of use only because a worker is free, unless too many are out."""
        if self.finished or not self._awaited or self.size < SPECULATION.one_worker_below_radius:
            return None
        region, n = self._region, self._region.dimension
        if self.pending > n * (n + 3) / 2 + 2:
            return None
        enough = max(2, SPECULATION.refit_results_per_variable * n)
        if self._told - self._fitted >= enough and (asked := self._step()):
            return asked
        aim = region.step_to(self._aim)
        direction = self._rng.standard_normal(n)
        under_way = max(math.sqrt(aim @ aim), SPECULATION.shortest_spread_step)
        length = SPECULATION.spread * under_way if self._fitted else 1.0
        step = aim + direction * (length / math.sqrt(direction @ direction))
        return self._send(region.point(step), Move(self.best))

    def tell(self, move: Move, sample: Sample) -> None:
        """Take the sample for a move."""
        self.pending -= 1
        improved = sample.rank < self.best.rank
        if improved:
            self.best = sample
        self._history.append(self.best)
        if self.finished:
            return
        awaited = move in self._awaited
        if awaited:
            self._awaited.remove(move)
            if move.gain and self.best.index:
                self._region.check(sample)
        self._region.take(sample)
        if improved:
            self._region.move(sample)
        if awaited and move.gain:
            self._judge(move, sample)

    def adopt(self, sample: Sample) -> bool:
        """Go on from a better sample found elsewhere, if it is near enough for the models to be of use."""
        if self.finished or not self._region.holds(sample, DESCENT.adopt_within):
            return False
        self.best, sample.followed = sample, True
        self._region.take(sample)
        self._region.move(sample)
        return True

    @property
    def _told(self) -> int:
        return self.trials - self.pending

    def _step(self) -> tuple[Array, Move] | None:
        """Return the models' best step, unless its gain would be lost in rounding."""
        region, self._fitted = self._region, self._told
        region.fit()
        step, gain = region.best_step()
        length = math.sqrt(step @ step)
        if not (gain > 2e-16 * abs(self.best.value) and length > 1e-6):
            return None
        self._awaited.append(Move(self.best, length, gain, region.radius, self._told))
        self._aim = region.point(step)
        region.reshape()
        return self._send(self._aim, self._awaited[-1])

    def _judge(self, move: Move, sample: Sample) -> None:
        """Set the size of the region by how much of the expected gain a step brought."""
        start, since = move.start, move.radius / self._region.radius
        if sample.index == start.index:
            ratio = (start.value - sample.value) / move.gain
        else:
            ratio = 1.0 if sample.index > start.index else -1.0
        if ratio > DESCENT.fair_ratio:
            self._idle, self._probed, self.streak = 0, False, 0
            if ratio > DESCENT.good_ratio:
                self._resize(since * max(DESCENT.least_factor, DESCENT.growth * move.length))
            else:
                self._resize(since * max(DESCENT.shrinkage, move.length))
        else:
            # Shrinking slowly lets a lone worker gather samples at this scale. Many workers have them.
            informed = self._told - move.told > self._region.dimension
            self.roughness.note_miss(start, sample, move.gain, move.radius)
            self.streak += 1
            lost = self.streak > DESCENT.poor_steps_per_variable * (self._region.dimension + 2)
            shrinkage = DESCENT.informed_shrinkage if informed else DESCENT.shrinkage
            factor = max(DESCENT.least_factor, shrinkage * move.length)
            self._retreat(since * (DESCENT.collapse_factor if lost else factor))

    def _retreat(self, factor: float) -> None:
        """After a poor step, probe any directions that the samples leave unknown, or else shrink."""
        covered = self._probed or self.pending >= self._region.dimension
        self._probes = [] if covered else self._region.gaps()
        self._probed = bool(self._probes)
        if not self._probes:
            self._resize(factor)

    def _resize(self, factor: float) -> None:
        region = self._region
        region.scale(factor)
        self.size = max(region.extents.tolist())
        self.finished |= self.size < DESCENT.smallest_radius
        if len(self._grid.discrete) or len(self._grid.rounded):
            movable = region.extents >= 0.5 * self._grid.spacing_at(self.best.x)[region.axes]
            if not movable.all():
                self._open(region.axes[movable], region.samples)

    def _send(self, x: Array, move: Move) -> tuple[Array, Move]:
        self.trials += 1
        self.pending += 1
        return x, move
