"""A trust region: its centre and shape, the samples around it, and the models fitted to them."""

import math

import numpy as np

from mpiopt.search.core.grid import Grid
from mpiopt.search.core.sample import Array, Axes, Sample
from mpiopt.search.core.subproblem import bounded_step, lengths_of
from mpiopt.search.quadratic.model import Model
from mpiopt.search.quadratic.tuning import REGION

NEGLIGIBLE = 1e-7
"""A sample this near to the centre, in radii, tells nothing of the slope."""


def samples_in_fit(n: int) -> int:
    """Return how many samples a model in n variables is fitted to."""
    return max(min(int(REGION.samples_per_coefficient * n * (n + 3) / 2), REGION.most_samples), 2 * n + 2)


class Region:
    """An ellipsoid around the centre of a descent, which is the unit ball in its own coordinates.

    Attributes
    ----------
    radius
        The radius of a ball of the same volume.
    extents
        How far it reaches along each of its axes of the cube.
    models
        One for each of the centre's values that a step has to heed. The last is to be lowered.
    margins
        For each inequality among them, how far inside it a step of one radius should aim.
    """

    def __init__(self, grid: Grid, centre: Sample, axes: Axes, radius: float) -> None:
        self.centre, self.axes, self.radius, self.grid = centre, axes, radius, grid
        n = self.dimension = len(axes)
        self.extents = np.full(n, radius)
        self._basis, self._inverse = np.eye(n) * radius, np.eye(n) / radius
        self._ends = np.array([grid.low[axes], grid.high[axes]])
        self._reach = np.ones((2, n))
        """The fraction of the way to each lower and upper end that a step may go."""
        self._fixed = np.setdiff1d(np.arange(grid.dimension), axes) if n < grid.dimension else axes[:0]
        self._origin = centre.x[axes]
        self._used = samples_in_fit(n)
        self.samples: list[Sample] = []
        self._points = np.empty((self._used + 2 * n + 4, n))
        self.models: list[Model] = []
        self.margins: list[float] = []
        self._widen()
        self.take(centre)

    @property
    def is_blind(self) -> bool:
        """Whether failures or constraints have left only the centre with the last model's value."""
        return int((~np.isnan(self._values[: len(self.samples), -1])).sum()) < 2

    @property
    def hessian(self) -> Array:
        """The last model's Hessian along the region's axes of the cube, in the function's units."""
        model = self.models[-1]
        return self._inverse.T @ model.h @ self._inverse * min(model.unit, 1e200)

    def point(self, step: Array) -> Array:
        """Return the point of the cube that a step leads to."""
        moved, near = self._origin + self._basis @ step, 1e-9 * self.extents
        # A step that ends on a wall must not miss it by a rounding error.
        moved[moved < near], moved[moved > 1 - near] = 0.0, 1.0
        x = self.centre.x.copy()
        x[self.axes] = moved
        return self.grid.snap(x)

    def step_to(self, x: Array) -> Array:
        """Return the step that leads to a point of the cube."""
        step: Array = self._inverse @ (x[self.axes] - self._origin)
        return step

    def holds(self, sample: Sample, radii: float) -> bool:
        """Return whether a sample lies in the region's subspace, within so many radii."""
        step = self.step_to(sample.x)
        return bool(step @ step <= radii * radii) and self._spans(sample)

    def take(self, sample: Sample) -> None:
        """Remember a sample, if need be in place of the farthest, if it lies in the region's subspace."""
        if not sample.values:
            # Keep off a wall where the objective fails, as a logarithm or a quotient does.
            x = sample.x[self.axes]
            self._reach[np.array([x == 0, x == 1]) & (x != self._origin)] = REGION.wall_fraction
        elif self._spans(sample):
            row = len(self.samples)
            if row < len(self._points):
                self.samples.append(sample)
            else:
                row = int(self._steps()[1].argmax())
                self.samples[row] = sample
            self._points[row] = sample.x[self.axes]
            self._store(row)

    def move(self, centre: Sample) -> None:
        """Make a better sample the centre."""
        step = self.step_to(centre.x)
        for model in self.models:
            model.move(step)
        self.centre, self._origin = centre, centre.x[self.axes]
        if _modelled(centre) > len(self.models):
            self._widen()

    def scale(self, factor: float) -> None:
        """Grow or shrink, but never grow past the size of the cube."""
        if factor > 1:
            factor = min(factor, REGION.largest_radius / max(self.extents.tolist()))
        self.radius *= factor
        self.extents *= factor
        self._basis *= factor
        self._inverse /= factor
        for model in self.models:
            model.scale(factor)

    def coarse_axes(self) -> Axes:
        """Return the positions in `axes` of those whose rounding changes a step, the coarsest first."""
        if not (len(self.grid.discrete) or len(self.grid.rounded)):
            return self.axes[:0]
        coarseness = self.grid.spacing_at(self.centre.x)[self.axes] / self.extents
        return np.argsort(-coarseness, kind="stable")[: (coarseness > 1e-3).sum()]

    def roundings(self, step: Array, held: Axes, either: int) -> list[tuple[Array, Array]]:
        """Return two ways to put a step on the levels of some axes, with the axis `either` up and down.

        Each is a foot and a face. The steps foot + face @ t keep those levels, for t in the unit ball.
        """
        nearest, axis = self.point(step), self.axes[either]
        other, wanted = nearest.copy(), self._origin[either] + self._basis[either] @ step
        other[axis] += math.copysign(self.grid.spacing_at(nearest)[axis], wanted - nearest[axis])
        left, sizes, right = np.linalg.svd(self._basis[held])
        ends = nearest, self.grid.snap(other)
        feet = [((x[self.axes] - self._origin)[held] @ left / sizes) @ right[: len(held)] for x in ends]
        return [(foot, right[len(held) :].T * math.sqrt(max(1 - float(foot @ foot), 0.25))) for foot in feet]

    def gaps(self) -> list[Array]:
        """Return the directions in which no near sample tells the slope, the least known first."""
        steps, lengths = self._steps()
        nearness = (REGION.slope_within / np.maximum(lengths, REGION.slope_within)) ** 3
        weights = nearness / np.maximum(lengths, NEGLIGIBLE)
        if len(self.models) > 1:
            weights *= ~np.isnan(self._values[: len(steps), -1])
        known = steps * weights[:, None]
        amounts, directions = np.linalg.eigh(known.T @ known)
        return list(directions.T[amounts < REGION.poisedness])

    def probe(self, direction: Array) -> Array:
        """Return a step that goes far along a direction or against it, and is likely to be feasible."""
        if direction @ self.models[-1].g > 0:
            direction = -direction
        n, count = self.dimension, len(self.margins)
        if self.centre.equalities and all(sample.complete for sample in self.samples):
            count = 0  # The centre may be infeasible itself, and an infeasible probe tells as much.
        rows, limits, _ = self.inequalities(np.zeros(n), 1.0, count)
        for way in (direction, -direction):
            if (rows @ way <= limits).all():
                return way
        best, reach, flat = direction, 0.0, np.zeros((n, n))
        for way in (direction, -direction):
            solved = bounded_step(-way, flat, (flat[0], np.eye(n)), rows, limits)
            if solved is not None and solved[0] @ way > reach:
                best, reach = solved[0], float(solved[0] @ way)
        return best

    def fit(self) -> None:
        """Bring the models up to date with the nearest samples."""
        steps, lengths = self._steps()
        order = lengths.argsort(kind="stable")
        order = order[lengths[order] > NEGLIGIBLE]
        for j, (model, value) in enumerate(zip(self.models, self.centre.values, strict=False)):
            column = self._values[:, j]
            near = (order[~np.isnan(column[order])] if j else order)[: self._used]
            model.fit(steps.take(near, axis=0), lengths[near], column[near] - value, value)

    def check(self, sample: Sample) -> None:
        """Set the margins by how far off the inequalities' models were at a sample."""
        step = self.step_to(sample.x)
        square = max(float(step @ step), 1e-12)
        for j, (model, value) in enumerate(
            zip(self.models[: len(self.margins)], sample.values, strict=False)
        ):
            slope = math.sqrt(model.g @ model.g)
            if slope > 0:
                error = abs((value - self.centre.values[j]) / model.unit - model.change(step))
                least, most = REGION.margin_range
                self.margins[j] = min(max(REGION.margin_errors * error / slope / square, least), most)

    def reshape(self, curvatures: Array, directions: Array, slope: float) -> None:
        """Stretch a little along the directions of low curvature, so that narrow valleys become round."""
        sizes, n = [abs(value) for value in curvatures.tolist()], self.dimension
        if slope <= 0:
            return
        # A curvature that is small beside the slope is mostly error.
        logs = [math.log(size + slope) for size in sizes]
        mean = sum(logs) / n
        rate = REGION.reshape_rate / n**REGION.reshape_exponent
        factors = np.array([math.exp(rate * (mean - log)) for log in logs])
        matrix = directions * factors
        basis, inverse = self._basis @ matrix, (directions / factors).T @ self._inverse
        if np.vdot(basis, basis) * np.vdot(inverse, inverse) < 1e16:
            self._basis, self._inverse, self.extents = basis, inverse, lengths_of(basis)
            for model in self.models:
                model.transform(matrix)

    def inequalities(self, step: Array, caution: float, count: int) -> tuple[Array, Array, list[float]]:
        """Return the first `count` inequalities, linearised at a step, and then the walls within reach.

        These come as rows of length 1 and their limits, with the lengths that the inequalities' rows had.
        Each inequality is tightened by `caution` times its margin.
        """
        rows, limits, norms = [], [], []
        for model, value, margin in zip(self.models[:count], self.centre.values, self.margins, strict=False):
            slope = model.g + model.h @ step
            norm = math.sqrt(slope @ slope)
            if norm > 1e-100:
                slack = -value / model.unit - model.change(step) + float(slope @ step)
                row, limit = slope / norm, min(slack / norm - caution * margin, 2.0)
            else:
                row, limit, norm = np.eye(self.dimension)[0], 2.0, 1.0
            rows.append(row)
            limits.append(limit)
            norms.append(norm)
        sides = (np.abs(self._ends - self._origin) * self._reach).tolist()
        for axis, (extent, below, above) in enumerate(zip(self.extents.tolist(), *sides, strict=True)):
            for sign, room in ((-1, below), (1, above)):
                if room < extent:
                    rows.append(self._basis[axis] * (sign / extent))
                    limits.append(room / extent)
        if self.grid.polytope:
            walls, rooms = self.grid.polytope.walls(self.centre.x)
            walls = walls[:, self.axes] @ self._basis
            for wall, room, extent in zip(walls, rooms.tolist(), lengths_of(walls).tolist(), strict=True):
                if room < extent:
                    rows.append(wall / extent)
                    limits.append(room / extent)
        return np.array(rows).reshape(-1, self.dimension), np.array(limits), norms

    def _spans(self, sample: Sample) -> bool:
        return not len(self._fixed) or bool((sample.x == self.centre.x)[self._fixed].all())

    def _steps(self) -> tuple[Array, Array]:
        steps = (self._points[: len(self.samples)] - self._origin) @ self._inverse.T
        return steps, lengths_of(steps)

    def _widen(self) -> None:
        """Make room for the functions that the centre calls for."""
        count = _modelled(self.centre)
        self.models += [Model(self.dimension) for _ in range(count - len(self.models))]
        self.margins += [0.0] * (count - 1 - self.centre.equalities - len(self.margins))
        self._values = np.empty((len(self._points), count))
        for row in range(len(self.samples)):
            self._store(row)

    def _store(self, row: int) -> None:
        count = len(self.models)
        values = self.samples[row].values[:count]
        self._values[row] = values + (math.nan,) * (count - len(values))


def _modelled(centre: Sample) -> int:
    """Return how many values get a model: all with equalities, or else those up to the first violation."""
    return len(centre.values) if centre.equalities else centre.index + 1
