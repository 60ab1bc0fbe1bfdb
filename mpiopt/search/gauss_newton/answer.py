"""What the leading descent of a fit does once it has converged."""

import math

import numpy as np

from mpiopt.results.pattern import follows_pattern
from mpiopt.results.uncertainty import Covariance
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.request import Request
from mpiopt.search.core.routine import Routine, Runner
from mpiopt.search.core.sample import Sample
from mpiopt.search.gauss_newton.descent import GaussNewtonDescent
from mpiopt.search.gauss_newton.differences import Noise
from mpiopt.search.gauss_newton.plateau import plateau_edges
from mpiopt.search.gauss_newton.tuning import SCHEDULE
from mpiopt.search.protocol import Domain

NEXT_LEVEL = "next level"


class Answer:
    """Tries the points around the leader's minimum, measures the covariance, and polishes the last digits.

    Attributes
    ----------
    covariance
        The latest. It is the present leader's only if `measured` is true.
    around
        Tries the neighbouring levels and the edges of a plateau, and puts those worth a descent in `starts`.
    """

    def __init__(self, grid: Grid, noise: Noise, domain: Domain, rng: np.random.Generator) -> None:
        self.covariance: Covariance | None = None
        self.around = Runner()
        self.starts: list[Request] = []
        self.measured = False
        self._grid, self._noise, self._domain, self._rng = grid, noise, domain, rng
        self._leader: GaussNewtonDescent | None = None
        self._checked: Sample | None = None
        self._finishing = False
        self._favoured = False
        """Whether the leader goes before all others, as it does until it has errors or can get none."""

    def review(self, leader: GaussNewtonDescent) -> None:
        """Take the leader, which is new or has had a result."""
        if leader is not self._leader:
            self.around.stop()
            self._leader, self.starts, self._favoured = leader, [], True
            self._finishing = self.measured = False
        if self.measured and leader.best is not self._checked:
            self._checked = leader.best
            if self.covariance and not self.covers(leader.best):  # The polishing has led away.
                self._finishing = self.measured = False
                leader.restart()
        if leader.finished and not self._finishing:
            self._finishing, self._favoured = True, self._favoured and leader.converged
            leader.follow(self._finish(leader))

    @property
    def has_errors(self) -> bool:
        """Whether the leader has come to a smooth minimum, and measured its covariance."""
        return bool(self.measured and self.covariance and not self.covariance.reason)

    @property
    def share(self) -> float:
        """The leader's share of the trials, which is infinite while it goes before all others."""
        if self.measured and (leader := self._leader):
            gain = leader.costs[0] - leader.centre.cost if leader.costs else 0.0
            return 1.0 if gain > SCHEDULE.polish_gain * leader.variance else SCHEDULE.polish_share
        return math.inf if self._favoured else 1.0

    @property
    def misfits(self) -> bool:
        """Whether the leader's residuals are large and follow a pattern, which a better fit may explain."""
        if (leader := self._leader) is None:
            return False
        centre = leader.centre
        size = self._noise.model_size(centre.x, leader.jacobian.slopes)
        is_large = math.sqrt(centre.cost) > SCHEDULE.large_misfit * size
        return is_large and follows_pattern(centre.values[: centre.count])

    @property
    def is_sound(self) -> bool:
        """Whether this is a smooth minimum to seven digits, not on a plateau, that leaves only noise."""
        if not (self.has_errors and (leader := self._leader)):
            return False
        costs = leader.costs
        if not (leader.resting or (len(costs) > 1 and costs[-1] > (1 - 1e-7) * costs[-2])):
            return False
        # Where half of the variables hardly matter, descents agree by default.
        leeway = leader.jacobian.leeway(math.sqrt(leader.variance))[self._grid.ordered]
        is_on_plateau = len(leeway) and np.median(leeway) > SCHEDULE.plateau_error
        return not (is_on_plateau or self.misfits)

    def covers(self, sample: Sample) -> bool:
        """Tell whether the covariance holds at a sample. A clearly lower one needs a Jacobian of its own."""
        if self.covariance is None or self._leader is None or not sample.feasible:
            return False
        is_lower = sample.value < self.covariance.cost - 3 * self._leader.tie
        return not is_lower and self.covariance.covers(sample.x, sample.value)

    def _finish(self, leader: GaussNewtonDescent) -> Routine[None]:
        if not leader.converged:
            return
        self.around.follow(self._look_around(leader))
        if not (self.covariance and not self.covariance.reason and self.covers(leader.position)):
            self.covariance = yield from self._measure(leader)
        yield from leader.refine()
        self.measured, self._checked, self._favoured = True, None, False
        yield from leader.polish()
        gain = self.covariance.cost - leader.centre.cost if self.covariance else 0.0
        if self.has_errors and gain > SCHEDULE.polish_gain * leader.variance:
            found = yield from self._measure(leader)
            self.covariance = found if found and not found.reason else self.covariance

    def _measure(self, leader: GaussNewtonDescent) -> Routine[Covariance | None]:
        measure, sigma_known = self._domain.measure_covariance, self._domain.sigma_known
        if measure is None:
            return None
        return (yield from measure(self._grid, self._noise, leader.centre, leader.jacobian, sigma_known))

    def _look_around(self, leader: GaussNewtonDescent) -> Routine[None]:
        yield (levels := [Request(x, NEXT_LEVEL) for x in self._grid.neighbours(leader.centre.x, self._rng)])
        self.starts = sorted((start for start in levels if start.usable), key=lambda start: start.cost)
        if not self._domain.local:
            edges = yield from plateau_edges(self._grid, self._domain, leader)
            self.starts += edges
