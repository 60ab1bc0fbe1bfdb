"""Response-surface search: sample around the best point, fit a quadratic, and move to its minimum."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from mpiopt.search.core.grid import Grid
from mpiopt.search.core.sample import Array
from mpiopt.search.noisy.draws import Draws
from mpiopt.search.noisy.regression import Quadratic, fit, terms


@dataclass(frozen=True)
class SurfaceTuning:
    """The ellipsoid's size and pace. Lengths are in its radii, unless they say otherwise."""

    bandwidth: float = 1.5
    """The ellipsoid grows or shrinks until a quadratic is off by as much as the noise at this distance."""
    damping: float = 0.3
    """The power of that correction which one update makes."""
    rounding: float = 0.25
    """The same for the shape; 0.5 would match the level sets at once."""
    narrowest: float = 1e-9
    first_narrowest: float = 1e-3
    widest: float = 0.3
    """Limits on the half-axes, as shares of the cube."""
    shrink_on_failures: float = 0.8
    fit_within: float = 4.0
    most_points: int = 500
    covers: float = 1.5
    """Within this distance the model is trusted above single draws."""
    first_updates: int = 4
    """Updates on the draws that are there already, before the first new one."""
    fewest_smooth_levels: int = 20
    """An integer with fewer values may act unevenly, so the fit takes only three of them."""


TUNING = SurfaceTuning()


