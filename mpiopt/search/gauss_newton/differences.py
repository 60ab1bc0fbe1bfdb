"""The noise in the residuals, and the lengths of finite differences that suit it."""

import math
from typing import NamedTuple

import numpy as np

from mpiopt.search.core.grid import Grid
from mpiopt.search.core.request import Request
from mpiopt.search.core.routine import Routine
from mpiopt.search.core.sample import Array
from mpiopt.search.gauss_newton.tuning import DIFFERENCE
from mpiopt.search.protocol import Domain


def norm(vector: Array) -> float:
    """Return the Euclidean length."""
    return math.sqrt(vector @ vector)


class Line(NamedTuple):
    """The lengths of the first three differences along a line, with strides `stretch` times the usual."""

    stretch: float
    first: float
    second: float
    third: float

    @property
    def is_smooth(self) -> bool:
        """Whether the second difference is the model's own. Noise makes the third nearly twice as large."""
        return self.third < 0.7 * self.second

    @property
    def is_clear(self) -> bool:
        """Whether the third difference is plainly noise, or plainly too small to matter."""
        noisy = self.third > 1.2 * self.second and self.second < 0.3 * self.first
        return noisy or self.second <= 0.02 * self.first


class Noise:
    """How far the residuals stray from a smooth function, by rounding, solver tolerances or chance.

    It is one length in the space of residuals, shared by all the descents of a search.
    """

    def __init__(self, grid: Grid, domain: Domain) -> None:
        self._grid, self._domain = grid, domain
        self._level = self._cost = math.nan
        self._stretch = self._bend_share = 1.0
        self._visible = True
        self._measuring = False
        self._failures = 0

    def at(self, cost: float) -> float:
        """Return the noise where the sum of squares is `cost`, or 0 if it has not been measured."""
        if math.isnan(self._level):
            return 0.0
        # Rounding grows with the model's values, but more slowly than the residuals, which start from zero.
        return self._level * float(max(1.0, cost**0.25 / self._cost**0.25))

    def hidden_gain(self, centre: Request) -> float:
        """Return the standard deviation that the noise gives the cost, roughly."""
        noise = self.at(centre.cost)
        return noise * (math.sqrt(centre.cost) + noise) / math.sqrt(centre.count)

    def is_due(self, cost: float) -> bool:
        """Tell whether the noise should be measured at a point with this cost."""
        outdated = self._visible and cost < self._cost / DIFFERENCE.remeasure_factor
        unknown = math.isnan(self._level) and self._failures < DIFFERENCE.most_failures
        return len(self._grid.fine) > 0 and not self._measuring and (unknown or outdated)

    def sizes(self, x: Array) -> Array:
        """Return each variable's own size at a point, as a length along its axis, up to the bend length."""
        return np.minimum(self._domain.sizes(x.tolist()), DIFFERENCE.bend_length)

    def model_size(self, x: Array, slopes: Array) -> float:
        """Return the most that any variable adds to the model's values, as a length."""
        return min(float((slopes * self.sizes(x)).max()), 1e100)

    def least_variance(self, x: Array, slopes: Array) -> float:
        """Return the least variance that a residual is taken to have, even if the data are exact.

        That is sigma's where it is known, unless it is over a hundredth of the model's own size.
        """
        size = self.model_size(x, slopes)
        return max(min(float(self._domain.sigma_known), (1e-2 * size) ** 2), (1e-6 * size) ** 2)

    def first_steps(self, x: Array, longest: float = DIFFERENCE.first_step * DIFFERENCE.bend_length) -> Array:
        """Return steps for a point where no slope is known. None is over a tenth of its variable's size."""
        sizes = self.sizes(x)
        steps = np.minimum(np.where(sizes > 1e-12, sizes / 10, math.inf), longest)
        return np.asarray(np.maximum(steps, self._grid.spacing_at(x)))

    def bends(self, centre: Request, slopes: Array) -> Array:
        """Guess how far each axis goes before the model bends, given the lengths of the columns."""
        return self._bend_share * self._usual_bends(centre, slopes)

    def steps(self, centre: Request, slopes: Array) -> Array:
        """Return each axis's step, which balances noise against curvature (Moré and Wild, 2012)."""
        bends = self.bends(centre, slopes)
        shares = np.full(len(slopes), DIFFERENCE.first_step)
        if not math.isnan(self._level):
            shares = 2 * np.sqrt(self.at(centre.cost) / np.maximum(slopes * bends, 1e-100))
        steps = bends * np.clip(shares, DIFFERENCE.shortest, DIFFERENCE.longest)
        steps = np.maximum(np.maximum(steps, 1e-13), self._grid.spacing_at(centre.x))
        return np.asarray(steps)

    def measure(self, centre: Request, slopes: Array) -> Routine[float]:
        """Take the third difference along a line, which leaves little but noise (Moré and Wild, 2011).

        Returns the most that the noise can be, which is infinite if no line told anything.
        """
        self._measuring = True
        try:
            line = yield from self._best_line(centre, slopes)
        finally:
            self._measuring = False
        self._cost = max(centre.cost, 1e-300) if line or self._level >= 0 else math.nan
        if line is None:
            self._failures += 1
            return math.inf
        # A third difference far below the second is the model's own, and the noise is smaller still.
        self._stretch, self._visible = line.stretch, line.third > 0.2 * line.second
        self._level = line.third / math.sqrt(20) * (1.0 if self._visible else 0.01)
        return line.third / math.sqrt(20)

    def _best_line(self, centre: Request, slopes: Array) -> Routine[Line | None]:
        """Lengthen the strides until they change rounded values, and shorten them while the model bends."""
        stretch, best, factor = self._stretch, None, DIFFERENCE.stride_factor
        while len(self._grid.fine) and factor**-4 < stretch < factor**2.5:
            line = yield from self._line(centre, slopes, stretch)
            if line is None or (best and (not line.first or line.third > best.third / 4)):
                break
            if not line.first:
                stretch *= factor
                continue
            if best is None:
                self._bend_share = 1.0
            if line.is_smooth:
                bend = DIFFERENCE.noise_step * stretch * line.first / line.second
                self._bend_share = min(3 * bend, 1.0)
            best = line
            if (line.is_clear and not self._domain.piecewise) or stretch > self._stretch:
                break
            stretch /= factor
        return best

    def _line(self, centre: Request, slopes: Array, stretch: float) -> Routine[Line | None]:
        """Return None if an evaluation fails, and zeros if most values stay as they are."""
        grid, x = self._grid, centre.x
        stride = stretch * DIFFERENCE.noise_step * self._usual_bends(centre, slopes)
        # Uneven strides keep the axes' effects from cancelling.
        stride *= 1 - 0.5 * (0.618 * (np.arange(len(x)) + self._failures + 1) % 1)
        least = grid.spacing_at(x)
        stride = np.where(least > 0, least * np.ceil(stride / np.maximum(least, 1e-100)), stride)
        # After a failure, such as at a constraint, the next line leaves in the other direction.
        stride *= np.where(np.abs(x - 0.5) < 0.4, (-1) ** self._failures, 1) * np.where(x < 0.5, 1, -1)
        stride[grid.coarse] = 0.0
        if grid.polytope:
            stride = (grid.snap(x + 3 * stride) - x) / 3
        points = [Request(grid.snap(x + k * stride), "noise probe") for k in (1, 2, 3)]
        yield points
        if not all(point.usable for point in points):
            return None
        values = np.array([point.values[: centre.count] for point in (centre, *points)])
        changes = np.diff(values, axis=0) != 0
        if changes.sum() <= 2 * changes.any(axis=0).sum():
            return Line(stretch, 0.0, 0.0, 0.0)
        return Line(stretch, *(norm(np.diff(values, order, axis=0)[0]) for order in (1, 2, 3)))

    def _usual_bends(self, centre: Request, slopes: Array) -> Array:
        """Expect a bend where the residuals have changed by far more than the misfit, or by the model's size.

        That size is judged by the box, unless every variable is far smaller than its range.
        """
        by_box = DIFFERENCE.bend_length * float(np.median(slopes))
        size = min(by_box, float((slopes * np.maximum(self.sizes(centre.x), 1e-9)).max()))
        size = max(size, 10 * math.sqrt(centre.cost), 1e-150)
        return size / np.maximum(slopes, size / DIFFERENCE.bend_length)
