"""One Gauss-Newton descent, as an ask/tell state machine."""

import math
from collections import deque
from collections.abc import Iterable, Iterator

from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.sample import Axes
from mpiopt.search.fit.differences import Noise
from mpiopt.search.fit.fence import Fence
from mpiopt.search.fit.jacobian import Jacobian, Probes
from mpiopt.search.fit.region import Aim, Region
from mpiopt.search.fit.request import Request, Routine
from mpiopt.search.fit.tuning import DESCENT, DIFFERENCE, SCHEDULE

SHORTEST = 1e-15


class Descent:
    """Levenberg-Marquardt steps, with a Jacobian that is updated from each and measured only when that pays.

    While a step is out, free workers get the differences around its end, and other lengths of it. So with
    enough workers an iteration takes one round, and has a measured Jacobian.

    Attributes
    ----------
    centre, best
        The point that the steps start from, and the best of all its samples.
    costs
        The centre's cost at each of the last few measurements of the Jacobian.
    resting
        Whether its routine has ended.
    converged
        Whether it came to a feasible point where a measured Jacobian promises no more.
    """

    def __init__(
        self, grid: Grid, noise: Noise, start: Request, axes: Axes, probes: Probes | None = None
    ) -> None:
        self.centre, self.best, self.axes = start, start.sample, axes
        self.costs: deque[float] = deque(maxlen=SCHEDULE.window + 1)
        self.converged = self.resting = False
        self.trials = self._measured_at = 0
        self.jacobian = Jacobian(grid, noise, start, axes)
        self._grid, self._noise = grid, noise
        self._radius = self._measured_radius = DESCENT.first_radius * math.sqrt(len(axes))
        self._largest_radius = DESCENT.largest_radius * math.sqrt(len(axes))
        self._doubted: Request | None = None
        self._others: dict[Request, float] = {}
        self._fence = Fence(grid)
        self._needed: list[Request] = []
        self._spare: Iterable[Request] = ()
        self.follow(self.descend(DESCENT.settled / start.count, probes))

    def follow(self, routine: Routine[None]) -> None:
        """Take up a routine. The descent is `resting` again when that has ended."""
        self._routine, self.resting = routine, False
        self._advance()

    def ask(self) -> Request | None:
        """Return a point that a single worker would need too, or None while waiting or resting."""
        return self._send(self._needed)

    def speculate(self) -> Request | None:
        """Return a point that is of use only because a worker is free."""
        return self._send(self._spare)

    def tell(self, request: Request) -> None:
        """Take a request that is done."""
        if request.sample.rank < self.best.rank:
            self.best = request.sample
        self._advance()

    def stop(self) -> None:
        """End the routine where it stands."""
        self._routine.close()
        self._needed, self._spare, self.resting = [], (), True

    def descend(self, tolerance: float, probes: Probes | None = None) -> Routine[None]:
        """Go downhill until a measured Jacobian promises less than `tolerance` times the cost."""
        jacobian, outdated, stuck, misses = self.jacobian, True, False, 0
        if probes:
            yield from self._measure(probes)
        while len(self.axes):
            if outdated and not jacobian.fresh:
                slow = self.costs and self.centre.cost > (1 - DIFFERENCE.measure_below) * self.costs[-1]
                if slow and self._noise.is_due(self.centre.cost):
                    yield from self._noise.measure(self.centre, jacobian.slopes)
                yield from self._measure(jacobian.probes(self.centre.x, self.centre))
            centre, fresh = self.centre, jacobian.fresh
            region = Region(self._grid, centre, jacobian, self.axes, self._fence)
            aim = self._promising(region, tolerance, stuck)
            if aim is None and fresh and self._fence.lift():
                continue
            if aim is None:
                if fresh and (yield from self._is_trusted()):
                    yield from self._last_step(region)
                    break
                jacobian.fresh, outdated, stuck = False, True, False
                continue
            ratio = yield from self._attempt(region, aim)
            stuck = fresh and ratio < DESCENT.poor
            misses = 0 if fresh or ratio >= DESCENT.poor else misses + 1
            outdated = misses > DESCENT.misses_per_variable * len(self.axes) or ratio == -math.inf
            if fresh and ratio <= 0:
                if self._noise.is_due(centre.cost) and not (yield from self._is_trusted(roughly=True)):
                    jacobian.fresh, outdated = False, True
                elif centre.sample.feasible and aim.gain < self._noise.hidden_gain(centre):
                    break
        self.converged = self.centre.sample.feasible

    def _promising(self, region: Region, tolerance: float, stuck: bool) -> Aim | None:
        """Return the next step, unless it promises too little to be worth its trial."""
        centre, aim = self.centre, region.aim(self._radius)
        if aim is None or aim.length < SHORTEST or aim.gain <= 0:
            return None
        if not centre.sample.feasible:
            return aim
        if not self.jacobian.fresh and aim.gain < DESCENT.worthwhile * self._pace:
            return None
        if aim.gain > tolerance * centre.cost:
            return aim
        # Only the radius may be holding the gain down.
        wide = not stuck and aim.length > 0.9 * self._radius and region.aim(self._largest_radius)
        return aim if wide and wide.gain > tolerance * centre.cost else None

    def _last_step(self, region: Region) -> Routine[None]:
        """Collect what little is still promised, which takes one trial and leaves the Jacobian as good."""
        aim = region.aim(self._radius)
        if aim and aim.length > SHORTEST and aim.gain > DESCENT.polished * self.centre.cost:
            yield [trial := Request(aim.x, "step")]
            if trial.usable and trial.sample.rank < self.centre.sample.rank:
                self.centre = trial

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
        self._doubted, self._radius = self.centre, max(self._radius, self._measured_radius)
        return False

    def _measure(self, probes: Probes) -> Routine[None]:
        self._measured_radius = self._radius
        self._measured_at = self.trials - sum(probe.sent for probe in probes.values())
        yield from self.jacobian.measure(self.centre, probes)
        self.costs.append(self.centre.cost)

    def _attempt(self, region: Region, aim: Aim) -> Routine[float]:
        """Try a step, move if it gains, and set the radius. Returns the share of the promised gain."""
        jacobian, centre, fresh = self.jacobian, self.centre, self.jacobian.fresh
        trial, ahead = yield from self._corrected(region, aim)
        ratio = region.gain(trial) / aim.gain
        if (yield from self._fence.note(centre, trial)):
            return DESCENT.poor  # The fence alters the next step, so the radius can stay.
        if ratio > DESCENT.good:
            self._radius = min(max(self._radius / 2, DESCENT.grow * aim.length), self._largest_radius)
        elif ratio < DESCENT.poor and fresh:
            self._radius = DESCENT.shrink * aim.length
        elif ratio < DESCENT.poor:
            self._radius = min(self._radius, DESCENT.stale_shrink * max(aim.length, self._measured_radius))
        if ratio > 0:
            jacobian.update(centre, trial)
            self.centre = trial
            if 2 * sum(probe.sent for probe in ahead.values()) >= len(self.axes):
                self._spare = self._onward()
                yield from self._measure(ahead)
                self._spare = ()
            elif ahead:
                jacobian.take(trial, ahead)
        elif not fresh and trial.cost < DESCENT.informative_rise * centre.cost:
            jacobian.update(centre, trial)
        elif not fresh and self._radius > 0.9 * aim.length:
            ratio = -math.inf  # Nothing has changed, so the next step would be the same.
        return max(ratio, DESCENT.poor) if self._take_other(region) else ratio

    def _take_other(self, region: Region) -> bool:
        """Move to the best of the other steps that have come back, if it is clearly better."""
        back = {other: self._others.pop(other) for other in list(self._others) if other.done}
        best = max(back, key=region.gain, default=None)
        if best is None or region.gain(best) <= DESCENT.other_gain * region.gain(self.centre):
            return False
        self.jacobian.update(self.centre, best)
        self.centre, self._radius = best, min(back[best], self._largest_radius)
        return True

    def _corrected(self, region: Region, aim: Aim) -> Routine[tuple[Request, Probes]]:
        """Evaluate a step, and correct it while that helps. Returns the best trial and its probes."""
        trial, bent = Request(aim.x, "step"), aim
        ahead = yield from self._evaluate(trial, self._other_lengths(region, aim))
        for _ in range(DESCENT.corrections):
            blocked = not trial.usable and len(trial.constraints) > 0  # by a constraint that is checked first
            if not (blocked or trial.usable) or region.gain(trial) >= DESCENT.correct_below * aim.gain:
                break
            again = region.corrected(bent, trial)
            least = max(region.gain(trial), 0.0) + DESCENT.least_correction_gain * aim.gain
            if again is None or again.gain < least:
                break
            second = Request(again.x, "corrected step")
            its_probes = yield from self._evaluate(second, ())
            if not blocked and region.gain(second) <= region.gain(trial):
                break
            trial, bent, ahead = second, again, its_probes
        return trial, ahead

    def _evaluate(self, trial: Request, extras: Iterable[Request]) -> Routine[Probes]:
        """Wait for a trial. Returns the probes around it, if any worker was free for them."""
        ahead: Probes = {}

        def spare() -> Iterator[Request]:
            ahead.update(self.jacobian.probes(trial.x, self.centre))
            yield from extras
            yield from ahead.values()

        self._spare = spare()
        yield [trial]
        self._spare = ()
        return ahead

    def _other_lengths(self, region: Region, aim: Aim) -> Iterator[Request]:
        for factor in DESCENT.other_lengths:
            other = region.aim(factor * aim.length) if factor < 1 or aim.length > 0.9 * self._radius else None
            if other and other.gain > 0:
                self._others[request := Request(other.x, "other step")] = other.length
                yield request

    def _onward(self) -> Iterator[Request]:
        """Yield steps by the updated Jacobian, for the workers that come free while it is measured."""
        region = Region(self._grid, self.centre, self.jacobian, self.axes, self._fence)
        for factor in DESCENT.onward_lengths:
            if (other := region.aim(factor * self._radius)) and other.gain > 0:
                self._others[request := Request(other.x, "other step")] = other.length
                yield request

    def _send(self, requests: Iterable[Request]) -> Request | None:
        request = next((request for request in requests if not request.sent), None)
        if request:
            request.sent = True
            self.trials += 1
        return request

    def _advance(self) -> None:
        while not self.resting and all(request.done for request in self._needed):
            needed = next(self._routine, None)
            self._needed, self.resting = needed or [], needed is None