class ResponseSurface:
    """An ellipsoid that is as large as a quadratic can describe, and has the shape of its level sets.

    Samples lie on the ellipsoid, since the farther apart they are, the less the noise hides the slope.

    Attributes
    ----------
    best
        The row of the feasible point that the model believes best.
    value
        What the model expects there.
    covered
        The rows of the points whose values the model knows better than their own draws do.
    """

    def __init__(self, draws: Draws, row: int, grid: Grid, rng: np.random.Generator) -> None:
        self._draws, self._grid, self._rng = draws, grid, rng
        self._axes = axes = grid.ordered
        self._integers = np.flatnonzero(grid.levels[axes])
        few = (grid.levels > 0) & (grid.levels < TUNING.fewest_smooth_levels)
        self._farthest = np.where(few, 1.5 * grid.spacing, np.inf)
        self._farthest[grid.unordered] = 0.0
        self.best, self.value = row, float(draws.means[row, 0])
        self.covered = np.array([row])
        self._aim = draws.points[row].copy()
        self._shape = np.eye(len(axes))
        self._size = terms(self._shape).shape[1]
        self._queue: list[Array] = []
        _, steps = self._near()
        reach = float(np.linalg.norm(steps[: 2 * self._size][-1]))
        self._shape *= min(max(reach, TUNING.first_narrowest), TUNING.widest)
        for _ in range(TUNING.first_updates):
            self.update()

    def ask(self) -> Array:
        """Return the model's minimum, and after that mirrored pairs around it in orthogonal directions."""
        if not self._queue:
            directions = np.linalg.qr(self._rng.standard_normal(self._shape.shape))[0]
            for step in (self._shape @ directions).T:
                for sign in (1, -1):
                    self._queue.append(self._aim.copy())
                    self._queue[-1][self._axes] += sign * step
        return self._on_levels(self._queue.pop())

    def reaches(self, row: int) -> bool:
        """Tell whether a point is among those that the model is fitted to."""
        offset = self._draws.points[row] - self._draws.points[self.best]
        radius = np.linalg.norm(np.linalg.solve(self._shape, offset[self._axes]))
        return bool(radius <= TUNING.fit_within and (np.abs(offset) <= self._farthest).all())

    def move(self, row: int) -> None:
        """Go on from a better point nearby, with the shape that has been learnt."""
        self.best, self.value = row, float(self._draws.means[row, 0])
        self.update()

    def update(self) -> None:
        """Fit the model to the draws so far, and move and reshape the ellipsoid."""
        draws, n = self._draws, len(self._axes)
        rows, steps = self._near()
        means, counts, radii = draws.means[rows], draws.counts[rows], np.linalg.norm(steps, axis=1)
        known = ~np.isnan(means[:, 0])
        result = fit(steps[known], means[known, 0], counts[known], draws.noise)
        model = Quadratic.from_coefficients(result.coefficients, n)
        errors = np.sqrt(np.diag(result.covariance))
        curvatures, directions = np.linalg.eigh(model.hessian)
        curvatures = np.hypot(curvatures, 2 * np.median(errors[n + 1 :]))
        convex = model._replace(hessian=directions * curvatures @ directions.T)
        centre = draws.points[self.best]
        reach = min(1.0, result.bandwidth)
        step = self._step(convex, self._limits(steps, means[:, 1:]), centre[self._axes], reach)
        self._aim = centre.copy()
        self._aim[self._axes] += self._shape @ step
        self._aim = self._on_levels(self._aim)
        self._queue = [self._aim]

        inside = radii <= TUNING.covers * reach
        self.covered = rows[inside]
        inside &= draws.feasible[rows]
        if inside.any():
            design = terms(steps[inside])
            expected = design @ result.coefficients
            doubt = np.sqrt(((design @ result.covariance) * design).sum(axis=1))
            winner = int((expected + doubt).argmin())
            self.best, self.value = int(rows[inside][winner]), float(expected[winner])

        growth = (result.bandwidth / TUNING.bandwidth) ** TUNING.damping
        if (counts[radii <= TUNING.covers] == 0).mean() > 0.5:  # most of the ellipsoid fails
            growth = min(growth, TUNING.shrink_on_failures)
        stretch = np.clip((curvatures / np.exp(np.log(curvatures).mean())) ** -TUNING.rounding, 0.5, 2.0)
        left, lengths, _ = np.linalg.svd(self._shape @ directions * (growth * stretch))
        self._shape = left * np.clip(lengths, TUNING.narrowest, TUNING.widest)

    def _on_levels(self, x: Array) -> Array:
        """Round the integers, and let the other variables follow along the valleys."""
        if len(self._integers):
            x, rounding = x.copy(), (self._grid.snap(x) - x)[self._axes[self._integers]]
            x[self._axes] += (
                self._shape @ np.linalg.lstsq(self._shape[self._integers], rounding, rcond=None)[0]
            )
        return self._grid.snap(x)

    def _near(self) -> tuple[NDArray[np.intp], Array]:
        """Return the rows to fit, nearest first, and their offsets in the ellipsoid's coordinates."""
        offsets = self._draws.points - self._draws.points[self.best]
        rows = np.flatnonzero((np.abs(offsets) <= self._farthest).all(axis=1))
        steps = np.linalg.solve(self._shape, offsets[rows][:, self._axes].T).T
        radii = np.linalg.norm(steps, axis=1)
        count = max(int((radii <= TUNING.fit_within).sum()), 2 * self._size)
        order = radii.argsort(kind="stable")[:count]
        if len(order) > TUNING.most_points:  # The latest were placed to suit the present ellipsoid.
            order = order[(order >= np.sort(order)[-TUNING.most_points]) | (rows[order] == self.best)]
        return rows[order], steps[order]

    def _limits(self, steps: Array, constraints: Array) -> list[Quadratic]:
        """Model each constraint, with a margin for the model's error."""
        limits = []
        for column in constraints.T:
            if (column > 0).any():
                known = ~np.isnan(column)
                weights = 1 / (1 + np.linalg.norm(steps[known], axis=1) ** 3)
                design, values = terms(steps[known]) * weights[:, None], column[known] * weights
                coefficients = np.linalg.lstsq(design, values, rcond=None)[0]
                spread = float(np.abs(values).max())
                coefficients[0] += np.std(design @ coefficients - values) + 1e-4 * spread
                limits.append(Quadratic.from_coefficients(coefficients / spread, steps.shape[1]))
        return limits

    def _step(self, model: Quadratic, limits: list[Quadratic], centre: Array, reach: float) -> Array:
        """Minimise the model within the ellipsoid, the cube and the constraints' models."""
        shape, scale = self._shape, float(np.abs(model.gradient).max() + np.abs(model.hessian).max())
        lengths = np.linalg.norm(shape, axis=1)
        walls, room = np.vstack([shape, -shape]) / np.tile(lengths, 2)[:, None], np.r_[centre, 1 - centre]
        room /= np.tile(lengths, 2)
        model = Quadratic(0.0, model.gradient / scale, model.hessian / scale)
        limits = [*limits, Quadratic(-(reach**2), np.zeros(len(centre)), 2 * np.eye(len(centre)))]
        rules = {
            "type": "ineq",
            "fun": lambda step: np.r_[room + walls @ step, [-limit(step) for limit in limits]],
            "jac": lambda step: np.vstack([walls, *(-limit.slope(step) for limit in limits)]),
        }
        step: Array = minimize(model, 0 * centre, jac=model.slope, method="SLSQP", constraints=rules).x
        return step if np.linalg.norm(step) <= 2 * reach else 0 * centre
