"""How `auto`, a response surface and repeated points share the trials of a noisy objective."""

from dataclasses import dataclass

import numpy as np

from mpiopt.results.estimates import FEWEST_REPEATS, REPEAT
from mpiopt.results.outcome import Outcome
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.request import Request
from mpiopt.search.core.sample import Array
from mpiopt.search.core.schedule import RequestSearch, Scheduler, Stage, relay
from mpiopt.search.noisy.draws import Draws
from mpiopt.search.noisy.surface import ResponseSurface
from mpiopt.search.protocol import Domain, Point, Search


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


TUNING = NoiseTuning()


class NoisySearch(RequestSearch):
    """`auto` searches as long as differences stand out from the noise, and goes on looking for other basins.

    Once they do not, a response surface averages the noise out around the best point, and a race repeats the
    points elsewhere that may be as good. Now and then the point believed best is repeated several
    times. Those draws had no part in choosing it, so their mean has no luck in it: see
    `results/estimates.py`.
    """

    def __init__(self, method: Search, domain: Domain) -> None:
        self._method, self._dimension = method, domain.dimension
        self._grid = Grid(domain)
        self._draws = Draws(domain.dimension)
        self._rng = np.random.default_rng(domain.dimension)
        exploring = Stage("", lambda: relay(method), lambda: 1.0)
        stages = [
            exploring,
            Stage("response surface", self._ask_surface, lambda: TUNING.surface_share),
            Stage("race", self._ask_race, self._race_share),
        ]
        self._scheduler = Scheduler(stages, exploring, bank=1.0)
        self._surface: ResponseSurface | None = None
        self._surface_has_news = self._tied = False
        self._best: int | None = None
        self._contenders: list[Array] = []
        self._repeats: list[Request] = []
        self._results = 0
        self._review_at, self._estimate_at = 0.0, float(self._least_gap)
        self._told: set[tuple[bytes, float]] = set()

    def next_request(self) -> Request:
        due = self._results >= self._estimate_at and all(repeat.done for repeat in self._repeats)
        if due or self._results >= self._review_at:
            self._review()
        if due and self._best is not None:
            self._estimate_at = max(TUNING.estimate_growth * self._results, self._results + self._least_gap)
            count = max(FEWEST_REPEATS, int(TUNING.repeats_per_result * self._results) * self._tied)
            x = self._draws.points[self._best].copy()
            self._repeats = [Request(x, REPEAT, repeat=True) for _ in range(count)]
        unsent = (repeat for repeat in self._repeats if not repeat.sent)
        request = next(unsent, None) or self._scheduler.next()
        request.sent = True
        return request.then(self._take)

    def add(self, point: Point, outcome: Outcome) -> None:
        self._method.add(point, outcome)
        request = Request(self._grid.snap(np.array(point, dtype=float)), repeat=True)
        request.record(outcome)
        self._take(request)

    def priority(self) -> float:
        # An estimate's error has no common measure, so a series advances in step with its dimensions.
        return self._dimension / (self._results + 1)

    @property
    def _least_gap(self) -> int:
        """The results between two estimates, so that early ones take no more than a third of the trials."""
        return 3 * self._dimension + 2 * FEWEST_REPEATS

    def _take(self, request: Request) -> None:
        # A point that was proposed twice by chance is answered with its earlier value, which is no new draw.
        draw = request.x.tobytes(), request.outcome.value
        if request.repeat or draw not in self._told:
            self._told.add(draw)
            self._draws.enter(request.x, request.outcome)
            self._results += 1

    def _ask_surface(self) -> Request | None:
        if not (self._surface and self._tied):
            return None
        return Request(self._surface.ask()).then(self._note_surface_news)

    def _note_surface_news(self, _: Request) -> None:
        self._surface_has_news = True

    def _ask_race(self) -> Request | None:
        return Request(self._contenders.pop(), repeat=True) if self._contenders else None

    def _race_share(self) -> float:
        return TUNING.race_share + TUNING.surface_share * (not self._surface)

    def _review(self) -> None:
        """Decide which point is believed best, and which others may be better."""
        draws, n, has_slopes = self._draws, self._dimension, len(self._grid.ordered) > 0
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
        self._tied = noise > 0 and (leading or ties > (n + 1 if has_slopes else 1))
        lower_bounds = means - 2 * errors
        if self._tied and has_slopes:
            upper_bounds = means + TUNING.restart_in_errors * errors
            surface = self._place_surface(int(rows[upper_bounds.argmin()]), upper_bounds.min())
            self._best, value = surface.best, surface.value
            lower_bounds[np.isin(rows, surface.covered)] = np.inf
        lowest = lower_bounds.argsort(kind="stable")[: n + 2 if self._tied else 0]
        self._contenders = [draws.points[rows[i]].copy() for i in lowest[::-1] if lower_bounds[i] < value]

    def _place_surface(self, row: int, upper_bound: float) -> ResponseSurface:
        """Update the surface, and take it to a point that is surely better than its own best."""
        if self._surface and self._surface_has_news:
            self._surface.update()
        self._surface_has_news = False
        if not self._surface or upper_bound < self._surface.value:
            if self._surface and self._surface.reaches(row):
                self._surface.move(row)
            else:
                self._surface = ResponseSurface(self._draws, row, self._grid, self._rng)
        return self._surface
