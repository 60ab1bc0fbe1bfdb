"""A trust-region SQP descent without derivatives, as an ask/tell state machine."""

import math
from dataclasses import dataclass

import numpy as np

from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.sample import Array, Axes
from mpiopt.search.sqp.region import Region
from mpiopt.search.sqp.sample import Sample, Samples
from mpiopt.search.sqp.tuning import DESCENT


@dataclass(slots=True, eq=False)
class Move:
    """A step with its length and the gain that the models predict, or a probe that has neither."""

    x: Array
    length: float = 0.0
    gain: float = 0.0


class Descent:
    """Follows the constraints downhill. Its centre need not be feasible until it has converged.

    A lone worker gets the models' best step, and after a poor one probes in the directions that the samples
    leave unknown. Further workers get points around the step, which improve the next models.
    """

    def __init__(self, grid: Grid, start: Sample, radius: float, axes: Axes, samples: Samples) -> None:
        self.best = start
        """The best feasible sample, or the start while there is none."""
        self.trials = self.pending = 0
        self.finished = not len(axes)
        self._grid, self._samples = grid, samples
        self._restore_at = DESCENT.restore_every_per_variable * len(axes)
        self._restoring = self._probed = False
        self._open(start, radius, axes)

    @property
    def centre(self) -> Sample:
        """The sample with the best merit."""
        return self._region.centre

    @property
    def radius(self) -> float:
        """The size of the trust region."""
        return self._region.radius

    def is_stuck(self) -> bool:
        """Tell whether the constraints are far beyond the region, as at a minimum of their violation."""
        return not self.centre.feasible and self._region.distance() > DESCENT.stuck_distance

    def ask(self) -> Move | None:
        """Return a move that a single worker would need too, or None while waiting or once finished."""
        while not self.finished:
            region = self._region
            if self._probes:
                return self._send(Move(region.point(region.probe(self._probes.pop(0)))))
            if self._awaited:
                return None
            region.fit()
            step, gain = region.best_step(self._restoring)
            length = math.sqrt(step @ step)
            if gain > 1e-15 * abs(self.centre.values[-1]) or (gain > 0 and not self.centre.feasible):
                return self._send(Move(region.point(step), length, gain))
            if self._restoring:
                self._stop_restoring()
            else:
                self._retreat(DESCENT.idle_factor)
        return None

    def speculate(self, rng: np.random.Generator) -> Move | None:
        """Return a move that is of use only because a worker is free, unless too many are out."""
        region = self._region
        if self.finished or not self._awaited or self.pending > len(region.axes) + 1:
            return None
        step = self._awaited[0]
        direction = rng.standard_normal(len(region.axes))
        direction *= (0.5 * step.length or 1.0) / math.sqrt(direction @ direction)
        self.pending += 1
        return Move(region.point(region.step_to(step.x) * bool(step.gain) + direction))

    def tell(self, move: Move, sample: Sample) -> None:
        """Take the sample for a move."""
        self.pending -= 1
        if sample.value < self.best.value:
            self.best = sample
        if self.finished:
            return
        region = self._region
        region.take(sample)
        if move not in self._awaited:
            return
        self._awaited.remove(move)
        if move.gain:
            region.check(sample)
        gain = region.merit.gain(self.centre, sample)
        if gain > 0:
            region.move(sample)
        if gain == math.inf:
            self._probes = region.gaps()
        elif self._restoring:
            if sample.feasible or gain < DESCENT.good_ratio * move.gain:
                self._stop_restoring()
        elif move.gain:
            self._judge(move, gain / move.gain)

    def _open(self, centre: Sample, radius: float, axes: Axes) -> None:
        self._region = region = Region(self._grid, centre, axes, radius)
        for sample in self._samples.nearest(centre.x, region.capacity, 2 * DESCENT.slope_within * radius):
            region.take(sample)
        self._awaited: list[Move] = []
        self._probes = region.gaps()

    def _judge(self, move: Move, ratio: float) -> None:
        """Set the size of the region by how much of the predicted gain a step brought."""
        if ratio <= DESCENT.fair_ratio:
            self._retreat(max(DESCENT.least_factor, DESCENT.shrinkage * move.length))
            return
        self._probed = False
        if ratio > DESCENT.good_ratio:
            self._resize(max(DESCENT.least_factor, DESCENT.growth * move.length))
        else:
            self._resize(max(DESCENT.shrinkage, move.length))
        if self.centre.feasible:
            self._stop_restoring()
        elif self.trials >= self._restore_at and not self._probes:
            self._restoring = self._region.distance() < DESCENT.restore_within

    def _stop_restoring(self) -> None:
        self._restoring = False
        self._restore_at = self.trials + DESCENT.restore_every_per_variable * len(self._region.axes)

    def _retreat(self, factor: float) -> None:
        """Blame a poor step on the samples if they leave a direction unknown, or else on the radius."""
        self._probes = [] if self._probed else self._region.gaps()
        self._probed = bool(self._probes)
        if not self._probes:
            self._resize(factor)

    def _resize(self, factor: float) -> None:
        region = self._region
        region.scale(factor)
        movable = region.radius >= 0.5 * self._grid.spacing_at(region.centre.x)[region.axes]
        self.finished = region.radius < DESCENT.radius_range[0] or not movable.any()
        if not (self.finished or movable.all()):
            self._open(region.centre, region.radius, region.axes[movable])

    def _send(self, move: Move) -> Move:
        self.trials += 1
        self.pending += 1
        self._awaited.append(move)
        return move
