"""How the stages of `auto` share the trials."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from mpiopt.outcome import Outcome
from mpiopt.search.auto.descents import Descents, Proposal
from mpiopt.search.auto.evolution import Evolution
from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.sample import Array, Sample
from mpiopt.search.auto.starts import Starts
from mpiopt.search.auto.survey import Survey
from mpiopt.search.protocol import Domain, Point, Search
from mpiopt.search.trials import FAILED

REPEATS = 30
OPENING = 3
CREDIT = 10
POLISH = 4.0
FINE = 1.0
SCOUT = 1.0
TIDY = 0.1
EVOLVE = 0.1
EVOLVE_POWER = 2.0
HOP = 0.05
SIGMA = 0.2
SIZE = 1.0
R = 5.0

Listener = Callable[[Sample], None]
Offer = tuple[Array, Listener]


@dataclass(slots=True)
class Stage:
    """A source of points. Each point moves its clock on by the inverse of its share; the earliest goes next."""

    offer: Callable[[], Offer | None]
    share: Callable[[], float]
    clock: float = 0.0


@dataclass(slots=True)
class Ticket:
    """A pending point, and everyone who waits for it."""

    sample: Sample
    listeners: list[Listener] = field(default_factory=list)


class AutoSearch(Search):
    """Strongin's search, with local descents and an evolution strategy beside it. It never converges."""

    def __init__(self, domain: Domain, r: float | None = None) -> None:
        self._n = domain.dimension
        self._rng = np.random.default_rng(self._n)
        self._grid = Grid(domain)
        self._survey = Survey(self._n, r or R)
        self._starts = Starts(self._grid)
        self._descents = Descents(self._grid, self._starts, self._rng)
        self._seen: dict[bytes, Sample] = {}
        self._pending: dict[bytes, Ticket] = {}
        self._best: Sample | None = None
        self._asked = 0
        self._evolution: Evolution | None = None
        self._runs = 0
        self._handed = 1.0
        self._polled: Sample | None = None
        self._polls: list[Array] = []
        self._global = Stage(self._explore, lambda: 1.0)
        self._stages = [
            Stage(self._polish, self._polish_share),
            Stage(self._scout, lambda: SCOUT),
            self._global,
            Stage(lambda: self._local(self._descents.tidy()), lambda: TIDY),
            Stage(self._evolve, self._evolve_share),
            Stage(self._hop, lambda: HOP * self._n / 2 if not self._polls else 1.0),
        ]

    def ask(self) -> tuple[Point, Any]:
        self._asked += 1
        for _ in range(REPEATS):
            x, listener = self._next()
            key = x.tobytes()
            if key in self._pending:
                self._pending[key].listeners.append(listener)
            elif key in self._seen:
                listener(self._seen[key])
            else:
                ticket = self._pending[key] = Ticket(Sample(x), [listener])
                return x.tolist(), ticket
        return x.tolist(), Ticket(Sample(x))

    def tell(self, ticket: Any, outcome: Outcome) -> None:
        if ticket.listeners:
            sample = ticket.sample
            del self._pending[sample.x.tobytes()]
            self._note(sample, outcome)
            for listener in ticket.listeners:
                listener(sample)

    def add(self, point: Point, outcome: Outcome) -> None:
        sample = Sample(self._grid.snap(np.array(point, dtype=float)))
        if sample.x.tobytes() not in self._seen:
            self._note(sample, outcome)
            self._survey.enter(sample)
            self._starts.offer(sample)

    def priority(self) -> float:
        promise = min(max(self._survey.promise(), 0.5), 2.0)
        return promise * self._n / (self._asked + 1)

    def minima(self) -> list[Point]:
        return [sample.x.tolist() for sample in self._descents.minima()]

    def _note(self, sample: Sample, outcome: Outcome) -> None:
        sample.record(outcome)
        self._seen[sample.x.tobytes()] = sample
        if sample.index != FAILED and (self._best is None or sample.rank < self._best.rank):
            self._best = sample

    def _next(self) -> Offer:
        if self._best is None or self._survey.count < OPENING * self._n:
            return self._explore()
        now = self._global.clock
        for stage in sorted(self._stages, key=lambda stage: stage.clock):
            if offer := stage.offer():
                stage.clock = max(stage.clock, now - CREDIT * self._n) + 1 / stage.share()
                return offer
        raise AssertionError("the global stage always has a point")

    def _explore(self) -> Offer:
        if not self._seen and not self._pending:
            return self._grid.snap(np.full(self._n, 0.5)), partial(self._explored, -1)
        point, node = self._survey.propose()
        return self._grid.snap(np.array(point)), partial(self._explored, node)

    def _explored(self, node: int, sample: Sample) -> None:
        self._survey.enter(sample, node)
        self._starts.offer(sample)

    def _local(self, proposal: Proposal | None) -> Offer | None:
        return None if proposal is None else (proposal[0], partial(self._descents.tell, *proposal[1]))

    def _polish(self) -> Offer | None:
        best, run = self._best, self._evolution
        assert best is not None
        if not best.followed:
            if run is None or run.best is not best:
                self._descents.lead_from(best)
            elif run.width < 0.1 * self._handed:
                self._handed = run.width
                self._descents.lead_from(best, run.width)
        return self._local(self._descents.polish() or self._descents.speculate(True))

    def _polish_share(self) -> float:
        leader = self._descents.leader
        assert leader is not None
        return POLISH if leader.size > 0.003 or leader.trials > 15 * self._n else FINE

    def _scout(self) -> Offer | None:
        return self._local(self._descents.scout() or self._descents.speculate(False))

    def _evolve_share(self) -> float:
        return EVOLVE * (self._n / 2) ** EVOLVE_POWER

    def _evolve(self) -> Offer | None:
        best, leader, run = self._best, self._descents.leader, self._evolution
        if best is None or leader is None or not len(self._grid.ordered):
            return None
        if run is None and not leader.finished and leader.trials < 50 * self._n:
            return None
        if run is None or run.finished:
            if run and run.best is best and not best.followed:
                self._descents.lead_from(best, max(run.width, 1e-6))
            size = int(SIZE * (4 + 3 * math.log(self._n)) * 1.5 ** min(self._runs, 8))
            run = self._evolution = Evolution(self._grid, best.x, SIGMA, size, self._rng)
            self._runs += 1
            self._handed = 0.1
        if run.pending >= 2 * run.size:
            return None
        return run.ask(), run.tell

    def _hop(self) -> Offer | None:
        best, leader = self._best, self._descents.leader
        if best is None or leader is None or not (leader.finished or leader.size < 1e-3):
            return None
        if leader.finished and self._polled is not leader.best:
            self._polled, self._polls = leader.best, self._grid.neighbours(leader.best.x, self._rng)
        if self._polls:
            return self._polls.pop(), self._polled_one
        x = best.x.copy()
        x[self._rng.integers(self._n)] = self._rng.random()
        return self._grid.snap(x), lambda sample: None

    def _polled_one(self, sample: Sample) -> None:
        if sample.index != FAILED and not sample.followed:
            self._descents.scout_from(sample, 0.4 * float(self._grid.spacing[self._grid.discrete].min()))
