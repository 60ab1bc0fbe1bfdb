"""Where the descents start, which one gets the next trial, and when each ends."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from mpiopt.results.outcome import Outcome
from mpiopt.results.uncertainty import Covariance
from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.minima import distinct
from mpiopt.search.auto.sample import Array, Axes
from mpiopt.search.auto.sample import Sample as Ranked
from mpiopt.search.protocol import Domain, Point, Search
from mpiopt.search.sqp.descent import Descent, Move
from mpiopt.search.sqp.errors import ErrorProbes
from mpiopt.search.sqp.sample import Sample, Samples
from mpiopt.search.sqp.tuning import RESTART

GLOBAL, HOP, LEVEL, DESCENT = "global", "hop", "neighbouring level", "sqp descent"


class Ticket(NamedTuple):
    """A pending point with the stage that proposed it, and whom to hand its outcome."""

    stage: str
    x: Array
    listener: Callable[[Outcome], None]


class SqpSearch(Search):
    """SQP descents from one start after another. It never converges.

    No scattered point ever meets an equality, so only a descent tells what a part of the box is worth. The
    first starts at the best point given, or else at the centre. Later ones start at the most promising of a
    few random points, near the best point, or at its neighbouring integers and choices.
    """

    def __init__(self, domain: Domain) -> None:
        self._domain, self._dimension, self._grid = domain, domain.dimension, Grid(domain)
        self._rng = np.random.default_rng(domain.dimension)
        self._samples = Samples(domain.dimension)
        self._best: Sample | None = None
        self._best_outcome = Outcome()
        self._errors: ErrorProbes | None = None
        self._candidates: list[Sample] = []
        """The points of which one is to start the next descent."""
        self._urgent: deque[tuple[Sample, Axes]] = deque()
        """The points that each get a descent, along these axes."""
        self._descents: list[Descent] = []
        self._starts: list[Sample] = []
        self._ends: list[Sample] = []
        self._levels: list[Array] = []
        self._levels_tried: set[bytes] = set()
        self._asked = self._added = 0

    def ask(self) -> tuple[Point, Any]:
        self._asked += 1
        ticket = self._next()
        return ticket.x.tolist(), ticket

    def tell(self, ticket: Any, outcome: Outcome) -> None:
        ticket.listener(outcome)

    def add(self, point: Point, outcome: Outcome) -> None:
        sample = self._note(self._grid.snap(np.array(point, dtype=float)), outcome)
        self._added += 1
        if not len(sample.values):
            return
        if self._added == 1 and self._asked:  # x0, which was evaluated beside the first trials
            self._urgent.append((sample, self._wide_axes(sample.x)))
        elif sample is self._best or not self._starts:
            self._candidates.append(sample)

    def stage(self, ticket: Any) -> str:
        return str(ticket.stage)

    def priority(self) -> float:
        # Infeasible values have no common measure, so a series advances in step with its dimensions.
        return self._dimension / (self._asked + 1)

    def minima(self) -> list[Point]:
        ends = [it for it in [self._best, *self._ends] if it]
        bottoms = [Ranked(it.x, rank=(0, it.value), feasible=True) for it in ends]
        return [bottom.x.tolist() for bottom in distinct(bottoms, self._grid)]

    def covariance(self) -> Covariance | None:
        return self._errors.covariance if self._errors else None

    def _note(self, x: Array, outcome: Outcome) -> Sample:
        sample = Sample.of(x, outcome)
        if len(sample.values):
            self._samples.add(sample)
        if sample.value < self._record:
            self._best, self._best_outcome = sample, outcome
        return sample

    @property
    def _record(self) -> float:
        return self._best.value if self._best else math.inf

    def _next(self) -> Ticket:
        for descent in self._descents.copy():
            if self._is_over(descent):
                self._end(descent)
        if self._errors and (request := self._errors.ask()):
            return Ticket(request.stage, request.x, partial(self._errors.tell, request))
        # Among equals, the descent with the best feasible sample comes first, and gets the free workers.
        lingering = [it for it in self._descents if self._lingers(it)]
        others = [it for it in self._descents if it not in lingering]
        leading = min(others, key=_best_value, default=None)
        for descent in sorted(lingering, key=_best_value) * (self._asked % 2) + sorted(
            others, key=_best_value
        ):
            if move := descent.ask() or (descent is leading and descent.speculate(self._rng)):
                return Ticket(DESCENT, move.x, partial(self._descended, descent, move))
        while started := self._start():
            if move := started.ask():
                return Ticket(DESCENT, move.x, partial(self._descended, started, move))
        return self._draw()

    def _start(self) -> Descent | None:
        if self._urgent:
            start, axes = self._urgent.popleft()
        elif len(self._candidates) >= self._draws_per_start or self._best in self._candidates:
            start = self._most_promising()
            axes = self._wide_axes(start.x)
            self._candidates.clear()
        else:
            return None
        self._starts.append(start)
        self._descents.append(Descent(self._grid, start, RESTART.first_radius, axes, self._samples))
        return self._descents[-1]

    def _wide_axes(self, x: Array) -> Axes:
        """Return the axes along which a new descent can move."""
        return self._grid.movable(x, 2 * RESTART.first_radius)

    @property
    def _draws_per_start(self) -> float:
        """The points given before the first trial need no rivals."""
        return max(2.0, RESTART.draws_per_variable * self._dimension) if self._asked > 1 else 1.0

    def _most_promising(self) -> Sample:
        """Return the best sample if it is a candidate, or else the one that ranks best on three counts."""
        if self._best and self._best in self._candidates:
            return self._best
        width = max(len(it.values) for it in self._candidates)
        rivals = [it for it in self._candidates if len(it.values) == width]
        misses = np.array([it.violations for it in rivals])
        distances = (misses / (misses.mean(axis=0) + 1e-300)).sum(axis=1)
        rooms = cdist([it.x for it in rivals], [it.x for it in self._starts + self._ends] or [rivals[0].x])
        counts = np.array([distances, [it.values[-1] for it in rivals], -rooms.min(axis=1)])
        ranks = counts.argsort(axis=1, kind="stable").argsort(axis=1)
        return rivals[int((RESTART.start_weights @ ranks).argmin())]

    def _draw(self) -> Ticket:
        rng, n = self._rng, self._dimension
        if self._asked == 1:
            x = self._grid.scatter(np.full(n, 0.5))
            return Ticket(GLOBAL, x, partial(self._descend_from, x, self._wide_axes(x)))
        if self._levels:
            x = self._levels.pop()
            return Ticket(LEVEL, x, partial(self._descend_from, x, self._grid.fine))
        if self._best and len(self._starts) % 3 == 2 and rng.random() > RESTART.global_among_hops:
            step = rng.standard_normal(n) * 10 ** rng.uniform(*RESTART.hop_decades)
            step[rng.permutation(n)[RESTART.hop_axes :]] = 0.0
            stage, x = HOP, self._grid.snap(1 - np.abs(1 - np.abs(self._best.x + step)))  # reflected at walls
        else:
            stage, x = GLOBAL, self._grid.scatter(rng.random(n))
        return Ticket(stage, x, partial(self._drew, x))

    def _descended(self, descent: Descent, move: Move, outcome: Outcome) -> None:
        descent.tell(move, sample := self._note(move.x, outcome))
        if descent.finished and sample is self._best:
            self._candidates.append(sample)

    def _drew(self, x: Array, outcome: Outcome) -> None:
        if len((sample := self._note(x, outcome)).values):
            self._candidates.append(sample)

    def _descend_from(self, x: Array, axes: Axes, outcome: Outcome) -> None:
        if len((sample := self._note(x, outcome)).values):
            self._urgent.append((sample, axes))

    def _lingers(self, descent: Descent) -> bool:
        slow = descent.trials > RESTART.slow_trials_per_variable * (self._dimension + 1)
        return slow or (descent.radius < RESTART.last_digits_radius and descent.centre.feasible)

    def _is_over(self, descent: Descent) -> bool:
        centre, small = descent.centre, descent.radius < RESTART.last_digits_radius
        if descent.finished or (small and descent.is_stuck()):
            return True
        holds_record = descent.best is self._best
        hopeful = holds_record or (centre.complete and centre.values[-1] < self._record)
        if centre.feasible and (descent.radius < RESTART.end_radius or (small and not hopeful)):
            return True
        if holds_record or descent.radius > RESTART.merge_distance:
            return False
        return any(end.value <= descent.best.value and self._merges(centre, end) for end in self._ends)

    def _merges(self, sample: Sample, other: Sample) -> bool:
        gaps = sample.x - other.x
        return bool(gaps @ gaps < RESTART.merge_distance**2) and not gaps[self._grid.discrete].any()

    def _end(self, descent: Descent) -> None:
        self._descents.remove(descent)
        descent.finished, end = True, descent.best
        known = any(self._merges(end, it) and it.value <= end.value for it in self._ends)
        if end.feasible and not known and (descent.centre.feasible or end is self._best):
            self._ends.append(end)
            if end is self._best:
                self._follow_up(end)

    def _follow_up(self, record: Sample) -> None:
        """Try the levels next to a new best minimum, and measure its errors if it is a fit's."""
        grid = self._grid
        self._levels_tried.add(record.x[grid.discrete].tobytes())
        self._levels = []
        for x in grid.neighbours(record.x, self._rng):
            if (levels := x[grid.discrete].tobytes()) not in self._levels_tried:
                self._levels_tried.add(levels)
                self._levels.append(x)
        known = self.covariance()
        if self._domain.residuals and not (known and known.covers(record.x, record.value)):
            self._errors = ErrorProbes(grid, record.x, self._best_outcome, self._domain.sigma_known)


def _best_value(descent: Descent) -> float:
    return descent.best.value
