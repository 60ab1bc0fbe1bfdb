"""The walk from the best fit to one end of a profile interval, as a pure generator of requests."""

import math
from collections.abc import Callable, Generator
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mpiopt.analysis.step import Aim, LinearModel, Reading
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.sample import Array, Axes
from mpiopt.search.core.walls import reach, walls

T = TypeVar("T")
Asking = Generator[list[Array], list[Reading], T]
"""Yields the points that it needs next, and is sent what was found at them."""

NEAR = 0.02
"""An end is found when a measured Jacobian puts it within this share of its distance from the estimate..."""
SETTLED = 0.01
"""...and the step to it would change the rows by less than this, as a sum of squares."""
STALLED = 0.002
"""A walk has stalled when four steps on measured Jacobians gain less than this share of the distance."""
LEVELLED = 0.06
"""A stalled walk is on an output's peak if the output's linear error has fallen to this share."""
FIRST_REACH, WIDEST_REACH = 30.0, 0.3
"""A first step may move an axis so many times its linear interval, and this share of the cube."""
BESIDE = 0.1
"""A reading gives a point of the profile if fitting the others again would lower its rise by less."""
TOUCHING = 1e-7
MOST_SHOWN = 8
CORRECTIONS = 3
MOST_JACOBIANS = 40
MOST_STEPS = 300

FAILING = "evaluations fail on the way to it"
LOST = "the fit does not converge on the way to it"
LEVEL = "it does not change near the best fit"


class Start(NamedTuple):
    """The best fit, its Jacobian, the number of rows, and the length of a difference along each axis.

    The Jacobian is `fresh` if it was measured at that very point.
    """

    centre: Reading
    jacobian: Array
    rows: int
    steps: Array
    fresh: bool


class Arrival(NamedTuple):
    """Where a walk ended.

    Attributes
    ----------
    quantity
        The end. If it is `open`, or there is a `fault`, this is only how far the walk came.
    x
        The last point that was evaluated on the profile.
    goal
        Where the linear model there puts the end.
    profile
        The quantity and the rise at the points of the profile that the walk passed.
    """

    quantity: float
    x: Array
    goal: Array
    profile: list[tuple[float, float]]
    open: bool = False
    fault: str = ""


