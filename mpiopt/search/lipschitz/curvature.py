"""Derivatives, exact or estimated, and the constant m that bounds how fast they change along one axis."""

import math

from mpiopt.search.lipschitz.slopes import Estimate, Peak
from mpiopt.search.lipschitz.trials import LARGEST, NO_NODE, Level, Trials

_MARGIN = 1.01
"""At m = S itself a breakpoint lies on an end of its interval, and a trial would be repeated."""

_NOISE_LENGTH = 1e-7
"""Second differences over less than this are rounding noise."""


def parabola_derivative(x: float, xs: list[float], secants: list[float]) -> float:
    """Gergel and Goryachih's (19) of 2019: the slope at x of the parabola through three points.

    The points lie at `xs`, and `secants` are the slopes of the two chords between them.
    """
    return secants[0] + (secants[1] - secants[0]) * ((2 * x - xs[0] - xs[1]) / (xs[2] - xs[0]))


def observed_curvature(h: float, secant: float, g0: float, g1: float) -> float:
    """Gergel and Goryachih's (10) of 2019: the curvature M that an interval's own data show."""
    return max(abs(g1 - g0), 2 * (g0 - secant), 2 * (secant - g1)) / h


def needed_curvature(h: float, secant: float, g0: float, g1: float) -> float:
    """The largest root S of Gergel and Goryachih's (21) of 2019, corrected. A minorant needs m > S."""
    twist = (secant - g0) + (secant - g1)
    return (abs(twist) + math.hypot(twist, g1 - g0)) / h


class Curvature(Estimate):
    """The constant max(r M, 1.01 S) over the present intervals.

    A node's derivative is the one put in `exact` before its result is recorded. Without one, it is estimated
    from `stencil` neighbouring points.
    """

    def __init__(self, stencil: int) -> None:
        self.reach = stencil
        self.exact: dict[int, float] = {}
        self._derivatives: dict[int, float] = {}
        self._observed, self._needed = Peak(), Peak()

    def observe(self, trials: Trials, node: int, level: Level, r: float) -> float:
        for near in trials.around(node, self.reach - 1):
            if trials.index[near] >= 0:
                exact = self.exact.get(near, math.nan)
                derivative = exact if math.isfinite(exact) else self._estimate(trials, near)
                self._derivatives[near] = derivative if abs(derivative) <= LARGEST else 0.0
        for left in trials.around(node, self.reach)[:-1]:
            observed = needed = 0.0
            if _has_values(trials, left) and (h := trials.delta[left]) > _NOISE_LENGTH:
                secant = _secant(trials, left)
                ends = self._derivatives[left], self._derivatives[trials.right[left]]
                observed = observed_curvature(h, secant, *ends)
                needed = needed_curvature(h, secant, *ends)
                # The paper takes m = 1 for a straight line. To be free of the objective's scale, the third
                # trial goes to the middle instead, and from then on the slope sets a floor.
                if len(self._derivatives) > 2:
                    needed = max(needed, abs(secant) / 4)
            self._observed.set(left, observed)
            self._needed.set(left, needed)
        return max(r * self._observed.top(), _MARGIN * self._needed.top())

    def terms(self, trials: Trials, left: int, level: Level) -> tuple[float, ...]:
        right, base, m = trials.right[left], level.base, level.m
        return (
            trials.delta[left],
            (trials.value[left] - base) / m,
            (trials.value[right] - base) / m,
            self._derivatives.get(left, 0.0) / m,
            self._derivatives.get(right, 0.0) / m,
        )

    def _estimate(self, trials: Trials, node: int) -> float:
        """Return Gergel and Goryachih's (7) or (19), from the nearest intervals that have both values."""
        before = trials.left[node]
        chords = [left for left in (before, node) if _has_values(trials, left)]
        if not chords:
            return 0.0
        if self.reach == 3 and len(chords) == 1:
            further = [node, trials.right[node]] if chords == [node] else [trials.left[before], before]
            chords = [left for left in further if _has_values(trials, left)]
        if self.reach == 2 or len(chords) == 1:
            return _secant(trials, chords[0])
        first, second = (trials.delta[left] for left in chords)
        xs = [0.0, first, first + second]
        x = xs[chords.index(node)] if node in chords else xs[2]
        return parabola_derivative(x, xs, [_secant(trials, left) for left in chords])


def _has_values(trials: Trials, left: int) -> bool:
    if left == NO_NODE or (right := trials.right[left]) == NO_NODE:
        return False
    return trials.index[left] >= 0 and trials.index[right] >= 0


def _secant(trials: Trials, left: int) -> float:
    secant = (trials.value[trials.right[left]] - trials.value[left]) / trials.delta[left]
    return secant if abs(secant) <= LARGEST else math.copysign(LARGEST, secant)
