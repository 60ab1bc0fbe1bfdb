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
from mpiopt.search.auto.opening import Opening
from mpiopt.search.auto.restarts import Restarts
from mpiopt.search.auto.sample import Listener, Offer, Sample
from mpiopt.search.auto.starts import Starts
from mpiopt.search.auto.tuning import GLOBAL, SCHEDULE
from mpiopt.search.protocol import Domain, Point, Search
from mpiopt.search.trials import FAILED, NO_NODE


def default_r(dimension: int) -> float:
    """Return a large r for few variables, which can be covered evenly, and a greedier one for many."""
    least, most = GLOBAL.r_range
    return min(max(GLOBAL.r_scale / math.pow(dimension, GLOBAL.r_exponent), least), most)


@dataclass(slots=True)
class Stage:
    """A source of points. A point moves its clock on by 1 / share, and the earliest clock goes next."""

    name: str
    offer: Callable[[Sample], Offer | None]
    share: Callable[[], float]
    clock: float = 0.0


class AutoSearch(Search):
    """Strongin's search, with local descents and an evolution strategy beside it. It never converges."""

    def __init__(self, domain: Domain, r: float | None = None) -> None:
        n = self._dimension = domain.dimension
        rng, neighbours = np.random.default_rng(n), Neighbours(n)
        self._growth = max(1.0, n / SCHEDULE.shares_grow_above)
        self._grid = grid = Grid(domain)
        self._global_stage = GlobalStage(n, r or default_r(n), neighbours)
        self._starts = Starts(grid, neighbours)
        self._descents = descents = Multistart(grid, self._starts, rng)
        self._restarts = Restarts(grid, descents, rng)
        self._feasibility = FeasibilityDescent(grid, rng)
        coordinate_moves = CoordinateMoves(grid, descents, rng)
        self._global = Stage("global", lambda best: self._explore(), lambda: 1.0)
        self._opening = Opening(grid)
        self._bank = SCHEDULE.banked_trials_per_variable * n
        self._stages = [
            Stage("leader", self._polish, self._polish_share, clock=-self._bank),
            Stage("scout", lambda best: descents.scout(), lambda: SCHEDULE.scout_share * self._growth),
            self._global,
            Stage(
                "lesser minimum", lambda best: descents.finish_paused(), lambda: SCHEDULE.lesser_minima_share
            ),
            Stage("evolution", self._restarts.offer, self._restarts.share),
            Stage("coordinate move", coordinate_moves.offer, lambda: SCHEDULE.coordinate_share),
        ]
        if domain.constrained:
            self._stages.append(
                Stage("feasibility", self._feasibility.offer, lambda: SCHEDULE.feasibility_share)
            )
        self._seen: dict[bytes, Sample] = {}
        self._waiting: dict[bytes, list[Listener]] = {}
        self._best: Sample | None = None
        self._asked = self._known = 0
        self._alike = True

    def ask(self) -> tuple[Point, Any]:
        for attempt in range(SCHEDULE.attempts):
            any_stage = attempt < SCHEDULE.attempts - SCHEDULE.global_attempts
            stage, (x, listener) = self._next() if any_stage else (self._global.name, self._explore())
            self._asked += 1
            key = x.tobytes()
            if key in self._waiting:
                self._waiting[key].append(listener)
            elif key in self._seen:
                listener(self._seen[key])
            else:
                self._waiting[key] = [listener]
                return x.tolist(), Sample(x, stage=stage)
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
            self._known += 1
            self._note(sample, outcome)
            self._explored(NO_NODE, sample)

    def stage(self, ticket: Any) -> str:
        return self._global.name if ticket is None else str(ticket.stage)

    def priority(self) -> float:
        """Return the characteristic (15) in mean intervals, over the trials made for each variable.

        As it stands, (15) falls like the N-th root of the count, and would starve problems of few variables.
        """
        least, most = SCHEDULE.priority_range
        return min(max(self._global_stage.promise(), least), most) * self._dimension / (self._asked + 1)

    def minima(self) -> list[Point]:
        return [sample.x.tolist() for sample in self._descents.minima()]

    def _note(self, sample: Sample, outcome: Outcome) -> None:
        sample.record(outcome)
        self._seen[sample.x.tobytes()] = sample
        self._alike = self._alike and sample.values == next(iter(self._seen.values())).values
        if sample.index != FAILED:
            if self._best is None or sample.rank < self._best.rank:
                self._best = sample
            if not self._best.feasible:
                self._feasibility.note(sample)

    def _next(self) -> tuple[str, Offer]:
        if offer := self._open():
            return "opening", offer
        if self._best is None or len(self._seen) < self._opening.size:
            return self._global.name, self._explore()
        earliest = self._global.clock - self._bank
        self._stages.sort(key=attrgetter("clock"))
        stage, offer = next((stage, offer) for stage in self._stages if (offer := stage.offer(self._best)))
        stage.clock = max(stage.clock, earliest) + 1 / stage.share()
        return stage.name, offer

    def _open(self) -> Offer | None:
        """Return the opening's next point, unless known points stand in for it.

        It waits while the results have all failed or are all alike, since only far points can change that.
        """
        blank = bool(self._seen) if self._best is None else self._alike and len(self._seen) > 1
        if self._known >= self._opening.size or (self._asked and blank):
            return None
        x = self._opening.propose(self._best)
        return None if x is None else (x, partial(self._explored, NO_NODE))

    def _explore(self) -> Offer:
        x, node = self._global_stage.propose()
        return self._grid.scatter(x), partial(self._explored, node)

    def _explored(self, node: int, sample: Sample) -> None:
        self._global_stage.enter(sample, node)
        self._starts.offer(sample)

    def _polish(self, best: Sample) -> Offer | None:
        if not best.followed and not self._restarts.claims(best):
            self._descents.lead_from(best)
        return self._descents.polish()

    def _polish_share(self) -> float:
        """Return the leader's share, which falls with each poor step in a row."""
        leader, n = self._descents.leader, self._dimension
        assert leader is not None
        return SCHEDULE.leader_share * self._growth / (1 + leader.streak / n)