class Walk:
    """Jumps to where the linear model reaches the threshold, and corrects the jump with Broyden's updates.

    A Jacobian is measured only when a step disappoints, or to confirm the end. `shown` converts the quantity
    to the user's units, and `limit` is its own bound.
    """

    def __init__(self, grid: Grid, start: Start, shown: Callable[[float], float], limit: float) -> None:
        self._grid, self._start, self._shown, self._limit = grid, start, shown, limit
        self._here, self._count = start.centre, start.rows
        self._jacobian, self._fresh = start.jacobian, start.fresh
        self._reach = np.zeros(grid.dimension)
        widths = _half_widths(start.jacobian[: start.rows, grid.ordered], np.eye(len(grid.ordered)))
        self._reach[grid.ordered] = np.minimum(FIRST_REACH * widths, WIDEST_REACH)
        self._reach[grid.ordered] = np.maximum(self._reach, FIRST_REACH * grid.spacing)[grid.ordered]
        self._radius = 1.0
        self._path = [(start.centre, start.jacobian)]
        self._recent: list[tuple[float, bool]] = []
        """For each step on a measured Jacobian, the quantity that it aimed at and whether it fell short."""
        self._failures = self._measured = self._updates = 0

    def run(self) -> Asking[Arrival]:
        """Walk to the end, and add the points of the profile that lie on the way."""
        arrival = yield from self._walk()
        first, last = self._start.centre.quantity, arrival.quantity
        profile = [] if arrival.fault or not last > first else (yield from self._between(first, last))
        return arrival._replace(profile=[*profile, *arrival.profile])

    def without_walls(self, arrival: Arrival, loose: Axes) -> tuple[float, Array]:
        """Return the rise at an end if the walls that it has run into were gone, and those walls.

        A wall that the best fit touches counts only if it is one of a `loose` axis.
        """
        here, (sides, room) = self._here, walls(self._grid, arrival.goal)
        is_new = walls(self._grid, self._start.centre.x)[1] > TOUCHING
        lifted = np.flatnonzero((room <= TOUCHING) & (is_new | sides[:, loose].any(axis=1))).tolist()
        model = LinearModel(self._grid, here, self._jacobian, self._count, self._reach, lifted)
        held = model.held(3.0, arrival.quantity - here.quantity) if lifted else None
        return held[1] if held else 1.0, sides[lifted]

    def _between(self, first: float, last: float) -> Asking[list[tuple[float, float]]]:
        """Return points of the profile between two values. If the walk has jumped the middle, look there."""
        path = [*self._path[:-1], (self._here, self._jacobian)]
        margin = (last - first) / 10
        inner = [
            (reading, slopes) for reading, slopes in path if first + margin < reading.quantity < last - margin
        ]
        profile = [
            point
            for reading, slopes in inner[:: len(inner) // MOST_SHOWN + 1]
            if (point := self._on_profile(reading, slopes)[1])
        ]
        middle = (first + last) / 2
        if any(abs(quantity - middle) < 2.5 * margin for quantity, _ in profile):
            return profile
        for (before, early), (after, late) in pairwise(path):
            if before.quantity < middle <= after.quantity:
                share = (middle - before.quantity) / (after.quantity - before.quantity)
                x: Array | None = before.x + share * (after.x - before.x)
                for _ in range(CORRECTIONS):
                    if x is not None:
                        (reading,) = yield [self._grid.snap(x)]
                        x, point = self._on_profile(reading, early + share * (late - early))
                        if point:
                            return [*profile, point]
                break
        return profile

    def _on_profile(
        self, reading: Reading, jacobian: Array
    ) -> tuple[Array | None, tuple[float, float] | None]:
        """Return where the profile runs beside a reading, and its point there if that is near enough."""
        if not reading.usable or (held := self._model(reading, jacobian).held(1.0)) is None:
            return None, None
        x, rise = held
        is_near = abs(reading.rise - rise) <= BESIDE and rise <= 1 + BESIDE
        return x, (reading.quantity, max(rise, 0.0)) if is_near else None

    def _walk(self) -> Asking[Arrival]:
        if not self._jacobian[-1].any():
            return self._arrival(fault=LEVEL)
        for _ in range(MOST_STEPS):
            here = self._here
            if here.quantity >= self._limit and here.rise <= 1 and here.feasible:
                return self._arrival(open=True)
            model = self._model(here, self._jacobian)
            aim = model.aim(self._radius)
            if not self._fresh and (aim is None or self._is_short(aim) or self._updates > 3 + len(here.x)):
                if not (yield from self._measure()):
                    return self._arrival(fault=FAILING)
                continue
            if aim is None or self._measured > MOST_JACOBIANS:
                break
            if arrival := self._verdict(model, aim):
                return arrival
            if (yield from self._attempt(model, aim)) and not (yield from self._measure()):
                return self._arrival(fault=FAILING)
        return self._arrival(fault=FAILING if self._failures else LOST)

    def _verdict(self, model: LinearModel, aim: Aim) -> Arrival | None:
        """Return the end, if the walk can tell it from here."""
        here, distance = self._here, self._distance
        if self._failures >= 6 and abs(aim.advance) <= NEAR * distance:
            # A model may fail on the bound itself, as at a rate of 0.
            at_bound = self._limit - here.quantity <= NEAR * distance and here.rise <= 1
            if not at_bound:
                return self._arrival(fault=FAILING)
            if self._limit - here.quantity <= STALLED * distance:
                return self._arrival(open=True)
        if not self._fresh or (wide := model.aim(FIRST_REACH / self._reach[self._reach > 0].min())) is None:
            return None
        inside = here.rise <= 1 and here.feasible
        goals, misses = zip(*self._recent[-4:], (here.quantity + aim.advance, False), strict=True)
        stalled = len(goals) > 4 and any(misses) and max(goals) - min(goals) <= STALLED * distance
        if wide.blocked:
            slack = (NEAR if stalled else 1e-4) * distance + 1e-6 * np.abs(self._jacobian[-1]) @ self._reach
            if abs(wide.advance) <= slack and (inside or self._change(wide) <= SETTLED):
                return self._arrival(open=True)
        elif self._is_short(wide) and wide.rise < 1.01:
            return self._arrival(wide)
        elif inside and abs(wide.advance) <= STALLED * distance:
            return self._arrival(wide)  # An output has its own greatest value here, or levels off.
        if not stalled or self._failures:
            return None
        # Curvature that Gauss-Newton cannot see holds the step back, as where two rates have merged.
        if abs(here.rise - 1) <= 2 * NEAR:
            return self._arrival(aim)
        # At an output's own peak, forward differences leave a little of its slope.
        first, now = _half_widths(
            self._jacobian[: self._count], [self._start.jacobian[-1], self._jacobian[-1]]
        )
        return self._arrival(fault="" if inside and now <= LEVELLED * first else LOST)

    def _attempt(self, model: LinearModel, aim: Aim) -> Asking[bool]:
        """Try a step, move if it gains, and set the radius. Returns whether to measure the Jacobian."""
        here, fresh = self._here, self._fresh
        trial, jacobian, ratio = yield from self._corrected(aim)
        if fresh:
            self._recent.append((here.quantity + aim.advance, ratio < 0.5))
        self._failures = self._failures + 2 if np.isnan(trial.values).all() else max(self._failures - 1, 0)
        if ratio > 0.6:
            self._radius = min(3 * self._radius, 1e15)
        elif ratio < 0.2 and (fresh or not trial.usable):
            self._shrink(model, aim)
        if ratio > 0:
            self._here, self._jacobian, self._fresh = trial, jacobian, False
            self._updates += 1
            self._path.append((trial, jacobian))
            travelled = np.minimum(np.abs(trial.x - self._start.centre.x), WIDEST_REACH)
            self._reach = np.maximum(self._reach, travelled)
        return ratio < 0.2 and not self._fresh and (trial.usable or not self._failures)

    def _corrected(self, aim: Aim) -> Asking[tuple[Reading, Array, float]]:
        """Evaluate a step, and bend it back to the valley's floor while that helps.

        Returns the best trial, the Jacobian updated to there, and the share of the promised gain.
        """
        here, jacobian, count = self._here, self._jacobian, self._count
        expected = here.values + jacobian @ (aim.x - here.x)
        before = self._merit(here, aim)
        promised = max(before - self._merit(Reading(aim.x, expected, aim.rise, True), aim), 1e-12)
        best, base, x = (here, jacobian, -math.inf), here, aim.x
        for attempt in range(1 + CORRECTIONS):
            (trial,) = yield [self._grid.snap(x)]
            if np.isnan(trial.values).all():
                return best if best[0] is not here else (trial, jacobian, -math.inf)
            # A constraint that is checked first gives its own value alone.
            expected = base.values + jacobian @ (trial.x - base.x)
            values = np.where(np.isnan(trial.values), expected, trial.values)
            # From a measured slope and a secant follows the slope at the step's far end.
            factor = 2.0 if self._fresh and not attempt else 1.0
            jacobian = jacobian + factor * np.outer(values - expected, self._share(trial.x - base.x))
            if trial.usable:
                ratio = (before - self._merit(trial, aim)) / promised
                if ratio <= best[2]:
                    break
                best = trial, jacobian, ratio
                if ratio > 0.6 or trial.rise > 1e4:
                    break
            else:
                values[count:-1] += 0.1 * np.abs(values - expected)[count:-1]  # The next aims inside.
            rows, known = values[:count], here.values[:count]
            base = Reading(
                trial.x, values, here.rise + float((rows - known) @ (rows + known)), trial.feasible
            )
            most = here.quantity + max(aim.advance, 0.0) - base.quantity
            if (again := self._model(base, jacobian).aim(self._radius, most)) is None:
                break
            x = again.x
        return best if best[0] is not here else (trial, jacobian, -math.inf)

    def _merit(self, reading: Reading, aim: Aim) -> float:
        """Return the Lagrangian, with penalties for passing the threshold or a constraint."""
        violations = np.maximum(reading.values[self._count : -1], 0.0)
        penalty = max(reading.rise - 1, 0.0) + 2 * aim.penalties @ violations
        return float(reading.rise - aim.price * (reading.quantity - self._here.quantity) + penalty)

    def _shrink(self, model: LinearModel, aim: Aim) -> None:
        """Lower the radius until the step is half as long."""
        length = self._length(aim)
        self._radius = min(self._radius, 30 * length + 1e-12)
        for _ in range(20):
            self._radius /= 1.5
            if (shorter := model.aim(self._radius)) is None or self._length(shorter) <= 0.5 * length:
                return

    def _measure(self) -> Asking[bool]:
        """Measure the Jacobian here by forward differences. Returns false if both sides of an axis fail."""
        grid, here, jacobian = self._grid, self._here, self._jacobian.copy()
        steps = np.maximum(self._start.steps, grid.spacing_at(here.x))
        up, down = (reach(grid, here.x, sign * np.diag(steps)) for sign in (1, -1))
        violating = (here.values[self._count : -1, None] + jacobian[self._count : -1] * steps > 0).any(axis=0)
        steps = np.where((up < np.minimum(0.999, down)) | violating & (down >= 1), -steps, steps)
        left, failed = grid.ordered.tolist(), set()
        for sign in (1, -1, 0.5):
            probes = yield [
                grid.snap(here.x + sign * steps[axis] * np.eye(1, len(steps), axis)[0]) for axis in left
            ]
            for axis, probe in zip(list(left), probes, strict=True):
                move = probe.x - here.x
                if probe.usable and move[axis]:
                    jacobian[:, axis] += (probe.values - here.values - jacobian @ move) / move[axis]
                    left.remove(axis)
                elif np.isnan(probe.values).all():
                    failed.add(axis)
        self._jacobian, self._fresh, self._updates = jacobian, True, 0
        self._measured += 1
        return not failed.intersection(left)

    def _model(self, base: Reading, jacobian: Array) -> LinearModel:
        return LinearModel(self._grid, base, jacobian, self._count, self._reach)

    def _is_short(self, aim: Aim) -> bool:
        """Tell whether a step is short enough for the model to stand in for an evaluation at its end."""
        here, estimate = self._here, self._start.centre.quantity
        finest = np.maximum(self._grid.spacing_at(here.x), 0.01 * self._start.steps) * (
            self._grid.levels == 0
        )
        if (np.abs(aim.x - here.x) <= finest).all():
            return True
        first, now, then = map(self._shown, (estimate, here.quantity, here.quantity + aim.advance))
        near = abs(aim.advance) <= NEAR * self._distance and abs(then - now) <= NEAR * abs(now - first)
        return near and self._change(aim) <= SETTLED

    @property
    def _distance(self) -> float:
        return abs(self._here.quantity - self._start.centre.quantity)

    def _change(self, aim: Aim) -> float:
        change = self._jacobian[: self._count] @ (aim.x - self._here.x)
        return float(change @ change)

    def _length(self, aim: Aim) -> float:
        return float(np.linalg.norm((aim.x - self._here.x) / np.maximum(self._reach, 1e-300)))

    def _share(self, move: Array) -> Array:
        """Return the row of Broyden's update, which changes the Jacobian least in the scale of the reach."""
        weighted = move / np.maximum(self._reach, 1e-100) ** 2
        share: Array = weighted / max(float(weighted @ move), 1e-300)
        return share

    def _arrival(self, aim: Aim | None = None, open: bool = False, fault: str = "") -> Arrival:
        here = self._here
        end = (here.quantity + aim.advance, aim.rise) if aim else (here.quantity, here.rise)
        return Arrival(end[0], here.x, (aim or here).x, [end], open, fault)


def _half_widths(jacobian: Array, slopes: ArrayLike) -> Array:
    """Return how far quantities with these slopes go under the linear model's threshold, within the cube."""
    _, singular, right = np.linalg.svd(np.vstack([jacobian, np.eye(jacobian.shape[1])]), full_matrices=False)
    widths: Array = np.linalg.norm(np.asarray(slopes) @ right.T / singular, axis=1)
    return widths
