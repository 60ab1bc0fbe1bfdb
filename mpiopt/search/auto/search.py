"""How the stages of `auto` share the trials."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from mpiopt.results.outcome import Outcome
from mpiopt.search.auto.coordinate_moves import CoordinateMoves
from mpiopt.search.auto.feasibility import FeasibilityDescent
from mpiopt.search.auto.global_stage import GlobalStage
from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.multistart import Multistart
from mpiopt.search.auto.neighbours import Neighbours
from mpiopt.search.auto.restarts import Restarts
from mpiopt.search.auto.sample import Listener, Offer, Sample
from mpiopt.search.auto.starts import Starts
from mpiopt.search.protocol import Domain, Point, Search
from mpiopt.search.trials import FAILED, NO_NODE

OPENING, LONGEST_OPENING = 3, 40
"""The global trials before any other: for each variable, and at most."""
REPEATS = 16
"""The most points tried for one that is new. The last few come from the global stage."""

# Shares of the trials, where the global stage has 1. The first three grow with the number of variables.
POLISH = 4.0
FINE = 0.35
SCOUT = 1.0
HURRY = 0.15
TIDY = 0.1
RELIEF = 0.5
CREDIT = 10
"""A stage that had nothing to offer may catch up by so many global trials for each variable."""


def default_r(dimension: int) -> float:
    """Few variables can be covered evenly, which a large r does. With more, low ground must come first."""
    return min(max(56 / math.pow(dimension, 1.5), 5.0), 20.0)


@dataclass(slots=True)
class Stage:
    """A source of points. Each moves its clock on by the inverse of its share, and the earliest goes next."""

    name: str
    offer: Callable[[Sample], Offer | None]
    share: Callable[[], float]
    clock: float = 0.0


class AutoSearch(Search):
    """Strongin's search, with local descents and an evolution strategy beside it. It never converges."""

    def __init__(self, domain: Domain, r: float | None = None) -> None:
        n = self._dimension = domain.dimension
        rng, neighbours = np.random.default_rng(n), Neighbours(n)
        self._grid = grid = Grid(domain)
        self._global_stage = GlobalStage(n, r or default_r(n), neighbours)
        self._starts = Starts(grid, neighbours)
        self._descents = descents = Multistart(grid, self._starts, rng)
        self._restarts = Restarts(grid, descents, rng)
        self._feasibility = FeasibilityDescent(grid, rng)
        coordinate_moves = CoordinateMoves(grid, descents, rng)
        self._global = Stage("global", lambda best: self._explore(), lambda: 1.0)
        self._stages = [
            Stage("leader", self._polish, self._polish_share),
            Stage("scout", lambda best: descents.scout(), lambda: SCOUT * max(1.0, n / 4)),
            self._global,
            Stage("slow scout", lambda best: descents.hurry(), lambda: HURRY),
            Stage("lesser minimum", lambda best: descents.tidy(), lambda: TIDY),
            Stage("evolution", self._restarts.offer, self._restarts.share),
            Stage("coordinate move", coordinate_moves.offer, coordinate_moves.share),
        ]
        if domain.constrained:
            self._stages.append(Stage("feasibility", self._feasibility.offer, lambda: RELIEF))
        self._seen: dict[bytes, Sample] = {}
        self._waiting: dict[bytes, list[Listener]] = {}
        self._best: Sample | None = None
        self._asked = 0

    def ask(self) -> tuple[Point, Any]:
        for attempt in range(REPEATS):
            stage, (x, listener) = self._next() if attempt < REPEATS - 4 else (self._global, self._explore())
            self._asked += 1
            key = x.tobytes()
            if key in self._waiting:
                self._waiting[key].append(listener)
            elif key in self._seen:
                listener(self._seen[key])
            else:
                self._waiting[key] = [listener]
                return x.tolist(), Sample(x, stage=stage.name)
        # A discrete space is running out, and the caller knows what is left of it.
        return x.tolist(), None

    def tell(self, ticket: Any, outcome: Outcome) -> None:
        if ticket is not None:
            self._note(ticket, outcome)
            for listener in self._waiting.pop(ticket.x.tobytes()):
                listener(ticket)

    def add(self, point: Point, outcome: Outcome) -> None:
        sample = Sample(self._grid.snap(np.array(point, dtype=float)))
        if sample.x.tobytes() not in self._seen:
            self._note(sample, outcome)
            self._explored(NO_NODE, sample)

    def stage(self, ticket: Any) -> str:
        return self._global.name if ticket is None else str(ticket.stage)

    def priority(self) -> float:
        """Return the characteristic (15) in mean intervals, over the trials made for each variable.

        As it stands, (15) falls like the N-th root of the count, and would starve problems of few variables.
        """
        return min(max(self._global_stage.promise(), 0.5), 2.0) * self._dimension / (self._asked + 1)

    def minima(self) -> list[Point]:
        return [sample.x.tolist() for sample in self._descents.minima()]

    def _note(self, sample: Sample, outcome: Outcome) -> None:
        sample.record(outcome)
        self._seen[sample.x.tobytes()] = sample
        if sample.index != FAILED:
            if self._best is None or sample.rank < self._best.rank:
                self._best = sample
            if not self._best.feasible:
                self._feasibility.note(sample)

    def _next(self) -> tuple[Stage, Offer]:
        if self._best is None or self._global_stage.count < min(OPENING * self._dimension, LONGEST_OPENING):
            return self._global, self._explore()
        earliest = self._global.clock - CREDIT * self._dimension
        self._stages.sort(key=attrgetter("clock"))
        stage, offer = next((stage, offer) for stage in self._stages if (offer := stage.offer(self._best)))
        stage.clock = max(stage.clock, earliest) + 1 / stage.share()
        return stage, offer

    def _explore(self) -> Offer:
        x, node = self._global_stage.propose() if self._asked else (np.full(self._dimension, 0.5), NO_NODE)
        return self._grid.snap(x), partial(self._explored, node)

    def _explored(self, node: int, sample: Sample) -> None:
        self._global_stage.enter(sample, node)
        self._starts.offer(sample)

    def _polish(self, best: Sample) -> Offer | None:
        if not best.followed and not self._restarts.claims(best):
            self._descents.lead_from(best)
        return self._descents.polish()

    def _polish_share(self) -> float:
        """Favour the leader, but less once it has come quickly to its last digits, or while it fails."""
        leader, n = self._descents.leader, self._dimension
        assert leader is not None
        share = POLISH * max(1.0, n / 4) if leader.size > 0.003 or leader.trials > 15 * n else FINE * n
        return share / (1 + leader.streak / n)
