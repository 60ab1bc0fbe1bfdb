"""The search for a fit whose model is noisy."""

from collections.abc import Callable

import numpy as np

from mpiopt.results.descents import Descents
from mpiopt.results.outcome import Outcome
from mpiopt.results.uncertainty import Covariance
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.request import Request
from mpiopt.search.core.routine import Runner
from mpiopt.search.core.sample import Sample
from mpiopt.search.core.schedule import RequestSearch, Scheduler, Stage, relay
from mpiopt.search.gauss_newton.averaging import AveragingDescent
from mpiopt.search.gauss_newton.search import FitSearch
from mpiopt.search.gauss_newton.tuning import SCHEDULE
from mpiopt.search.protocol import Domain, Point

HEAD_START = 6
"""The trials before the averaging begins, for each variable and two more."""
SHARE = 4.0
"""The trials that it then gets for each one of the search for basins."""
LUCK = 4.0
"""A single draw that is so many standard deviations below the mean at the answer lies in a better basin."""
PRECISE = 0.1
"""A search with no budget goes on until the model's noise adds less than this share to any variance."""


class NoisyFitSearch(RequestSearch):
    """The usual search for fits looks for basins, and a descent on mean residuals refines the best."""

    def __init__(self, search: FitSearch, domain: Domain, covariance_from: Callable[..., Covariance]) -> None:
        self._search, self._domain, self._covariance_from = search, domain, covariance_from
        self._grid, self._runner, self._results = Grid(domain), Runner(), 0
        self._descent: AveragingDescent | None = None
        self._start: Sample | None = None
        basins = Stage("", lambda: relay(search), lambda: 1.0)
        averaging = Stage("", self._average, lambda: SHARE)
        self._scheduler = Scheduler([averaging, basins], basins, 1.0)

    def next_request(self) -> Request:
        return self._scheduler.next()

    def tell(self, ticket: Request, outcome: Outcome) -> None:
        self._results += 1
        super().tell(ticket, outcome)

    def add(self, point: Point, outcome: Outcome) -> None:
        self._search.add(point, outcome)

    def priority(self) -> float:
        return self._domain.dimension / (self._results + 1)

    def descents(self) -> Descents | None:
        return self._search.descents()

    def is_confirmed(self, confirmations: int | None) -> bool:
        has_searched = self._search.descents().ended >= SCHEDULE.confirmations
        return self._is_precise and has_searched and not self._has_better_start()

    def covariance(self) -> Covariance | None:
        return self._descent.covariance if self._descent else None

    @property
    def _is_precise(self) -> bool:
        return self._descent is not None and self._descent.noise_share < PRECISE

    def _average(self) -> Request | None:
        if self._has_better_start():
            self._start = self._search.best
            self._descent = AveragingDescent(self._grid, self._domain, self._start.x, self._covariance_from)
            self._runner.follow(self._descent.run())
        request = self._runner.ask()
        return request and request.then(lambda _: self._runner.advance())

    def _has_better_start(self) -> bool:
        best = self._search.best
        if best is self._start or not best.complete:
            return False
        if self._descent is None or self._runner.resting:
            return self._results >= HEAD_START * (self._domain.dimension + 2)
        costs = self._descent.costs
        if not best.feasible or len(costs) < 2:
            return False
        return bool(best.value < np.mean(costs) - LUCK * np.std(costs, ddof=1))
