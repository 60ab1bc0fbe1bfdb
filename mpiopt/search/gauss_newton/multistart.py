"""All the descents of a fit: which of them leads, when the others end, and what the leader does at rest."""

import math
from functools import partial

import numpy as np

from mpiopt.results.descents import Descents
from mpiopt.results.pattern import follows_pattern
from mpiopt.results.uncertainty import RIVAL_IN_VARIANCES, Covariance
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.minima import distinct
from mpiopt.search.core.request import Request
from mpiopt.search.core.routine import Routine, Runner
from mpiopt.search.core.sample import Axes, Sample
from mpiopt.search.gauss_newton.descent import Descent
from mpiopt.search.gauss_newton.differences import Noise
from mpiopt.search.gauss_newton.ends import Ends
from mpiopt.search.gauss_newton.jacobian import Jacobian, Probes
from mpiopt.search.gauss_newton.plateau import plateau_edges
from mpiopt.search.gauss_newton.tuning import DESCENT, SCHEDULE
from mpiopt.search.protocol import Domain

NEXT_LEVEL = "next level"


class Multistart:
    """The leader holds the best answer. Scouts try other basins, and end once they are too slow to catch it.

    A leader that has converged has the points around it tried, measures the covariance, and then polishes
    its last digits.

    Attributes
    ----------
    best
        The best trial of the whole search.
    workers
        The most trials that have been under way at once.
    """

    def __init__(self, grid: Grid, noise: Noise, domain: Domain, rng: np.random.Generator) -> None:
        self.leader: Descent | None = None
        self.best = Request(np.empty(0))
        self.workers = 1
        self.covariance: Covariance | None = None
        self._grid, self._noise, self._domain, self._rng = grid, noise, domain, rng
        self._scouts: list[Descent] = []
        self._ends = Ends(grid)
        self._around = Runner()
        """Tries the leader's neighbouring levels, and the edges of its plateau."""
        self._starts_around: list[Request] = []
        self._followed = self.best
        self._checked: Request | None = None
        self._arrived = self._measured = False
        """Whether the leader has come to rest, and whether the covariance has been measured where it is."""
        self._favoured = False
        """Whether the leader goes before all others, as it does until it has errors or can get none."""

    def begin(
        self,
        start: Request,
        *,
        axes: Axes | None = None,
        probes: Probes | None = None,
        like: Jacobian | None = None,
        urgent: bool = False,
        derived: bool = False,
    ) -> Descent:
        """Start a descent along some axes, by default all that have an order. See `Descent` for the rest."""
        axes = self._grid.ordered if axes is None else axes
        descent = Descent(self._grid, self._noise, start, axes, probes, like, derived)
        self._scouts.insert(0 if urgent else len(self._scouts), descent)
        self._review(descent)
        return descent

    def offer(self, request: Request) -> None:
        """Take any trial that is done, which may be the best."""
        if request.sample.rank < self.best.sample.rank:
            self.best = request
        self._ends.count_trial(request.sample, self._tie)

    def is_on_leaders_way(self, start: Request) -> bool:
        """Tell whether a point is so like the moving leader's centre that it is not worth a new Jacobian."""
        if self.leader is None or self._arrived or self.leader_share < math.inf:
            return False
        centre = self.leader.centre
        return bool(start.cost > centre.cost / 2 and np.abs(start.x - centre.x).max() < DESCENT.first_radius)

    def follow_best(self) -> None:
        """Start a descent from the best trial, if that beats the leader and is not on a descent's way."""
        if self.leader and self.best is not self._followed and self.leader_share < math.inf:
            self._followed = self.best
            if self.best.usable and self._is_news(self.best.sample):
                self.begin(self.best, urgent=True, derived=True)

    def ask_leader(self) -> Request | None:
        """Return the leader's next point. A better choice would void its errors, so those are tried first."""
        if (
            self._arrived
            and not self._measured
            and len(self._grid.unordered)
            and (request := self._ask_around())
        ):
            return request
        return self._ask(self.leader) if self.leader else None

    def ask_scout(self) -> Request | None:
        """Return a point around the leader, or else one for the oldest scout that has any."""
        if request := self._ask_around():
            return request
        return next(filter(None, map(self._ask, self._scouts)), None)

    def tell(self, descent: Descent, request: Request) -> None:
        """Take the result of a descent's request."""
        descent.workers = self.workers
        descent.tell(request)
        self._review(descent)

    @property
    def has_errors(self) -> bool:
        """Whether the leader has come to a smooth minimum, and measured its covariance."""
        return bool(self._measured and self.covariance and not self.covariance.reason)

    @property
    def misfits(self) -> bool:
        """Whether the leader's residuals are large and follow a pattern, which a better fit may explain."""
        if self.leader is None:
            return False
        centre = self.leader.centre
        size = self._noise.model_size(centre.x, self.leader.jacobian.slopes)
        is_large = math.sqrt(centre.cost) > SCHEDULE.large_misfit * size
        return is_large and follows_pattern(centre.values[: centre.count])

    @property
    def leader_share(self) -> float:
        """The leader's share of the trials, which is infinite while it goes before all others."""
        if (leader := self.leader) is None:
            return 1.0
        if self._measured:
            gain = leader.costs[0] - leader.centre.cost if leader.costs else 0.0
            return 1.0 if gain > SCHEDULE.polish_gain * leader.variance else SCHEDULE.polish_share
        return math.inf if self._favoured else 1.0

    def count(self) -> Descents:
        """Count the descents that have ended, and those of them that reached the best value."""
        leader, best = self.leader, self.best.sample
        at_best, ended = self._ends.count(best.value + self._tie if best.feasible else -math.inf)
        if leader and self._arrived:
            is_best = leader.converged and self._is_tied(leader.best.sample, best)
            if not (leader.derived and at_best):
                at_best, ended = at_best + is_best, ended + 1
        return Descents(at_best, ended)

    def is_confirmed(self, confirmations: int | None) -> bool:
        """Tell whether enough descents have ended at the best value, and nothing is left to do there.

        None asks for the rule of `Ends.are_enough`.
        """
        if not (self._measured and self._around.resting) or self._starts_around:
            return False
        if any(scout.derived for scout in self._scouts):
            return False
        descents = self.count()
        if confirmations:
            enough = descents.at_best >= confirmations
        else:
            is_sound = self.has_errors and self._is_polished and not (self._is_on_plateau or self.misfits)
            enough = self._ends.are_enough(descents, is_sound)
        return enough and not (self.best.usable and self._is_news(self.best.sample))

    def minima(self) -> list[Sample]:
        """Return the best sample of all and the distinct ends of the descents that converged, best first."""
        ends = self._ends.minima
        if self.leader and self.leader.converged:
            ends = [*ends, self.leader.best.sample]
        if self.has_errors and (found := self.covariance):
            ends = [
                end for end in ends if end.value > found.cost + 3 * found.slack or not found.agrees(end.x)
            ]
        ends = sorted({self.best.sample: None, **dict.fromkeys(ends)}, key=lambda end: end.rank)
        return distinct(ends, self._grid) if len(self._grid.coarse) or not self.has_errors else ends

    @property
    def _is_polished(self) -> bool:
        """Whether the leader's last Jacobian left the first seven digits of its cost as they were."""
        assert self.leader is not None
        costs = self.leader.costs
        return self.leader.resting or (len(costs) > 1 and costs[-1] > (1 - 1e-7) * costs[-2])

    @property
    def _is_on_plateau(self) -> bool:
        """Whether half of the variables hardly matter at the leader. Descents agree there by default."""
        assert self.leader is not None
        leeway = self.leader.jacobian.leeway(math.sqrt(self.leader.variance))[self._grid.ordered]
        return bool(len(leeway) and np.median(leeway) > SCHEDULE.plateau_error)

    @property
    def _tie(self) -> float:
        return self.leader.tie if self.leader else 0.0

    def _is_tied(self, sample: Sample, best: Sample) -> bool:
        return sample.feasible and sample.value <= best.value + self._tie

    def _is_news(self, sample: Sample) -> bool:
        """Tell whether a sample beats the leader, by more than the last digits of the same answer."""
        leader = self.leader
        if leader is None or sample.rank >= leader.best.sample.rank:
            return leader is None
        if not leader.converged or not self._is_tied(leader.best.sample, sample):
            return True
        # The errors belong at the point that is reported, even where that is lower only by rounding.
        return self.has_errors and sample is self.best.sample and not self._is_covered(sample)

    def _is_covered(self, sample: Sample) -> bool:
        """Tell whether the covariance holds at a sample. A clearly lower one needs a Jacobian of its own."""
        if self.covariance is None or not sample.feasible:
            return False
        is_lower = sample.value < self.covariance.cost - 3 * self._tie
        return not is_lower and self.covariance.covers(sample.x, sample.value)

    def _ask(self, descent: Descent) -> Request | None:
        request = descent.ask() or descent.speculate()
        return request and request.then(partial(self.tell, descent))

    def _ask_around(self) -> Request | None:
        """Return a point around the leader, or one for a descent from such a point."""
        if request := next(filter(None, (self._ask(scout) for scout in self._scouts if scout.derived)), None):
            return request
        if self._starts_around and self.leader:
            start = self._starts_around.pop(0)
            if start.stage == NEXT_LEVEL:
                self.begin(start, axes=self._grid.fine, like=self.leader.jacobian, derived=True)
            else:
                self.begin(start, derived=True)
            return self._ask_around() or self._ask(self.leader)
        request = self._around.ask()
        return request and request.then(lambda _: self._around.advance())

    def _review(self, descent: Descent) -> None:
        """Decide what becomes of a descent that has had a result."""
        if descent in self._scouts:
            if self._is_news(descent.best.sample):
                self._scouts.remove(descent)
                self._promote(descent)
            elif (joined := self._joined(descent)) or descent.resting or self._is_too_slow(descent):
                self._scouts.remove(descent)
                self._end(descent, joined)
        if descent is self.leader:
            self._review_leader(descent)

    def _review_leader(self, leader: Descent) -> None:
        if self._measured and leader.best is not self._checked:
            self._checked = leader.best
            if self.covariance and not self._is_covered(leader.best.sample):  # The polishing has led away.
                self._arrived = self._measured = False
                leader.restart()
        if leader.resting and not self._arrived:
            self._arrived, self._favoured = True, self._favoured and leader.converged
            leader.follow(self._finish(leader))

    def _promote(self, descent: Descent) -> None:
        old, self.leader = self.leader, descent
        if old and self._arrived:
            self._end(old)
        elif old:
            self._scouts.insert(0, old)
        self._around.stop()
        self._arrived, self._measured, self._starts_around = False, False, []
        self._favoured = True

    def _finish(self, leader: Descent) -> Routine[None]:
        if not leader.converged:
            return
        self._around.follow(self._look_around(leader))
        if not (self.covariance and not self.covariance.reason and self._is_covered(leader.centre.sample)):
            self.covariance = yield from self._measure(leader)
        yield from leader.refine()
        self._measured, self._checked, self._favoured = True, None, False
        yield from leader.polish()
        gain = self.covariance.cost - leader.centre.cost if self.covariance else 0.0
        if self.has_errors and gain > SCHEDULE.polish_gain * leader.variance:
            found = yield from self._measure(leader)
            self.covariance = found if found and not found.reason else self.covariance

    def _measure(self, leader: Descent) -> Routine[Covariance | None]:
        if not (measure := self._domain.measure_covariance):
            return None
        return (
            yield from measure(
                self._grid, self._noise, leader.centre, leader.jacobian, self._domain.sigma_known
            )
        )

    def _look_around(self, leader: Descent) -> Routine[None]:
        """Find starts at the leader's neighbouring levels, and at the edges of its plateau."""
        yield (levels := [Request(x, NEXT_LEVEL) for x in self._grid.neighbours(leader.centre.x, self._rng)])
        self._starts_around = sorted(
            (start for start in levels if start.usable), key=lambda start: start.cost
        )
        if not self._domain.local:
            edges = yield from plateau_edges(self._grid, self._domain, leader)
            self._starts_around += edges

    def _end(self, descent: Descent, joined: Sample | None = None) -> None:
        descent.stop()
        self._ends.add(descent, self._tie, joined)

    def _joined(self, scout: Descent) -> Sample | None:
        """Return the leader's answer, if a scout has come so close that it would end there too."""
        leader, best = self.leader, scout.best.sample
        assert leader is not None
        is_close = best.value <= leader.best.cost + max(SCHEDULE.joined * leader.variance, self._tie)
        return leader.best.sample if is_close and self.has_errors and self._is_covered(best) else None

    def _is_too_slow(self, scout: Descent) -> bool:
        """Judge a scout as it asks for a new Jacobian, before that is paid for."""
        leader = self.leader
        assert leader is not None
        if len(scout.costs) <= SCHEDULE.window or scout.centre.cost != scout.costs[-1]:
            return False
        if not (scout.centre.sample.feasible or scout.best.sample.feasible):
            return scout.trials > 10 * (len(scout.axes) + 2)
        # A minimum that fits about as well is worth reporting, so the way to it is followed to its end.
        if self.has_errors and scout.centre.cost < leader.centre.cost + RIVAL_IN_VARIANCES * leader.variance:
            return False
        costs = scout.costs[0], scout.centre.cost, leader.centre.cost
        before, now, goal = (math.log(max(cost, 1e-300)) for cost in costs)
        return SCHEDULE.patience * abs(before - now) < min(max(now - goal, 1e-3), SCHEDULE.widest_gap)
