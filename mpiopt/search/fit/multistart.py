"""All the descents of a fit: which of them leads, when the others end, and what the leader does at rest."""

import math

import numpy as np

from mpiopt.results.uncertainty import Covariance
from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.minima import distinct
from mpiopt.search.auto.sample import Array, Axes, Sample
from mpiopt.search.fit.covariance import measure_covariance
from mpiopt.search.fit.descent import Descent
from mpiopt.search.fit.differences import Noise, norm
from mpiopt.search.fit.jacobian import Probes
from mpiopt.search.fit.request import Request, Routine
from mpiopt.search.fit.tuning import DESCENT, SCHEDULE

RECENT_ENDS = 50
"""A descent is compared with so many of the latest ends, so that a trial's cost stays level."""


class Multistart:
    """The leader holds the best answer. Scouts try other basins, and end once they are too slow to catch it.

    A leader that has converged measures the covariance, polishes its last digits, and lists the neighbouring
    levels of the discrete variables. A slow scout that fits about as well becomes a rival, and is finished.
    """

    def __init__(self, grid: Grid, rng: np.random.Generator, sigma_known: bool) -> None:
        self.leader: Descent | None = None
        self.best = Sample(np.empty(0))
        """The best sample of the whole search, which the owner keeps up to date."""
        self.scouts: list[Descent] = []
        self.rivals: list[Descent] = []
        self.neighbours: list[Array] = []
        self.covariance: Covariance | None = None
        self._grid, self._rng, self._sigma_known = grid, rng, sigma_known
        self._noise = Noise(grid)
        self._ends: list[Sample] = []
        self._finishing = self._polishing = False
        self._contested = False
        self._brisk_until = 0

    def begin(
        self, start: Request, axes: Axes | None = None, probes: Probes | None = None, urgent: bool = False
    ) -> Descent:
        """Start a descent along some axes, by default all that have an order."""
        descent = Descent(
            self._grid, self._noise, start, self._grid.ordered if axes is None else axes, probes
        )
        self.scouts.insert(0 if urgent else len(self.scouts), descent)
        self.review(descent)
        return descent

    def review(self, descent: Descent) -> None:
        """Decide what becomes of a descent that has had a result."""
        team = self.scouts if descent in self.scouts else self.rivals
        if descent in team:
            if self.is_news(descent.best):
                team.remove(descent)
                self._promote(descent)
            elif descent.resting or self._has_merged(descent):
                team.remove(descent)
                self._end(descent)
            elif team is self.scouts and (self._is_too_slow(descent) or self._follows_leader(descent)):
                team.remove(descent)
                self._set_aside(descent)
        if descent is self.leader and self.leader_share == math.inf:
            self._brisk_until = descent.trials
        if descent is self.leader and descent.resting and not self._finishing:
            self._finishing = True
            descent.follow(self._finish(descent))

    def is_news(self, sample: Sample) -> bool:
        """Tell whether a sample beats the leader, by more than the last digits of the same answer."""
        leader = self.leader
        if leader is None or sample.rank >= leader.best.rank:
            return leader is None
        if not leader.converged or sample.value < (1 - SCHEDULE.overtake) * leader.best.value - self._hidden:
            return True
        # The errors belong at the point that is reported, even where a rival is lower only by rounding.
        return self.has_errors and sample.rank <= self.best.rank and not self._covered(sample)

    @property
    def has_errors(self) -> bool:
        """Whether the leader has come to a smooth minimum, and measured its covariance."""
        return bool(self.leader and self._covered(self.leader.best))

    @property
    def leader_share(self) -> float:
        """The leader's share of the trials, which is infinite while it gains quickly."""
        leader = self.leader
        if leader is None or self._polishing:
            return SCHEDULE.polish_share
        costs = leader.costs
        if not self._finishing and (
            len(costs) < 2 or leader.centre.cost < (1 - SCHEDULE.brisk_gain) * costs[-2]
        ):
            return math.inf
        # The last steps are few where the minimum is sharp, and endless in a long valley.
        spent = (leader.trials - self._brisk_until) / (len(leader.axes) + 1)
        share = SCHEDULE.slow_share * math.exp(-spent / SCHEDULE.slow_fade)
        if not self._finishing and leader.centre.cost > 0:
            share = max(share, (costs[0] / leader.centre.cost - 1) / SCHEDULE.steady_gain)
        return max(
            share if self._contested else min(share, SCHEDULE.uncontested_share), SCHEDULE.polish_share
        )

    def minima(self) -> list[Sample]:
        """Return the best sample of all and the distinct ends of the descents that converged, best first."""
        found = self.covariance if self.has_errors else None
        same = found.cost + 3 * found.slack if found else -math.inf
        ends = [*self._ends, self.leader.best] if self.leader and self.leader.converged else self._ends
        others = [end for end in ends if not (found and end.value < same and found.agrees(end.x))]
        return distinct([self.best, *others], self._grid)

    @property
    def _hidden(self) -> float:
        return 4 * self._noise.hidden_gain(self.leader.centre) if self.leader else 0.0

    def _covered(self, sample: Sample) -> bool:
        found = self.covariance
        return bool(found and not found.reason and sample.feasible and found.covers(sample.x, sample.value))

    def _promote(self, descent: Descent) -> None:
        old, self.leader, self.neighbours = self.leader, descent, []
        if old and self._finishing:
            self._end(old)
        elif old:
            self.scouts.insert(0, old)
        self._finishing = self._polishing = False
        self._brisk_until, self._contested = descent.trials, old is not None

    def _finish(self, leader: Descent) -> Routine[None]:
        grid, measured = self._grid, None
        while leader.converged and not (measured and measured.covers(leader.centre.x, leader.centre.cost)):
            self._polishing = False
            self.covariance = measured = yield from measure_covariance(
                grid, self._noise, leader.centre, leader.jacobian, self._sigma_known
            )
            self._polishing, cost = True, leader.centre.cost
            yield from leader.descend(DESCENT.polished)
            if measured.reason and leader.centre.cost < cost * (1 - SCHEDULE.overtake):
                measured = None
        self.neighbours = grid.neighbours(leader.centre.x, self._rng)

    def _end(self, descent: Descent) -> None:
        descent.stop()
        self._contested = True
        if not descent.converged:
            return
        # Descents end all over a plateau or a level valley, which is still one minimum.
        best, tie = descent.best, SCHEDULE.overtake * descent.best.value + self._hidden
        near = SCHEDULE.merge + 3 * descent.jacobian.leeway(math.sqrt(best.value / descent.centre.count))
        near[self._grid.unordered] = 0.0
        ties = (end for end in self._ends[-RECENT_ENDS:] if abs(end.value - best.value) <= tie)
        if not any((np.abs(end.x - best.x) <= near).all() for end in ties):
            self._ends.append(best)

    def _set_aside(self, scout: Descent) -> None:
        best, found = scout.best, self.covariance
        same = found and self.has_errors and found.agrees(best.x)
        if best.feasible and found and best.value < found.cost + 3 * found.slack and not same:
            self.rivals = sorted([*self.rivals, scout], key=lambda it: it.best.rank)
            if len(self.rivals) > SCHEDULE.kept_rivals:
                self._end(self.rivals.pop())
        else:
            self._end(scout)

    def _has_merged(self, scout: Descent) -> bool:
        """Tell whether a descent has come to the answer of a better one."""
        if not scout.jacobian.fresh or self.leader is None:
            return False
        ends = [end.x for end in (self.leader.best, *self._ends[-RECENT_ENDS:]) if end.rank < scout.best.rank]
        near = np.where(self._grid.levels > 0, 0.5 * self._grid.spacing, SCHEDULE.merge)
        return bool(ends and (np.abs(ends - scout.centre.x) < near).all(axis=1).any())

    def _follows_leader(self, scout: Descent) -> bool:
        """Tell whether a scout is closing in on the leader's curve, by the same variables or by others.

        Near one fit, the squared distance between the residuals is the difference of the costs.
        """
        assert self.leader is not None
        ours, theirs = scout.centre, self.leader.centre
        gap = ours.cost - theirs.cost
        if not (scout.jacobian.fresh and ours.sample.feasible and 0 < gap < SCHEDULE.same_fit * theirs.cost):
            return False
        return norm((ours.values - theirs.values)[: ours.count]) ** 2 < 1.5 * gap

    def _is_too_slow(self, scout: Descent) -> bool:
        assert self.leader is not None
        if len(scout.costs) <= SCHEDULE.window or not scout.jacobian.fresh:
            return False
        if not (scout.centre.sample.feasible or scout.best.feasible):
            return scout.trials > 10 * (len(scout.axes) + 2)
        costs = scout.costs[0], scout.centre.cost, self.leader.centre.cost
        before, now, goal = (math.log(max(cost, 1e-300)) for cost in costs)
        return SCHEDULE.patience * abs(before - now) < min(max(now - goal, 1e-3), SCHEDULE.widest_gap)
