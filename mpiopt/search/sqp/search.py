"""Where the descents start, which one gets the next trial, and when each ends."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from mpiopt.results.outcome import Outcome
from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.sample import Array, Axes
from mpiopt.search.protocol import Domain, Point, Search
from mpiopt.search.sqp.descent import Descent, Move
from mpiopt.search.sqp.sample import Sample, Samples
from mpiopt.search.sqp.tuning import RESTART

GLOBAL, HOP, LEVEL, DESCENT = "global", "hop", "neighbouring level", "sqp descent"


class Ticket(NamedTuple):
    """A pending point with the stage that proposed it, and the descent if that was one."""

    stage: str
    move: Move
    descent: Descent | None = None


class SqpSearch(Search):
    """SQP descents from one start after another. It never converges.

    No scattered point ever meets an equality, so only a descent tells what a part of the box is worth. The
    first starts at the best point given, or else at the centre. Later ones start at the most promising of a
    few random points, near the best point, or at its neighbouring integers and choices.
    """

    def __init__(self, domain: Domain) -> None:
        self._dimension, self._grid = domain.dimension, Grid(domain)
        self._rng = np.random.default_rng(domain.dimension)
        self._samples = Samples(domain.dimension)
        self._best: Sample | None = None
        self._candidates: list[Sample] = []
        """The points of which one is to start the next descent."""
        self._urgent: deque[tuple[Sample, Axes]] = deque()
        """The points that each get a descent, along these axes."""
        self._descents: list[Descent] = []
        self._ends: list[Sample] = []
        self._levels: list[Array] = []
        self._levels_tried: set[bytes] = set()
        self._asked = self._started = self._drawn = 0

    def ask(self) -> tuple[Point, Any]:
        self._asked += 1
        ticket = self._next()
        return ticket.move.x.tolist(), ticket

    def tell(self, ticket: Any, outcome: Outcome) -> None:
        sample = self._note(ticket.move.x, outcome)
        if ticket.descent:
            ticket.descent.tell(ticket.move, sample)
        elif ticket.stage == LEVEL and len(sample.values):
            self._urgent.append((sample, self._grid.fine))
        elif len(sample.values):
            self._candidates.append(sample)

    def add(self, point: Point, outcome: Outcome) -> None:
        sample = self._note(self._grid.snap(np.array(point, dtype=float)), outcome)
        if len(sample.values) and (sample is self._best or not self._started):
            self._candidates.append(sample)

    def stage(self, ticket: Any) -> str:
        return str(ticket.stage)

    def priority(self) -> float:
        # Infeasible values have no common measure, so a series advances in step with its dimensions.
        return self._dimension / (self._asked + 1)

    def minima(self) -> list[Point]:
        found: list[Sample] = []
        for end in sorted((it for it in [self._best, *self._ends] if it and it.feasible), key=_value):
            if not any(self._merges(end, other) for other in found):
                found.append(end)
        return [sample.x.tolist() for sample in found]

    def _note(self, x: Array, outcome: Outcome) -> Sample:
        sample = Sample.of(x, outcome)
        if len(sample.values):
            self._samples.add(sample)
        if sample.value < self._record:
            self._best = sample
        return sample

    @property
    def _record(self) -> float:
        return self._best.value if self._best else math.inf

    def _next(self) -> Ticket:
        slow = RESTART.slow_trials_per_variable * (self._dimension + 1)
        for descent in self._descents.copy():
            if self._is_over(descent):
                self._end(descent)
        # Slow descents take turns with the rest. Among equals, the one with the best feasible sample leads.
        young = [it for it in self._descents if it.trials <= slow]
        old = [it for it in self._descents if it.trials > slow] if self._asked % 2 else []
        ready = sorted(old, key=_best_value) + sorted(young, key=_best_value)
        for descent in ready:
            if move := descent.ask() or (descent is ready[0] and descent.speculate(self._rng)):
                return Ticket(DESCENT, move, descent)
        while started := self._start():
            if move := started.ask():
                return Ticket(DESCENT, move, started)
        return self._draw()

    def _start(self) -> Descent | None:
        if self._urgent:
            start, axes = self._urgent.popleft()
        elif len(self._candidates) >= self._draws_per_start or self._best in self._candidates:
            start = self._most_promising()
            axes = self._grid.movable(start.x, 2 * RESTART.first_radius)
            self._candidates.clear()
            self._started += 1
        else:
            return None
        self._descents.append(Descent(self._grid, start, RESTART.first_radius, axes, self._samples))
        return self._descents[-1]

    @property
    def _draws_per_start(self) -> float:
        return max(2.0, RESTART.draws_per_variable * self._dimension) if self._started else 1.0

    def _most_promising(self) -> Sample:
        """Return the best sample if it is a candidate, or else the one that ranks best on every count."""
        if self._best and self._best in self._candidates:
            return self._best
        width = max(len(it.values) for it in self._candidates)
        rivals = [it for it in self._candidates if len(it.values) == width]
        misses = np.array([it.violations for it in rivals])
        distances = (misses / (misses.mean(axis=0) + 1e-300)).sum(axis=1)
        counts = np.array([distances, [it.values[-1] for it in rivals]])
        ranks = counts.argsort(axis=1, kind="stable").argsort(axis=1)
        return rivals[int((ranks[0] + 0.9 * ranks[1]).argmin())]

    def _draw(self) -> Ticket:
        rng, n = self._rng, self._dimension
        self._drawn += 1
        if self._levels:
            return Ticket(LEVEL, Move(self._levels.pop()))
        if self._best and self._started % 3 == 2 and self._drawn % 16:
            step = rng.standard_normal(n) * 10 ** rng.uniform(*RESTART.hop_decades)
            return Ticket(HOP, Move(self._grid.snap(1 - np.abs(1 - np.abs(self._best.x + step)))))
        return Ticket(GLOBAL, Move(self._grid.scatter(rng.random(n) if self._asked > 1 else np.full(n, 0.5))))

    def _is_over(self, descent: Descent) -> bool:
        centre = descent.centre
        if descent.finished:
            return True
        if descent.best is self._best or (centre.complete and centre.values[-1] < self._record):
            settled = descent.radius < RESTART.end_radius and centre.feasible
            if settled or descent.best is self._best:
                return settled
        elif descent.radius < RESTART.lesser_end_radius and (centre.feasible or descent.is_stuck()):
            return True
        if descent.radius < RESTART.lesser_end_radius and descent.is_stuck():
            return True
        return descent.radius < RESTART.merge_distance and any(
            end.feasible and descent.best.value >= end.value and self._merges(centre, end)
            for end in self._ends
        )

    def _merges(self, sample: Sample, other: Sample) -> bool:
        gaps = sample.x - other.x
        return bool(gaps @ gaps < RESTART.merge_distance**2) and not gaps[self._grid.discrete].any()

    def _end(self, descent: Descent) -> None:
        self._descents.remove(descent)
        descent.finished, end = True, descent.best
        known = any(self._merges(end, it) and it.value <= end.value for it in self._ends)
        if known or not (descent.centre.feasible or end is self._best):
            return
        self._ends.append(end)
        if end is self._best and len(self._grid.discrete):
            self._levels_tried.add(end.x[self._grid.discrete].tobytes())
            self._levels = []
            for x in self._grid.neighbours(end.x, self._rng):
                if (levels := x[self._grid.discrete].tobytes()) not in self._levels_tried:
                    self._levels_tried.add(levels)
                    self._levels.append(x)


def _value(sample: Sample) -> float:
    return sample.value


def _best_value(descent: Descent) -> float:
    return descent.best.value
