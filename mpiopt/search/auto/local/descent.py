"""A local descent by quadratic models in a trust region, as an ask/tell state machine."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.local.region import Region
from mpiopt.search.auto.local.roughness import RoughnessTest
from mpiopt.search.auto.sample import Array, Axes, Sample

SMALLEST = 1e-14

# A step's gain, over the expected one, from which it counts as fair and as good.
FAIR = 0.1
GOOD = 0.6

# The next radius is a multiple of the step's length, but at least DROP times the last radius.
GROW = 2.0
SHRINK = 0.8
SHRINK_INFORMED = 0.5
DROP = 0.45
PATIENCE = 2.0
"""After so many poor steps in a row for each variable, the radius falls by decades."""

# For free workers.
BOLD = 2.5
"""The length of one longer step, as a multiple of the step under way."""
SPREAD = 0.5
"""The distance of the other points from the end of that step, likewise."""
NEWS = 0.75
"""The results, for each variable, that are worth a new step before the last is back."""
CROWDED, ALONE = 1e-3, 1e-5
"""Below these sizes there is too little left to gain for more workers than variables, and for any."""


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
    leave unknown. Further workers get a longer step and points around it, and a new step goes out whenever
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
        self._open(grid.movable(2 * radius) if axes is None else axes, known)

    def _open(self, axes: Axes, known: list[Sample]) -> None:
        """Begin with a round region over some axes."""
        self._awaited: list[Move] = []
        self._idle = self._fitted = 0
        self._probed = self._bold = False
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
            if sum(sample.rank == self.best.rank for sample in self._region.samples) > 2:
                self.roughness.note_flat(self.size)
            self._idle += 1
            self.finished = self._idle > 3
            self._retreat(0.1)
        return None

    def speculate(self) -> tuple[Array, Move] | None:
        """Return a point that is of use only because a worker is free, unless too many are out."""
        if self.finished or not self._awaited or self.size < ALONE:
            return None
        region, n = self._region, self._region.dimension
        if self.pending > (n * (n + 3) / 2 + 2 if self.size > CROWDED else n):
            return None
        if self._told - self._fitted >= max(2, NEWS * n) and (asked := self._step()):
            return asked
        aim = region.step_to(self._aim)
        if self._bold:
            self._bold = False
            return self._send(region.point(BOLD * aim), Move(self.best))
        direction = self._rng.standard_normal(n)
        length = SPREAD * max(math.sqrt(aim @ aim), 0.3) if self._fitted else 1.0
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
        if self.finished or not self._region.holds(sample, 3.0):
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
        self._aim, self._bold = region.point(step), length > 0.9
        region.reshape()
        return self._send(self._aim, self._awaited[-1])

    def _judge(self, move: Move, sample: Sample) -> None:
        """Set the size of the region by how much of the expected gain a step brought."""
        start, since = move.start, move.radius / self._region.radius
        if sample.index == start.index:
            ratio = (start.value - sample.value) / move.gain
        else:
            ratio = 1.0 if sample.index > start.index else -1.0
        if ratio > FAIR:
            self._idle, self._probed, self.streak = 0, False, 0
            self._resize(
                since * (max(DROP, GROW * move.length) if ratio > GOOD else max(SHRINK, move.length))
            )
        else:
            # A slow retreat gives a lone worker time to gather samples at this scale. Many need none.
            informed = self._told - move.told > self._region.dimension
            self.roughness.note_miss(start, sample, move.gain, move.radius)
            self.streak += 1
            lost = self.streak > PATIENCE * (self._region.dimension + 2)
            factor = max(DROP, (SHRINK_INFORMED if informed else SHRINK) * move.length)
            self._retreat(since * (0.1 if lost else factor))

    def _retreat(self, factor: float) -> None:
        """Blame a poor step on the samples if they leave a direction unknown, or else on the radius."""
        covered = self._probed or self.pending >= self._region.dimension
        self._probes = [] if covered else self._region.gaps()
        self._probed = bool(self._probes)
        if not self._probes:
            self._resize(factor)

    def _resize(self, factor: float) -> None:
        region = self._region
        region.scale(factor)
        self.size = max(region.extents.tolist())
        self.finished |= self.size < SMALLEST
        if len(self._grid.discrete):
            movable = region.extents >= 0.5 * self._grid.spacing[region.axes]
            if not movable.all():
                self._open(region.axes[movable], region.samples)

    def _send(self, x: Array, move: Move) -> tuple[Array, Move]:
        self.trials += 1
        self.pending += 1
        return x, move
