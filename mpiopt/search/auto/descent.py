"""A local descent by quadratic models in a trust region, as an ask/tell state machine."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.region import Region
from mpiopt.search.auto.sample import Array, Sample

SMALLEST = 1e-14
GROW = 2.0
SHRINK = 0.7
GOOD = 0.7
FAIR = 0.1
DROP = 0.25
PROBE = 1.0


@dataclass(slots=True)
class Move:
    """Why a point was asked for: a step from `start` with an expected gain, or a probe that expects none."""

    start: Sample
    length: float = 0.0
    gain: float = 0.0


class Descent:
    """Goes downhill from a sample, reusing the samples around it.

    Alone, a worker gets the models' best step, and after a poor step a probe in a direction that the samples
    leave unknown. Further workers get points around the step under way, so the next models are better.
    """

    def __init__(
        self, grid: Grid, start: Sample, radius: float, known: list[Sample], rng: np.random.Generator
    ) -> None:
        self.best = self.marked = start
        self.trials = self.pending = 0
        self.size = radius
        self.finished = self.ended = False
        self._grid, self._rng = grid, rng
        self._history: deque[Sample] = deque([start], maxlen=2 * grid.dimension + 4)
        self._open(grid.movable(radius), known)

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
            region = self.region
            if self._probes:
                move = Move(self.best)
                self._awaited.append(move)
                return self._send(region.point(PROBE * region.probe(self._probes.pop(0))), move)
            if self._awaited:
                return None
            region.fit()
            step, gain = region.best_step()
            length = math.sqrt(step @ step)
            if gain > 2e-16 * abs(self.best.value) and length > 1e-6:
                move = Move(self.best, length, gain)
                self._awaited.append(move)
                self._aim = region.point(step)
                region.reshape()
                return self._send(self._aim, move)
            self._idle += 1
            self.finished = self._idle > 3
            self._retreat(0.1)
        return None

    def speculate(self) -> tuple[Array, Move] | None:
        """Return a point that is of use only because a worker is free, if there are not too many out."""
        if self.finished:
            return None
        region, n = self.region, self.region.dimension
        if self.pending > n * (n + 3) // 2 + 2:
            return None
        aim = region.step_to(self._aim)
        direction = self._rng.standard_normal(n)
        length = max(math.sqrt(aim @ aim), 0.1) if self._aim is not self.best.x else 1.0
        step = aim + direction * (SPREAD * length / math.sqrt(direction @ direction))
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
        region = self.region
        awaited = any(move is other for other in self._awaited)
        self._awaited = [other for other in self._awaited if other is not move]
        if awaited and move.gain and sample.index >= 0 and self.best.index:
            region.check(sample)
        region.take(sample)
        if improved:
            region.move(sample)
        if awaited and move.gain:
            self._judge(move, sample)

    def adopt(self, sample: Sample) -> bool:
        """Go on from a better sample found elsewhere, if it is near enough for the models to be of use."""
        if self.finished or not self.region.holds(sample, 3.0):
            return False
        self.best, sample.followed = sample, True
        self.region.take(sample)
        self.region.move(sample)
        return True

    def _judge(self, move: Move, sample: Sample) -> None:
        """Set the size of the region by how much of the expected gain a step brought."""
        start = move.start
        if sample.index == start.index:
            ratio = (start.value - sample.value) / move.gain
        else:
            ratio = 1.0 if sample.index > start.index else -1.0
        if ratio > FAIR:
            self._idle, self._probed = 0, False
            self._resize(max(DROP, GROW * move.length) if ratio > GOOD else max(SHRINK, move.length))
        else:
            self._retreat(max(DROP, SHRINK * move.length))

    def _retreat(self, factor: float) -> None:
        """Blame a poor step on the samples if they leave a direction unknown, or else on the region's size."""
        gaps = [] if self._probed else self.region.gaps()
        self._probed = bool(gaps)
        if gaps:
            self._probes = gaps[: max(1, int(REPAIR * len(gaps)))]
        else:
            self._resize(factor)

    def _resize(self, factor: float) -> None:
        region = self.region
        region.scale(factor)
        extents = region.extents()
        self.size = float(extents.max())
        self.finished |= self.size < SMALLEST
        if len(self._grid.discrete):
            movable = extents >= 0.5 * self._grid.spacing[region.axes]
            if not movable.all():
                self._open(region.axes[movable], region.samples)

    def _open(self, axes: Array, known: list[Sample]) -> None:
        """Begin with a round region over some axes."""
        self._awaited: list[Move] = []
        self._idle, self._probed, self._aim = 0, False, self.best.x
        if not len(axes):
            self.finished, self.size = True, 0.0
            return
        self.region = Region(self._grid, self.best, axes, self.size)
        for sample in known:
            if sample is not self.best:
                self.region.take(sample)
        self._probes = self.region.gaps()

    def _send(self, x: Array, move: Move) -> tuple[Array, Move]:
        self.trials += 1
        self.pending += 1
        return x, move


SPREAD = 0.5
REPAIR = 0.5
