"""A proven lower bound from a Lipschitz constant that the user gives."""

import math
from itertools import pairwise

import numpy as np

from mpiopt.search.lipschitz.hilbert import Curve
from mpiopt.search.lipschitz.rules import holder_rank
from mpiopt.search.protocol import Domain, Point

_SLACK = 2e-8
"""A share of the box's diagonal. A rounded known point may answer a trial that is half of this away."""

_VALUE_ROUNDING = 1e-14
_COMPARED_NUMBERS = 10_000_000


def holder_constant(lipschitz: float, widths: tuple[float, ...]) -> float:
    """Return H such that |dz| <= H Delta between any points of two different cells of the curve.

    The two cells lie in neighbouring subcubes with sides below 2 Delta, and the longest diagonal of such a
    pair is doubled along the box's longest side. For a unit cube this is Strongin's 2 L sqrt(N + 3).
    """
    if len(widths) == 1:
        return lipschitz * widths[0]
    return 2 * lipschitz * math.hypot(*widths, math.sqrt(3) * max(widths))


class LowerBound:
    """Lera and Sergeyev's Theorem 2.1 of 2010, for any box, from the trials that gave a value.

    Failed and pending trials only leave wider gaps. The work is done when the bound is asked for.
    """

    def __init__(self, curve: Curve, lipschitz: float, domain: Domain) -> None:
        self._curve, self._lipschitz, self._widths = curve, lipschitz, domain.widths
        self._trials: list[tuple[int, float, tuple[float, ...]]] = []
        self._span = lipschitz * math.hypot(*domain.widths)
        # A value comes from the nearest floats in the user's units, not from the very point that is recorded.
        self._slack = _SLACK * self._span + lipschitz * math.hypot(*domain.spacings)
        self._steepest = 0.0
        self._checked = 0

    def record(self, position: int, point: Point, value: float) -> None:
        """Take a value at a point, which may lie anywhere in the cell at its position."""
        self._trials.append((position, value, tuple(point)))

    def value(self) -> float | None:
        """Return the bound, or None if there is no value yet or the values contradict the constant."""
        if not self._trials or self.remarks():
            return None
        curve, n = self._curve, self._curve.dimension
        trials = sorted(self._trials)
        m = holder_constant(self._lipschitz, self._widths)
        values = [value for _, value, _ in trials]

        def size(length: int) -> float:
            return math.pow(length * curve.step, curve.exponent)

        # A point lies in a tried cell, before the first of them, after the last, or between two.
        lows = [
            min(values) - self._span * size(1),
            values[0] - m * size(trials[0][0]),
            values[-1] - m * size(curve.last - trials[-1][0]),
        ]
        for (start, z0, _), (end, z1, _) in pairwise(trials):
            if end > start:
                lows.append(z0 - m * (holder_rank(n, size(end - start), 0.0, (z1 - z0) / m) / 4))
        # In many dimensions the curve's constant is so large that a single cone over the box says more.
        bound = max(min(lows), max(values) - self._span)
        bound -= self._slack + _VALUE_ROUNDING * abs(bound)
        return bound if math.isfinite(bound) else None

    def remarks(self) -> list[str]:
        """Return a warning if two trials differ by more than the constant allows."""
        if self._checked < len(self._trials):
            self._checked = len(self._trials)
            self._steepest = max(self._steepest, self._contradiction())
        if not self._steepest:
            return []
        return [
            f"the values contradict lipschitz={self._lipschitz:g}: two trials show a slope of "
            f"{self._steepest:.6g}, so there is no lower bound and the minimum may have been missed. "
            "Give a larger constant."
        ]

    def _contradiction(self) -> float:
        """Return the steepest slope above the constant, or 0. A long run compares only near pairs."""
        trials = sorted(self._trials)
        values = np.array([value for _, value, _ in trials])
        longest = max(self._widths)
        points = np.array([point for _, _, point in trials]) * (np.array(self._widths) / longest)
        steepest = 0.0
        with np.errstate(all="ignore"):
            for gap in range(1, min(len(trials), 2 + _COMPARED_NUMBERS // points.size)):
                rise = np.abs(values[gap:] - values[:-gap])
                run = np.linalg.norm(points[gap:] - points[:-gap], axis=1) * longest
                allowed = self._lipschitz * run + self._slack + _VALUE_ROUNDING * np.abs(values[gap:])
                if (broken := rise > allowed).any():
                    steepest = max(steepest, float((rise[broken] / run[broken]).max()))
        return steepest
