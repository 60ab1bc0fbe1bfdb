"""Profile intervals in the user's terms: the threshold, and each walk as a routine of the analysis phase."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from mpiopt.analysis.routines import Routine, Wanted
from mpiopt.analysis.slopes import number
from mpiopt.analysis.step import Reading
from mpiopt.analysis.walk import Arrival, Start, Walk
from mpiopt.box.space import Coordinates, Space
from mpiopt.box.variables import Axis
from mpiopt.results.intervals import End, State, judged
from mpiopt.results.outcome import Outcome
from mpiopt.results.result import Summary
from mpiopt.results.uncertainty import Array
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.request import LARGEST_COST

NOT_A_NUMBER = "it is not recorded as a number at the best fit and next to it"
NOT_SMOOTH = "it moves in jumps next to the best fit, or is recorded with too few digits"
FLAT, LEANING = 0.1, 0.7
"""Without other variables' bounds the profile would be at this share of the threshold, or less: they alone
set the end, or they have a part in it."""


class Chart(Protocol):
    """The map between a search's unit cube and the user's variables."""

    free: tuple[Axis, ...]

    def from_unit(self, point: Sequence[float]) -> Coordinates: ...

    def to_unit(self, x: Coordinates) -> list[float]: ...

    def tangents(self, x: Coordinates) -> Array: ...


class Quantity(NamedTuple):
    """A variable or a recorded output, as a walk sees it.

    Attributes
    ----------
    measure, shown
        Give its value at an evaluated point, and convert that to the user's units.
    slopes
        Its derivatives by the user's variables at the best fit.
    limit
        How far its own bound lets the walk go.
    """

    measure: Callable[[Coordinates, Outcome], float]
    shown: Callable[[float], float]
    slopes: Array
    limit: float
    is_undetermined: bool


class Profiles:
    """The walks of a fit that has its errors.

    `around` has the outcomes at the points of its Jacobian, and last that at the best point, where the walks
    start. `floor` is the sum of squares that the threshold is counted from.
    """

    def __init__(
        self,
        space: Space,
        chart: Chart,
        grid: Grid,
        summary: Summary,
        around: Sequence[Outcome],
        floor: float,
    ) -> None:
        errors, covariance, linear = summary.uncertainty, summary.covariance, summary.analysis.linear
        assert errors and covariance and linear
        self._space, self._chart, self._grid, self._linear = space, chart, grid, linear
        self._variance = errors.variance
        self._curvature = (
            covariance.factor if errors.curvature is None else covariance.factor @ errors.curvature
        )
        self._undetermined = [space.names[position] for position in errors.undetermined]
        self._unheld = [space.names[index] for index in summary.at_bounds if covariance.factor[index].any()]
        """The variables that lie on a bound, though the data hardly press them against it."""
        self._centre, self._x = around[-1], list(summary.best[0][0])
        assert self._centre.residuals is not None
        self._count, self._tangents = len(self._centre.residuals), chart.tangents(linear.points[0].tolist())
        self._jacobian = linear.slopes([self._values(outcome) for outcome in around[:-1]]) @ self._tangents
        self._point = grid.snap(np.array(chart.to_unit(self._x)))
        own = [space.names.index(axis.name) for axis in chart.free]
        self._steps = covariance.steps[own] / np.abs(self._tangents[own]).diagonal()
        self._is_fresh = bool((np.abs(self._x - covariance.x) <= covariance.steps).all())
        # Exact data leave no scatter, but rounding still sets a floor.
        rounding = (1e-9 * float(np.linalg.norm(self._jacobian[: self._count] * self._steps))) ** 2
        self.threshold, self._floor = summary.analysis.quantile**2, floor
        self.rise = max(self.threshold * errors.variance, rounding, 1e-200)
        """How far the sum of squares rises from the best fit to the threshold."""

    def walk(self, name: str, side: str, predicts: bool) -> Routine[End]:
        """Find one end of the interval of a variable or a recorded output."""
        sign = -1.0 if side == "lower" else 1.0
        if name in self._space.names:
            return (yield from self._walk(self._variable(name, sign), sign, self._centre, predicts))
        around = yield from self._around(name, predicts)
        values = [number(outcome.recorded.get(name)) for outcome in around]
        if fault := self._why_no_slopes(values):
            return End(State.FAILED, reason=fault, x=self._x, judged=judged(self._centre))
        return (yield from self._walk(self._output(name, values[:-1]), sign, around[-1], predicts))

    def _walk(self, quantity: Quantity, sign: float, best: Outcome, predicts: bool) -> Routine[End]:
        """Run a `Walk`, which works in the unit cube and seeks the greatest value of sign * quantity."""
        measure, shown, slopes, limit, is_undetermined = quantity
        rise = self.rise * self._widening(slopes)
        scales = np.append(np.where(np.arange(len(self._jacobian)) < self._count, rise**-0.5, 1.0), sign)
        verdicts: dict[bytes, tuple[Coordinates, list[float]]] = {}

        def read(point: Array, x: Coordinates, outcome: Outcome) -> Reading:
            values = np.append(self._values(outcome), measure(x, outcome)) * scales
            if (np.isnan(values[-1]) and outcome.residuals is not None) or np.isnan(values[:-1]).all():
                values[:] = math.nan
            elif np.isnan(values[0]):
                values[-1] = math.nan
            verdicts[point.tobytes()] = x, judged(outcome)
            above = values[: self._count] @ values[: self._count] - self._floor / rise
            return Reading(point, values, math.inf if np.isnan(values).any() else above, outcome.feasible)

        centre = read(self._point, self._x, best)
        jacobian = np.vstack([self._jacobian, slopes @ self._tangents]) * scales[:, None]
        start = Start(centre, jacobian, self._count, self._steps, self._is_fresh)
        steps = (walk := Walk(self._grid, start, lambda value: shown(sign * value), limit)).run()
        try:
            asked = next(steps)
            while True:
                places = [self._chart.from_unit(point.tolist()) for point in asked]
                outcomes = yield [Wanted(x, predicts) for x in places]
                asked = steps.send(list(map(read, asked, places, outcomes)))
        except StopIteration as stop:
            arrival = stop.value
        state, reason = self._state(walk, arrival, is_undetermined)
        passed = [(centre.quantity, 0.0), *arrival.profile]
        if state is State.OPEN and not arrival.open:  # the rise at its end is due to other variables' bounds
            passed = [(value, above) for value, above in passed if above < FLAT]
        profile = [(shown(sign * value), float(above * self.threshold)) for value, above in passed]
        x, verdict = verdicts[arrival.x.tobytes()]
        return End(state, shown(sign * arrival.quantity), reason, profile, x, verdict, self._floor + rise)

    def _state(self, walk: Walk, arrival: Arrival, is_undetermined: bool) -> tuple[State, str]:
        """Tell whether the data have set an end, and name the variables whose bounds have a part in it."""
        if arrival.fault:
            return State.FAILED, arrival.fault
        if arrival.open:
            return State.OPEN, ""
        names = np.array([axis.name for axis in self._chart.free])
        loose = np.flatnonzero(np.isin(names, self._undetermined + self._unheld))
        rise, sides = walk.without_walls(arrival, loose)
        if rise < FLAT and is_undetermined:
            return State.OPEN, ""
        return State.FOUND, ", ".join(names[sides.any(axis=0)]) if rise < LEANING else ""

    def _around(self, name: str, predicts: bool) -> Routine[list[Outcome]]:
        """Return the outcomes at the Jacobian's points and at the best one, with a recorded output."""
        points = np.vstack([self._linear.points, self._x])
        around = yield [Wanted(x, predicts) for x in points.tolist()]
        if predicts or all(name in outcome.recorded for outcome in around):
            return around
        # The model has only since begun to record it. No point is evaluated twice, so each moves a little.
        towards = points[(np.arange(len(points)) != 1).astype(int)]
        return (yield [Wanted(self._space.rounded(x)) for x in (points + 1e-4 * (towards - points)).tolist()])

    def _why_no_slopes(self, values: list[float]) -> str:
        """Say why an output with these values at the points of `_around` has no slopes, if so."""
        if np.isnan(values).any():
            return NOT_A_NUMBER
        return NOT_SMOOTH if self._linear.is_rough(values[:-1]) or self._linear.is_coarse(values[:-1]) else ""

    def _output(self, name: str, values: list[float]) -> Quantity:
        """Describe a recorded output, given its values at the Jacobian's points."""
        return Quantity(
            measure=lambda x, outcome: number(outcome.recorded.get(name)),
            shown=float,
            slopes=self._linear.slopes(values),
            limit=math.inf,
            is_undetermined=bool(self._linear.stderr(values) == math.inf),
        )

    def _variable(self, name: str, sign: float) -> Quantity:
        """Describe a variable. It is measured along its axis of the cube, on which a log scale is even."""
        index = self._space.names.index(name)
        axis = next((axis for axis in self._chart.free if axis.name == name), self._space.axes[index])
        exact = replace(axis, rounding=None)
        return Quantity(
            measure=lambda x, outcome: axis.to_unit(x[index]),
            shown=lambda u: exact.from_unit(float(u)),
            slopes=np.eye(1, len(self._x), index)[0] / axis.stretch(self._linear.points[0, index]),
            limit=sign * axis.to_unit(axis.from_unit(sign)),
            is_undetermined=name in self._undetermined,
        )

    def _widening(self, slopes: Array) -> float:
        """Return how much greater a quantity's variance is than the curvature alone says, by the sandwich."""
        naive = self._variance * float(np.square(slopes @ self._curvature).sum())
        return float(np.square(slopes @ self._linear.factor).sum()) / naive if naive > 0 else 1.0

    def _values(self, outcome: Outcome) -> Array:
        """Return the rows, the inequalities, and each equality as two. NaN is for what is not known."""
        count, inequalities = self._count, len(self._centre.constraints)
        values = np.full(count + inequalities + 2 * len(self._centre.equalities), math.nan)
        values[count : count + len(outcome.constraints)] = outcome.constraints
        if outcome.residuals is not None and outcome.value < LARGEST_COST:
            values[:count], equalities = outcome.residuals, np.array(outcome.equalities)
            values[count + inequalities :] = np.append(equalities, -equalities) - outcome.tolerance / 2
        return values
