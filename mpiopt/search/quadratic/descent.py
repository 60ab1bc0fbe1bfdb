"""A local descent by quadratic models in a trust region, as an ask/tell state machine."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Self

import numpy as np

from mpiopt.search.core.descent import Descent
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.multistart import MULTISTART
from mpiopt.search.core.request import Request
from mpiopt.search.core.sample import Array, Axes, Sample
from mpiopt.search.quadratic.composite import CompositeRule
from mpiopt.search.quadratic.interior import InteriorRule
from mpiopt.search.quadratic.region import Region
from mpiopt.search.quadratic.roughness import RoughnessTest
from mpiopt.search.quadratic.tuning import DESCENT, SPECULATION

LAST_DIGITS = 1e-13
"""A gain below this fraction of the value may be lost in the objective's own rounding."""


@dataclass(eq=False, kw_only=True)
class Move(Request):
    """A step from `start` with the gain that the models expect, or a probe that expects none.

    `length` is in radii of the region, whose radius was `radius` when `told` results had come in.
    """

    start: Sample
    length: float = 0.0
    gain: float = 0.0
    radius: float = 0.0
    told: int = 0


class QuadraticDescent(Descent):
    """Goes downhill from a sample, reusing the samples around it.

    A lone worker gets the models' best step, and after a poor one probes in the directions that the samples
    leave unknown. Further workers get points around the end of that step, and a new step goes out whenever
    enough of those are back. The step rule is the composite one where there are equalities.

    Attributes
    ----------
    centre
        The sample that the steps start from. Only equalities make it differ from the best.
    streak
        The number of poor steps in a row.
    """

    def __init__(
        self,
        grid: Grid,
        start: Sample,
        radius: float,
        known: list[Sample],
        rng: np.random.Generator,
        axes: Axes | None = None,
        hessian: Array | None = None,
    ) -> None:
        super().__init__(start, radius)
        self.centre, self.first_radius = start, radius
        self.pending = self.streak = 0
        self.pinned = axes is not None and len(axes) < len(grid.ordered)
        self.roughness = RoughnessTest()
        self._failed_inside = False
        self._grid, self._rng = grid, rng
        self._gains = deque([math.inf], maxlen=2 * grid.dimension + 3)
        self._hessian = np.zeros((grid.dimension, grid.dimension)) if hessian is None else hessian
        self._open(grid.movable(start.x, 2 * radius) if axes is None else axes, known)

    @property
    def position(self) -> Sample:
        return self.centre

    @property
    def is_settled(self) -> bool:
        return self.radius < MULTISTART.end_below_radius and self.streak > self._grid.dimension

    @property
    def has_room(self) -> bool:
        """Whether the region spans so many values of some axis that a random point in it is a new one."""
        if self.finished:
            return False
        region = self._region
        return bool((region.extents > 100 * self._grid.spacing_at(self.centre.x)[region.axes]).any())

    @property
    def hessian(self) -> Array:
        """The objective's Hessian in the cube. Axes that have been fixed keep their last entries."""
        hessian = self._hessian.copy()
        if self.radius and self._region.centre.feasible:
            hessian[np.ix_(self._region.axes, self._region.axes)] = self._region.hessian
        return hessian

    def ask(self) -> Move | None:
        while not self.finished:
            if self._probes:
                return self._await(self._probe(self._region.probe(self._probes.pop(0))))
            if self._awaited or (self.pending and self._region.is_blind):
                return None
            if move := self._step():
                return move
            if sum(sample.rank == self.centre.rank for sample in self._region.samples) > DESCENT.flat_samples:
                self.roughness.note_flat(self.radius)
            if not self._region.is_blind:
                self._note_idle()
            self._retreat(DESCENT.collapse_factor)
        return None

    def speculate(self) -> Move | None:
        """Return a point that is of use only because a worker is free, unless too many are out."""
        if self.finished or not self._awaited or self.radius < SPECULATION.one_worker_below_radius:
            return None
        region, n = self._region, self._region.dimension
        if self.pending > n * (n + 3) / 2 + 2:
            return None
        enough = max(2, SPECULATION.refit_results_per_variable * n)
        if self._told - self._fitted >= enough and (move := self._step()):
            return move
        aim = region.step_to(self._aim)
        direction = self._rng.standard_normal(n)
        under_way = max(math.sqrt(aim @ aim), SPECULATION.shortest_spread_step)
        length = SPECULATION.spread * under_way if self._fitted else 1.0
        return self._send(self._probe(aim + direction * (length / math.sqrt(direction @ direction))))

    def tell(self, request: Request) -> None:
        assert isinstance(request, Move)
        self.take(request, request.sample)

    def take(self, move: Move, sample: Sample) -> None:
        """Take the sample for a move."""
        self.pending -= 1
        if sample.rank < self.best.rank:
            self.best = sample
        if self.finished:
            self.centre = self.best
            return
        awaited = move in self._awaited
        if awaited:
            self._awaited.remove(move)
            if move.gain and self._region.margins:
                self._region.check(sample)
        self._region.take(sample)
        gain, achieved = self._rule.gain(self.centre, sample), self._rule.gain(move.start, sample)
        self._gains.append(max(gain, 0.0))
        if gain > 0:
            self._move(sample)
        if awaited and move.gain:
            self._judge(move, sample, achieved)

    def reaches(self, sample: Sample) -> bool:
        return not self.finished and self._region.holds(sample, DESCENT.adopt_within)

    def is_too_slow(self, leader: Self) -> bool:
        centre, record = self.centre, leader.best
        if self.trials > DESCENT.slow_after_trials_per_variable * (self._grid.dimension + 1):
            return True
        if centre.equalities:
            gap = centre.values[-1] - record.value if record.feasible else 0.0
        elif centre.index == record.index:
            gap = centre.value - record.value
        else:
            gap = math.inf if centre.feasible else centre.value
        return self.radius < DESCENT.narrow_radius and sum(self._gains) <= DESCENT.slow_gap_closed * gap

    def adopt(self, sample: Sample) -> bool:
        """Go on from a better sample found elsewhere, if it is within reach."""
        if not self.reaches(sample):
            return False
        self.best, sample.followed = sample, True
        self._region.take(sample)
        self._move(sample)
        return True

    @property
    def _told(self) -> int:
        return self.trials - self.pending

    def _open(self, axes: Axes, known: list[Sample]) -> None:
        """Begin with a round region over some axes."""
        self._awaited: list[Move] = []
        self._idle = self._fitted = 0
        self._probed = False
        self._aim = self.centre.x
        if not len(axes):
            self.finished, self.radius = True, 0.0
            return
        self._region = Region(self._grid, self.centre, axes, self.radius)
        if self.centre.feasible:
            self._region.models[-1].assume(self._hessian[np.ix_(axes, axes)] * self.radius**2)
        self._choose_rule()
        for sample in known:
            if sample is not self.centre:
                self._region.take(sample)
        self._probes = self._region.gaps()

    def _choose_rule(self) -> None:
        rule = CompositeRule if self.centre.equalities else InteriorRule
        self._rule: CompositeRule | InteriorRule = rule(self._region)

    def _move(self, centre: Sample) -> None:
        self.centre, count = centre, len(self._region.models)
        self._region.move(centre)
        if len(self._region.models) > count:
            self._choose_rule()

    def _step(self) -> Move | None:
        """Return the models' best step, unless its gain would be lost in rounding."""
        region, centre, self._fitted = self._region, self.centre, self._told
        region.fit()
        if (step := self._rule.restoration()) is not None:
            return self._await(self._probe(step))
        step, gain = self._rule.best_step()
        length = math.sqrt(step @ step)
        shortest = max(1e-6, DESCENT.shortest_step / self.radius) if centre.feasible else -1.0
        if not (gain > 2e-16 * abs(centre.value) and length > shortest):
            return None
        self._aim = region.point(step)
        move = Move(self._aim, start=centre, length=length, gain=gain, radius=region.radius, told=self._told)
        self._rule.reshape()
        return self._await(move)

    def _judge(self, move: Move, sample: Sample, achieved: float) -> None:
        """Set the size of the region by how much of the expected gain a step brought."""
        start, ratio, since = move.start, achieved / move.gain, move.radius / self._region.radius
        if not (sample.values or start.feasible or start.equalities) and move.gain >= start.value:
            # If the objective keeps failing where the constraint would hold, coming nearer is of no use.
            self.finished, self._failed_inside = self._failed_inside, True
        in_rounding = move.gain < LAST_DIGITS * abs(start.value)
        if ratio > DESCENT.fair_ratio:
            self._probed, self.streak = False, 0
            if not in_rounding:
                self._idle = 0
            if ratio > DESCENT.good_ratio:
                # A step that gains more than expected was short because the model curves too much.
                least = 1.0 if ratio > DESCENT.great_ratio else DESCENT.least_factor
                self._resize(since * max(least, DESCENT.growth * move.length))
            else:
                self._resize(since * max(DESCENT.shrinkage, move.length))
        elif in_rounding:
            self._note_idle()
            self._resize(DESCENT.collapse_factor)
        else:
            # Shrinking slowly lets a lone worker gather samples at this scale. Many workers have them, and a
            # failure is no sample.
            fast = self._told - move.told > self._region.dimension or not sample.values
            self.roughness.note_miss(start, sample, move.gain, since * self.radius)
            self.streak += 1
            shrinkage = DESCENT.fast_shrinkage if fast else DESCENT.shrinkage
            # A step onto the levels of integers may be longer than the radius, which must still shrink.
            self._retreat(since * max(DESCENT.least_factor, shrinkage * min(move.length, 1.0)))

    def _note_idle(self) -> None:
        self._idle += 1
        self.finished |= self._idle > DESCENT.most_idle_fits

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
        self.radius = max(region.extents.tolist())
        self.finished |= self.radius < DESCENT.shortest_step
        if len(self._grid.discrete) or len(self._grid.rounded):
            movable = region.extents >= 0.5 * self._grid.spacing_at(self.centre.x)[region.axes]
            if not movable.all():
                self._hessian = self.hessian
                self._open(region.axes[movable], region.samples)

    def _probe(self, step: Array) -> Move:
        return Move(self._region.point(step), start=self.centre)

    def _await(self, move: Move) -> Move:
        self._awaited.append(move)
        return self._send(move)

    def _send(self, move: Move) -> Move:
        self.trials += 1
        self.pending += 1
        return move
