"""One Gauss-Newton descent, as an ask/tell state machine."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Self

from mpiopt.results.uncertainty import RIVAL_IN_VARIANCES
from mpiopt.search.core.descent import Descent
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.request import Request
from mpiopt.search.core.routine import Routine, Runner
from mpiopt.search.core.sample import Axes, Sample
from mpiopt.search.gauss_newton.differences import Noise
from mpiopt.search.gauss_newton.fence import Fence
from mpiopt.search.gauss_newton.jacobian import Jacobian, Probes
from mpiopt.search.gauss_newton.region import Aim, Region
from mpiopt.search.gauss_newton.trial_steps import Tried, try_step
from mpiopt.search.gauss_newton.tuning import DESCENT, DIFFERENCE, SCHEDULE

SHORTEST = 1e-15
FEWEST_RESIDUALS = 25
"""Fewer tell too little of their variance, so a descent goes as far as it would with so many."""


class GaussNewtonDescent(Runner, Descent):
    """Levenberg-Marquardt steps, with a Jacobian that is updated from each and measured only when that pays.

    Its first Jacobian comes from `probes` that are under way already, or is `like` one from nearby.

    Attributes
    ----------
    centre
        The trial that the steps start from.
    costs
        The centre's cost as each of the last few measurements of the Jacobian began.
    converged
        Whether it came to a feasible point where a measured Jacobian promises no more.
    workers
        How many trials the search can have under way at once, as far as is known.
    """

    def __init__(
        self,
        grid: Grid,
        noise: Noise,
        start: Request,
        axes: Axes,
        probes: Probes | None = None,
        like: Jacobian | None = None,
    ) -> None:
        Runner.__init__(self)
        Descent.__init__(self, start.sample, DESCENT.first_radius * math.sqrt(len(axes)))
        self.centre = self._best_trial = start
        self.axes, self.pinned = axes, len(axes) < len(grid.ordered)
        self.converged, self.workers = False, 1
        self.costs: deque[float] = deque([start.cost] if like else [], maxlen=SCHEDULE.window + 1)
        self.jacobian = Jacobian(grid, noise, start, axes, like)
        self._grid, self._noise = grid, noise
        self._measured_radius = self.radius
        self._largest_radius = DESCENT.largest_radius * math.sqrt(len(axes))
        self._measured_at, self._least_variance = 0, 0.0
        self._doubted: Request | None = None
        self._onward: dict[Request, float] = {}
        self._has_workers = False
        """Whether free workers took most differences ahead of the last step, so that a Jacobian is cheap."""
        self._fence = Fence(grid)
        self.follow(self._descend(probes=probes, outdated=not like))

    @property
    def position(self) -> Sample:
        return self.centre.sample

    @property
    def variance(self) -> float:
        """The variance of one residual, against which differences in cost are judged."""
        return max(self.centre.cost / self.centre.count, self._least_variance)

    @property
    def tie(self) -> float:
        """The difference in cost that neither the data nor the model's noise can tell from none."""
        return SCHEDULE.tie * self._least_gain + 4 * self._noise.hidden_gain(self.centre)

    def tell(self, request: Request) -> None:
        if request.usable and request.sample.rank < self.best.rank:
            self._best_trial, self.best = request, request.sample
        self.advance()

    def reaches(self, sample: Sample) -> bool:
        """Tell whether the Jacobian foretells a better sample's cost."""
        centre = self.centre
        residuals = (centre.values + self.jacobian.matrix @ (sample.x - centre.x))[: centre.count]
        error, gain = abs(residuals @ residuals - sample.value), centre.cost - sample.value
        return bool(sample.feasible and error <= max(DESCENT.reach_error * gain, self.tie))

    def is_too_slow(self, leader: Self) -> bool:
        """Judge a scout as it asks for a new Jacobian, before that is paid for."""
        if len(self.costs) <= SCHEDULE.window or self.centre.cost != self.costs[-1]:
            return False
        if not (self.position.feasible or self.best.feasible):
            return self.trials > 10 * (len(self.axes) + 2)
        # A minimum that fits about as well is worth reporting, so the way to it is followed to its end.
        if leader.converged and self.centre.cost < leader.centre.cost + RIVAL_IN_VARIANCES * leader.variance:
            return False
        costs = self.costs[0], self.centre.cost, leader.centre.cost
        before, now, goal = (math.log(max(cost, 1e-300)) for cost in costs)
        return SCHEDULE.patience * abs(before - now) < max(now - goal, 1e-3)

    def restart(self) -> None:
        """Descend anew from the best trial."""
        self.stop()
        self.centre = self._best_trial
        self.finished = self.converged = self.jacobian.fresh = False
        self.follow(self._descend())

    def refine(self) -> Routine[None]:
        """Take one more step with the present Jacobian, and others while they halve the cost."""
        before = math.inf
        while self.centre.cost < before / 2 and len(self.axes):
            centre, before = self.centre, self.centre.cost
            yield from self._last_step(self._region())
            if self.centre is not centre:
                self.jacobian.update(centre, self.centre)

    def polish(self) -> Routine[None]:
        """Go on to the last digits."""
        return self._descend(DESCENT.polished)

    def _descend(
        self, share: float | None = None, probes: Probes | None = None, outdated: bool = True
    ) -> Routine[None]:
        """Go downhill until a measured Jacobian promises less than a share of the cost, or else little."""
        jacobian, misses = self.jacobian, 0
        # Whether the last step was poor in spite of a measured Jacobian, and whether it was far too good.
        stuck = surprised = False
        if probes:
            yield from self._measure(probes)
        while len(self.axes):
            if outdated and not jacobian.fresh:
                slow = self.costs and self.centre.cost > (1 - DIFFERENCE.measure_below) * self.costs[-1]
                if slow and not self._has_workers and self._noise.is_due(self.centre.cost):
                    yield from self._noise.measure(self.centre, jacobian.slopes)
                gains = not share and self.costs and self.costs[-1] - self.centre.cost > self.tie
                yield from self._measure(jacobian.probes(self.centre.x, self.centre, whole=not gains))
            centre, fresh = self.centre, jacobian.fresh
            region = self._region()
            least = share * centre.cost if share else self._least_gain
            aim = self._promising(region, 0.0 if surprised else least, stuck)
            if aim is None and fresh and self._fence.lift():
                continue
            if aim is None:
                if fresh and (yield from self._is_trusted()):
                    if not (yield from self._last_step(region)):
                        break
                    jacobian.update(centre, self.centre)
                    outdated, stuck, surprised = False, False, True
                    continue
                jacobian.fresh, outdated, stuck, surprised = False, True, False, False
                continue
            ratio = yield from self._attempt(region, aim)
            stuck, surprised = fresh and ratio < DESCENT.poor, surprised and ratio > DESCENT.surprise
            misses = 0 if fresh or ratio >= DESCENT.poor else misses + 1
            allowed = 0 if self._has_workers else DESCENT.misses_per_variable * len(self.axes)
            outdated = misses > allowed or ratio == -math.inf or jacobian.updates_left < 0
            if fresh and ratio <= 0:
                if self._noise.is_due(centre.cost) and not (yield from self._is_trusted(roughly=True)):
                    jacobian.fresh, outdated = False, True
                elif centre.sample.feasible and aim.gain < self._noise.hidden_gain(centre):
                    break
        self.finished, self.converged = True, self.centre.sample.feasible

    @property
    def _least_gain(self) -> float:
        """The gain below which a step is far smaller than the errors."""
        variance = max(self.centre.cost / max(self.centre.count, FEWEST_RESIDUALS), self._least_variance)
        return DESCENT.settled * math.sqrt(len(self.axes)) * variance

    def _region(self) -> Region:
        return Region(self._grid, self.centre, self.jacobian, self.axes, self._fence)

    def _promising(self, region: Region, least: float, stuck: bool) -> Aim | None:
        """Return the next step, unless it promises too little to be worth its trial."""
        centre, aim = self.centre, region.aim(self.radius)
        if aim is None or aim.length < SHORTEST or aim.gain <= 0:
            return None
        if not centre.sample.feasible:
            return aim
        if not self.jacobian.fresh and aim.gain < DESCENT.worthwhile * self._pace:
            return None
        if aim.gain > least:
            return aim
        # Only the radius may be holding the gain down.
        wide = not stuck and aim.length > 0.9 * self.radius and region.aim(self._largest_radius)
        return aim if wide and wide.gain > least else None

    def _last_step(self, region: Region) -> Routine[bool]:
        """Collect what little is still promised, which takes one trial and leaves the Jacobian as good.

        Returns whether it brought far more, as a step does towards the edge of a plateau.
        """
        aim, centre = region.aim(self.radius), self.centre
        if not aim or aim.length <= SHORTEST or aim.gain <= DESCENT.polished * centre.cost:
            return False
        yield [trial := Request(aim.x, "step")]
        if len(trial.constraints) and not trial.sample.feasible and (again := region.corrected(aim, trial)):
            yield [trial := Request(again.x, "corrected step")]
        if not (trial.usable and trial.sample.rank < centre.sample.rank):
            return False
        self.centre, least = trial, max(DESCENT.surprise * aim.gain, 4 * self._noise.hidden_gain(centre))
        return aim.length > 0.9 * self.radius and centre.cost - trial.cost > least

    @property
    def _pace(self) -> float:
        """The mean gain for each trial since the last measurement began, scaled to the present cost."""
        cost = self.centre.cost
        fall = math.log(max(self.costs[-1], cost, 1e-300)) - math.log(max(cost, 1e-300))
        return -cost * math.expm1(-fall / max(self.trials - self._measured_at, 1))

    def _is_trusted(self, roughly: bool = False) -> Routine[bool]:
        """Tell whether the Jacobian's steps suited the noise, which is measured first if need be."""
        if self._noise.is_due(self.centre.cost):
            yield from self._noise.measure(self.centre, self.jacobian.slopes)
        if self._doubted is self.centre or self.jacobian.are_steps_apt(self.centre, roughly):
            return True
        # The poor steps were the Jacobian's fault, not the radius's.
        self._doubted, self.radius = self.centre, max(self.radius, self._measured_radius)
        return False

    def _measure(self, probes: Probes, around: Request | None = None) -> Routine[None]:
        self._measured_radius = self.radius
        self._measured_at = self.trials - sum(probe.sent for probe in probes.values())
        self.costs.append(self.centre.cost)
        yield from self.jacobian.measure(around or self.centre, probes)
        self._least_variance = self._noise.least_variance(self.centre.x, self.jacobian.slopes)

    def _attempt(self, region: Region, aim: Aim) -> Routine[float]:
        """Try a step, move if it gains, and set the radius. Returns the share of the promised gain."""
        jacobian, centre, fresh = self.jacobian, self.centre, self.jacobian.fresh
        vary = aim.length > 0.9 * self.radius and self.workers > len(self.axes) + len(DESCENT.other_lengths)
        tried = yield from try_step(self, region, aim, lambda x: jacobian.probes(x, centre), vary)
        trial, aim = tried.best, tried.aim
        self._has_workers = 2 * sum(probe.sent for probe in tried.probes.values()) >= len(self.axes)
        ratio = region.gain(trial) / aim.gain
        if (yield from self._fence.note(centre, trial)):
            return DESCENT.poor  # The fence alters the next step, so the radius can stay.
        if ratio > 0 and tried.had_choice:
            self.radius = min(aim.length, self._largest_radius)
        elif ratio > DESCENT.good:
            self.radius = min(max(self.radius / 2, DESCENT.grow * aim.length), self._largest_radius)
        elif ratio < DESCENT.poor and fresh:
            self.radius = DESCENT.shrink * aim.length
        elif ratio < DESCENT.poor and not len(jacobian.second_order.rows):
            # Where the cost falls that slowly, the update's error is to blame and the radius is not.
            self.radius = min(self.radius, DESCENT.stale_shrink * max(aim.length, self._measured_radius))
        if fresh:
            jacobian.second_order.multipliers = region.multipliers
        if ratio > 0:
            yield from self._move(tried)
            ratio = ratio if trial is tried.probed else max(ratio, DESCENT.poor)
        elif not fresh and trial.cost < DESCENT.informative_rise * centre.cost:
            jacobian.update(centre, trial)
        elif not fresh and self.radius > 0.9 * aim.length:
            ratio = -math.inf  # Nothing has changed, so the next step would be the same.
        return max(ratio, DESCENT.poor) if self._take_onward(region) else ratio

    def _move(self, tried: Tried) -> Routine[None]:
        """Go to the best trial. The Jacobian follows by way of the one that has the differences."""
        last, self.centre = self.centre, tried.best
        if tried.probed is tried.best or tried.probed.cost < DESCENT.informative_rise * last.cost:
            self.jacobian.update(last, tried.probed)
            last = tried.probed
            if self._has_workers:
                self.spare = () if tried.had_choice else self._step_onward()
                yield from self._measure(tried.probes, last)
                self.spare = ()
            elif tried.probes:
                self.jacobian.take(last, tried.probes)
        if last is not tried.best:
            self.jacobian.update(last, tried.best)

    def _step_onward(self) -> Iterator[Request]:
        """Yield steps by the updated Jacobian, for the workers that come free while it is measured."""
        region = self._region()
        for factor in DESCENT.onward_lengths:
            if (aim := region.aim(factor * self.radius)) and aim.gain > 0:
                self._onward[request := Request(aim.x, "other step")] = aim.length
                yield request

    def _take_onward(self, region: Region) -> bool:
        """Move to the best of those steps that have come back, if it is clearly better."""
        back = {step: self._onward.pop(step) for step in list(self._onward) if step.done}
        best = max(back, key=region.gain, default=None)
        if best is None or region.gain(best) <= DESCENT.other_gain * region.gain(self.centre):
            return False
        self.jacobian.update(self.centre, best)
        self.centre, self.radius = best, min(back[best], self._largest_radius)
        return True
