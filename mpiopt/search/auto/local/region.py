"""A trust region: its centre and shape, the samples around it, and the models fitted to them."""

import math

import numpy as np

from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.local.model import Model
from mpiopt.search.auto.local.step import bounded_step
from mpiopt.search.auto.local.tuning import REGION
from mpiopt.search.auto.sample import Array, Axes, Sample


class Region:
    """An ellipsoid around the best sample of a descent, which is the unit ball in its own coordinates.

    As in the index method, it minimises the function at its centre's index subject to those before it: a
    violated constraint while there is one, and then the objective.

    Attributes
    ----------
    radius
        The radius of a ball of the same volume.
    extents
        How far it reaches along each of its axes of the cube.
    """

    def __init__(self, grid: Grid, centre: Sample, axes: Axes, radius: float) -> None:
        self.centre, self.axes, self.radius, self._grid = centre, axes, radius, grid
        n = self.dimension = len(axes)
        self.extents = np.full(n, radius)
        self._basis, self._inverse = np.eye(n) * radius, np.eye(n) / radius
        self._low, self._high = grid.low[axes], grid.high[axes]
        self._fixed = np.setdiff1d(np.arange(grid.dimension), axes) if n < grid.dimension else axes[:0]
        self._origin = centre.x[axes]
        self._used = max(
            min(int(REGION.samples_per_coefficient * n * (n + 3) / 2), REGION.most_samples), 2 * n + 2
        )
        self.samples: list[Sample] = []
        self._points = np.empty((self._used + 2 * n + 4, n))
        self._models: list[Model] = []
        self._errors: list[float] = []
        self._multipliers: list[float] = []
        self._widen()
        self.take(centre)

    @property
    def is_blind(self) -> bool:
        """Whether constraints have kept every sample but the centre from giving the function's value."""
        return len(self._models) > 1 and int((~np.isnan(self._values[: len(self.samples), -1])).sum()) < 2

    def point(self, step: Array) -> Array:
        """Return the point of the cube that a step leads to."""
        x = self.centre.x.copy()
        x[self.axes] = self._origin + self._basis @ step
        return self._grid.snap(x)

    def step_to(self, x: Array) -> Array:
        """Return the step that leads to a point of the cube."""
        return self._inverse @ (x[self.axes] - self._origin)

    def holds(self, sample: Sample, radii: float) -> bool:
        """Return whether a sample lies in the region's subspace, within so many radii."""
        step = self.step_to(sample.x)
        return bool(step @ step <= radii * radii) and self._spans(sample)

    def take(self, sample: Sample) -> None:
        """Remember a sample, if need be in place of the farthest, if it lies in the region's subspace."""
        if not sample.values or not self._spans(sample):
            return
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
        for model in self._models:
            model.move(step)
        self.centre, self._origin = centre, centre.x[self.axes]
        if centre.index >= len(self._models):
            self._widen()

    def scale(self, factor: float) -> None:
        """Grow or shrink, but never grow past the size of the cube."""
        if factor > 1:
            factor = min(factor, REGION.largest_radius / max(self.extents.tolist()))
        self.radius *= factor
        self.extents *= factor
        self._basis *= factor
        self._inverse /= factor
        for model in self._models:
            model.scale(factor)

    def gaps(self) -> list[Array]:
        """Return the directions in which no near sample tells the slope, the least known first."""
        steps, lengths = self._steps()
        nearness = (REGION.slope_within / np.maximum(lengths, REGION.slope_within)) ** 3
        weights = nearness / np.maximum(lengths, REGION.slope_beyond)
        if len(self._models) > 1:
            weights *= ~np.isnan(self._values[: len(steps), -1])
        known = steps * weights[:, None]
        amounts, directions = np.linalg.eigh(known.T @ known)
        return list(directions.T[amounts < REGION.poisedness])

    def probe(self, direction: Array) -> Array:
        """Return a step that goes far along a direction or against it, and is likely to be feasible."""
        if direction @ self._models[-1].g > 0:
            direction = -direction
        n = self.dimension
        rows, limits, _ = self._inequalities(np.zeros(n), 1.0)
        for way in (direction, -direction):
            if not len(limits) or (rows @ way <= limits).all():
                return way
        best, reach, flat = direction, 0.0, np.zeros((n, n))
        for way in (direction, -direction):
            if reach >= REGION.long_probe:
                break
            solved = bounded_step(-way, flat, (flat[0], np.eye(n)), rows, limits)
            if solved is not None and solved[0] @ way > reach:
                best, reach = solved[0], float(solved[0] @ way)
        return best

    def fit(self) -> None:
        """Bring the models up to date with the nearest samples."""
        steps, lengths = self._steps()
        order = lengths.argsort(kind="stable")
        order = order[lengths[order] > 1e-7]
        for j, model in enumerate(self._models):
            column = self._values[:, j]
            near = (order[~np.isnan(column[order])] if j else order)[: self._used]
            model.fit(steps.take(near, axis=0), lengths[near], column[near] - self.centre.values[j])

    def best_step(self) -> tuple[Array, float]:
        """Return the step that the models favour, and the gain that they expect in the function's units."""
        goal = self._models[-1]
        step = self._solve(0.0)
        gain = -goal.change(step)
        if any(self._errors) and gain > 0:
            # Aim inside the constraints by the error that their models make, but keep part of the gain.
            safe = self._solve(float(step @ step))
            loss, allowed = gain + goal.change(safe), REGION.margin_cost * gain
            step = safe if loss <= allowed else step + (safe - step) * (allowed / loss)
            gain = -goal.change(step)
        return step, gain * goal.unit

    def check(self, sample: Sample) -> None:
        """Note how far off the constraints' models were at a sample, in radii for a step of one radius."""
        step = self.step_to(sample.x)
        square = max(float(step @ step), 1e-12)
        for j, (model, value) in enumerate(zip(self._models[:-1], sample.values, strict=False)):
            slope = math.sqrt(model.g @ model.g)
            if slope > 0:
                error = abs((value - self.centre.values[j]) / model.unit - model.change(step))
                margin = max(
                    REGION.margin_errors * error / slope / square, REGION.margin_memory * self._errors[j]
                )
                least, most = REGION.margin_range
                self._errors[j] = min(max(margin, least), most)

    def reshape(self) -> None:
        """Stretch a little along the directions of low curvature, so that narrow valleys become round."""
        curvatures, directions = self._eigen
        sizes, n = [abs(value) for value in curvatures.tolist()], self.dimension
        # A curvature that is small beside the slope or the largest one is mostly error.
        floor = self._slope + REGION.least_curvature * max(sizes)
        if floor <= 0:
            return
        logs = [math.log(size + floor) for size in sizes]
        mean = sum(logs) / n
        rate = REGION.reshape_rate * (REGION.reshape_variables / n) ** REGION.reshape_exponent
        factors = np.array([math.exp(rate * (mean - log)) for log in logs])
        matrix = directions * factors
        basis, inverse = self._basis @ matrix, (directions / factors).T @ self._inverse
        if np.vdot(basis, basis) * np.vdot(inverse, inverse) < 1e16:
            self._basis, self._inverse, self.extents = basis, inverse, _lengths(basis)
            for model in self._models:
                model.transform(matrix)

    def _solve(self, caution: float) -> Array:
        """Minimise the model, following the curvature of the constraints' models by a few SQP steps."""
        *constraints, goal = self._models
        step = np.zeros(self.dimension)
        for _ in range(REGION.sqp_steps):
            rows, limits, norms = self._inequalities(step, caution)
            g, h = goal.g, goal.h
            for multiplier, model in zip(self._multipliers, constraints, strict=True):
                if multiplier > 0:
                    g, h = g - multiplier * (model.h @ step), h + multiplier * model.h
            self._eigen, self._slope = np.linalg.eigh(h), math.sqrt(g @ g)
            solved = bounded_step(g, h, self._eigen, rows, limits)
            if solved is None:
                break
            previous, (step, multipliers) = step, solved
            self._multipliers = [float(multipliers[j]) / norm for j, norm in enumerate(norms)]
            if not constraints or np.abs(step - previous).max() < 1e-3 * np.abs(step).max():
                break
        return step

    def _inequalities(self, step: Array, caution: float) -> tuple[Array, Array, list[float]]:
        """Return the constraints, linearised at a step, and the walls of the cube that are within reach.

        These come as rows of length 1 and their limits, with the lengths that the constraints' rows had.
        """
        rows, limits, norms = [], [], []
        for model, value, error in zip(self._models, self.centre.values, self._errors, strict=False):
            slope = model.g + model.h @ step
            norm = math.sqrt(slope @ slope)
            if norm > 1e-100:
                slack = -value / model.unit - model.change(step) + float(slope @ step)
                row, limit = slope / norm, min(slack / norm - caution * error, 2.0)
            else:
                row, limit, norm = np.eye(self.dimension)[0], 2.0, 1.0
            rows.append(row)
            limits.append(limit)
            norms.append(norm)
        sides = (self._origin - self._low).tolist(), (self._high - self._origin).tolist()
        for axis, (extent, below, above) in enumerate(zip(self.extents.tolist(), *sides, strict=True)):
            for sign, room in ((-1, below), (1, above)):
                if room < extent:
                    rows.append(self._basis[axis] * (sign / extent))
                    limits.append(room / extent)
        if self._grid.polytope:
            walls, rooms = self._grid.polytope.walls(self.centre.x)
            walls = walls[:, self.axes] @ self._basis
            for wall, room, extent in zip(walls, rooms.tolist(), _lengths(walls).tolist(), strict=True):
                if room < extent:
                    rows.append(wall / extent)
                    limits.append(room / extent)
        return np.array(rows), np.array(limits), norms

    def _spans(self, sample: Sample) -> bool:
        return not len(self._fixed) or bool((sample.x == self.centre.x)[self._fixed].all())

    def _steps(self) -> tuple[Array, Array]:
        steps = (self._points[: len(self.samples)] - self._origin) @ self._inverse.T
        return steps, _lengths(steps)

    def _widen(self) -> None:
        """Make room for every function up to the centre's index."""
        count = self.centre.index + 1
        self._models += [Model(self.dimension) for _ in range(count - len(self._models))]
        self._errors += [0.0] * (count - 1 - len(self._errors))
        self._multipliers = [0.0] * (count - 1)
        self._values = np.empty((len(self._points), count))
        for row in range(len(self.samples)):
            self._store(row)

    def _store(self, row: int) -> None:
        count = len(self._models)
        values = self.samples[row].values[:count]
        self._values[row] = values + (math.nan,) * (count - len(values))


def _lengths(rows: Array) -> Array:
    lengths: Array = np.sqrt(np.add.reduce(rows * rows, axis=1))
    return lengths
