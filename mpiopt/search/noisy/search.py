"""How `auto`, a response surface and repeated points share the trials of a noisy objective."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mpiopt.results.estimates import FEWEST_REPEATS, REPEAT
from mpiopt.results.outcome import Outcome
from mpiopt.search.noisy.draws import Array, Draws
from mpiopt.search.noisy.surface import ResponseSurface
from mpiopt.search.protocol import Domain, Point, Search

METHOD, SURFACE, RACE = "method", "response surface", "race"


@dataclass(frozen=True)
class NoiseTuning:
    """When the noise counts, and what is spent on it. Shares are of the trials, where `auto` has 1."""

    estimate_growth: float = 1.25
    """The best point is estimated anew whenever the results have grown by this factor."""
    repeats_per_result: float = 0.025
    """The repeats of one estimate, as a share of all the results so far."""
    tie_in_deviations: float = 4.0
    """The noise hides the minimum once more than N + 1 points are this close to the best value."""
    restart_in_errors: float = 3.0
    """A point that is better than the surface's best by this much becomes the centre, or gets a new one."""
    surface_share: float = 2.0
    race_share: float = 0.3
    """Where there is a surface. Without one, the race has the surface's share too."""
    fewest_surface_levels: int = 20
    """An integer with fewer values is left to the race."""


TUNING = NoiseTuning()


class Ticket(NamedTuple):
    """A pending point, the stage that proposed it, and `auto`'s own ticket if that was the stage."""

    stage: str
    x: Array
    inner: Any = None


class NoisySearch(Search):
    """`auto` searches as long as differences stand out from the noise, and goes on looking for other basins.

    Once they do not, a response surface averages the noise out around the best point, and a race repeats the
    points elsewhere that may be as good. Now and then the point believed best is repeated several times.
    Those draws had no part in choosing it, so their mean has no luck in it: see `results/estimates.py`.
    """

    def __init__(self, method: Search, domain: Domain) -> None:
        self._method, self._dimension = method, domain.dimension
        self._levels = np.array(domain.levels or [0] * domain.dimension, dtype=float)
        fine = (self._levels == 0) | (self._levels >= TUNING.fewest_surface_levels)
        self._axes = np.array([i for i in np.flatnonzero(fine) if i not in domain.unordered], dtype=np.intp)
        self._draws = Draws(domain.dimension)
        self._rng = np.random.default_rng(domain.dimension)
        self._clocks = dict.fromkeys((METHOD, SURFACE, RACE), 0.0)
        self._surface: ResponseSurface | None = None
        self._surface_has_news = self._tied = False
        self._best: int | None = None
        self._rivals: list[int] = []
        self._repeats: list[Array] = []
        self._repeats_out = self._results = 0
        self._review_at, self._estimate_at = 0.0, float(self._least_gap)
        self._told: set[tuple[bytes, float]] = set()

    def ask(self) -> tuple[Point, Any]:
        due = self._results >= self._estimate_at and not (self._repeats or self._repeats_out)
        if due or self._results >= self._review_at:
            self._review()
        if due and self._best is not None:
            self._estimate_at = max(TUNING.estimate_growth * self._results, self._results + self._least_gap)
            count = int(TUNING.repeats_per_result * self._results) if self._tied else 0
            self._repeats = [self._draws.points[self._best].copy()] * max(FEWEST_REPEATS, count)
        ticket = self._next()
        return ticket.x.tolist(), ticket

    def tell(self, ticket: Any, outcome: Outcome) -> None:
        if ticket.stage == METHOD:
            self._method.tell(ticket.inner, outcome)
        self._repeats_out -= ticket.stage == REPEAT
        self._surface_has_news |= ticket.stage == SURFACE
        # A point that was proposed twice by chance is answered with its earlier value, which is no new draw.
        if self.repeats(ticket) or (ticket.x.tobytes(), outcome.value) not in self._told:
            self._take(ticket.x, outcome)

    def add(self, point: Point, outcome: Outcome) -> None:
        self._method.add(point, outcome)
        self._take(self._snap(np.array(point)), outcome)

    def repeats(self, ticket: Any) -> bool:
        return ticket.stage in (REPEAT, RACE)

    def stage(self, ticket: Any) -> str:
        return self._method.stage(ticket.inner) if ticket.stage == METHOD else str(ticket.stage)

    def priority(self) -> float:
        # An estimate's error has no common measure, so a series advances in step with its dimensions.
        return self._dimension / (self._results + 1)

    @property
    def _least_gap(self) -> int:
        """The results between two estimates, so that early ones take no more than a third of the trials."""
        return 3 * self._dimension + 2 * FEWEST_REPEATS

    def _take(self, x: Array, outcome: Outcome) -> None:
        self._told.add((x.tobytes(), outcome.value))
        self._draws.enter(x, outcome)
        self._results += 1

    def _next(self) -> Ticket:
        if self._repeats:
            self._repeats_out += 1
            return Ticket(REPEAT, self._repeats.pop())
        ready = [METHOD, *[SURFACE] * bool(self._surface and self._tied), *[RACE] * bool(self._rivals)]
        stage = min(ready, key=self._clocks.__getitem__)
        # An idle stage banks no trials.
        self._clocks = {name: max(clock, self._clocks[stage]) for name, clock in self._clocks.items()}
        if stage == SURFACE and self._surface:
            self._clocks[stage] += 1 / TUNING.surface_share
            return Ticket(stage, self._snap(self._surface.ask()))
        if stage == RACE:
            self._clocks[stage] += 1 / (TUNING.race_share + TUNING.surface_share * (not self._surface))
            return Ticket(stage, self._draws.points[self._rivals.pop()].copy())
        self._clocks[stage] += 1
        proposal = self._method.ask()
        assert proposal is not None
        return Ticket(stage, self._snap(np.array(proposal[0])), proposal[1])

    def _review(self) -> None:
        """Decide which point is believed best, and which others may be better."""
        draws, n = self._draws, self._dimension
        self._review_at = max(self._results + n + 2, 1.01 * self._results)
        if not len(rows := np.flatnonzero(draws.feasible)):
            return
        means, noise = draws.means[rows, 0], draws.noise
        errors = noise / np.sqrt(draws.counts[rows])
        lead = int((means + errors).argmin())
        self._best, value = int(rows[lead]), means[lead]
        ties = int((means < value + TUNING.tie_in_deviations * noise).sum())
        # A surface that gains leaves its ties behind, and goes on as long as it has the lead.
        leading = self._surface is not None and self._surface.reaches(self._best)
        self._tied = noise > 0 and (leading or ties > (n + 1 if len(self._axes) else 1))
        hopes = means - 2 * errors
        if self._tied and len(self._axes):
            sure = means + TUNING.restart_in_errors * errors
            if self._surface and self._surface_has_news:
                self._surface.update()
            if not self._surface or sure.min() < self._surface.value:
                row = int(rows[sure.argmin()])
                if self._surface and self._surface.reaches(row):
                    self._surface.move(row)
                else:
                    self._surface = ResponseSurface(draws, row, self._axes, self._rng)
            self._best, value, self._surface_has_news = self._surface.best, self._surface.value, False
            hopes[np.isin(rows, self._surface.covered)] = np.inf
        hopeful = hopes.argsort(kind="stable")[: n + 2 if self._tied else 0]
        self._rivals = [int(rows[i]) for i in hopeful[::-1] if hopes[i] < value]

    def _snap(self, x: Array) -> Array:
        x, levels = np.clip(x, 0.0, 1.0), np.maximum(self._levels, 1)
        return np.where(self._levels, (np.minimum(x * levels // 1, levels - 1) + 0.5) / levels, x)
