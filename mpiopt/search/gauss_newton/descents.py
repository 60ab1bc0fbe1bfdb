"""The descents of a fit: how each begins, the minima that they find, and when there have been enough."""

import math

import numpy as np

from mpiopt.results.descents import Descents
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.minima import distinct
from mpiopt.search.core.multistart import Multistart
from mpiopt.search.core.neighbours import Neighbours
from mpiopt.search.core.request import Request
from mpiopt.search.core.sample import Sample
from mpiopt.search.gauss_newton.answer import NEXT_LEVEL, Answer
from mpiopt.search.gauss_newton.descent import GaussNewtonDescent
from mpiopt.search.gauss_newton.differences import Noise
from mpiopt.search.gauss_newton.ends import Ends
from mpiopt.search.gauss_newton.jacobian import Jacobian, Probes
from mpiopt.search.gauss_newton.tuning import DESCENT
from mpiopt.search.protocol import Domain


class GaussNewtonDescents(Multistart[GaussNewtonDescent]):
    """The multistart, with descents on residuals. None is kept paused, since each holds a Jacobian.

    Attributes
    ----------
    best
        The best trial of the whole search.
    workers
        The most trials that have been under way at once.
    """

    def __init__(
        self, grid: Grid, neighbours: Neighbours, noise: Noise, domain: Domain, rng: np.random.Generator
    ) -> None:
        super().__init__(grid, neighbours, most_paused=0)
        self.answer = Answer(grid, noise, domain, rng)
        self.best = self._followed = Request(np.empty(0))
        self.workers = 1
        self._noise, self._ends = noise, Ends(grid)

    def begin(
        self,
        start: Request,
        *,
        probes: Probes | None = None,
        like: Jacobian | None = None,
        confirms: bool = True,
    ) -> GaussNewtonDescent:
        """Start a descent. One at a neighbouring level of the leader's stays at that level."""
        axes = self._grid.fine if start.stage == NEXT_LEVEL and like else self._grid.ordered
        descent = GaussNewtonDescent(self._grid, self._noise, start, axes, probes, like)
        self._scouts.append(self._enter(descent, confirms))
        self._review(descent)
        # On a plateau, a start may be the leader's answer already. It then needs no Jacobian.
        is_answer = self.answer.has_errors and self.answer.covers(start.sample)
        if (
            is_answer
            and self.leader
            and self.is_scouting(descent)
            and start.cost <= self.leader.best.value + self._tie
        ):
            self._merge(descent, self.leader.basin)
        return descent

    def offer(self, request: Request) -> None:
        """Take any trial that is done, which may be the best."""
        if request.sample.rank < self.best.sample.rank:
            self.best = request
        self._ends.count_trial(request.sample, self._tie)

    def is_on_leaders_way(self, start: Request) -> bool:
        """Tell whether a point is so like the moving leader's centre that it is not worth a new Jacobian."""
        if self.leader is None or self.leader.finished or self.answer.share < math.inf:
            return False
        centre = self.leader.centre
        return bool(start.cost > centre.cost / 2 and np.abs(start.x - centre.x).max() < DESCENT.first_radius)

    def follow_best(self) -> None:
        """Start a descent from the best trial, if that beats the leader and is not on a descent's way."""
        if self.leader and self.best is not self._followed and self.answer.share < math.inf:
            self._followed = self.best
            if self.best.usable and self._is_news(self.best.sample, self.leader):
                self.begin(self.best, confirms=False)

    def ask(self, descent: GaussNewtonDescent) -> Request | None:
        """Return any point that a descent can use. Differences ahead of a step save a scout a round too."""
        return super().ask(descent) or self.speculate(descent)

    def ask_leader(self) -> Request | None:
        """Return the leader's next point. A better choice would void its errors, so those are tried first."""
        if self.leader is None:
            return None
        choices_first = self.leader.finished and not self.answer.measured and len(self._grid.unordered)
        return (self._ask_around() if choices_first else None) or self.ask(self.leader)

    def ask_scout(self) -> Request | None:
        """Return a point around the leader, or else one for a scout."""
        return self._ask_around() or self.advance_scout()

    def tell(self, descent: GaussNewtonDescent, request: Request) -> None:
        descent.workers = self.workers
        super().tell(descent, request)

    def count(self) -> Descents:
        """Count the descents that have ended, and those of them that reached the best value."""
        best = self.best.sample
        return self._tally.count(best.value + self._tie if best.feasible else -math.inf)

    def is_confirmed(self, confirmations: int | None) -> bool:
        """Tell whether enough descents have ended at the best value, and nothing is left to do there.

        None asks for the rule of `Ends.are_enough`.
        """
        answer, leader = self.answer, self.leader
        if not (leader and answer.measured and answer.around.resting) or answer.starts or self._scouts_around:
            return False
        descents = self.count()
        if confirmations:
            enough = descents.at_best >= confirmations
        else:
            enough = self._ends.are_enough(descents, answer.is_sound)
        return enough and not (self.best.usable and self._is_news(self.best.sample, leader))

    def minima(self) -> list[Sample]:
        """Return the best sample of all and the distinct ends of the descents that converged, best first."""
        ends, has_errors = self._ends.minima, self.answer.has_errors
        if self.leader and self.leader.converged:
            ends = [*ends, self.leader.best]
        if has_errors and (found := self.answer.covariance):
            ends = [
                end for end in ends if end.value > found.cost + 3 * found.slack or not found.agrees(end.x)
            ]
        ends = sorted({self.best.sample: None, **dict.fromkeys(ends)}, key=lambda end: end.rank)
        return distinct(ends, self._grid) if len(self._grid.coarse) or not has_errors else ends

    @property
    def _tie(self) -> float:
        return self.leader.tie if self.leader else 0.0

    @property
    def _scouts_around(self) -> list[GaussNewtonDescent]:
        return [scout for scout in self._scouts if not scout.confirms]

    def _is_news(self, sample: Sample, leader: GaussNewtonDescent) -> bool:
        """Tell whether a sample beats the leader, by more than the last digits of the same answer."""
        if sample.rank >= leader.best.rank:
            return False
        if not (leader.converged and leader.best.feasible and leader.best.value <= sample.value + leader.tie):
            return True
        # The errors belong at the point that is reported, even where that is lower only by rounding.
        return self.answer.has_errors and sample is self.best.sample and not self.answer.covers(sample)

    def _ask_around(self) -> Request | None:
        """Return a point around the leader, or one for a descent from such a point."""
        answer = self.answer
        if request := self.advance_scout(self._scouts_around):
            return request
        if answer.starts and self.leader:
            start = answer.starts.pop(0)
            self.begin(
                start, like=self.leader.jacobian if start.stage == NEXT_LEVEL else None, confirms=False
            )
            return self._ask_around() or self.ask(self.leader)
        request = answer.around.ask()
        return request and request.then(lambda _: answer.around.advance())

    def _overtakes(self, descent: GaussNewtonDescent, leader: GaussNewtonDescent) -> bool:
        return not descent.dropped and self._is_news(descent.best, leader)

    def _review_leader(self, leader: GaussNewtonDescent) -> None:
        self.answer.review(leader)
        super()._review_leader(leader)

    def _end(self, descent: GaussNewtonDescent) -> None:
        super()._end(descent)
        if descent.converged:
            self._ends.add(descent, self._tie)
