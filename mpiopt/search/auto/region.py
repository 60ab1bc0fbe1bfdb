"""A trust region: its centre and shape, the samples around it, and the models fitted to them."""

import math

import numpy as np

from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.model import Model
from mpiopt.search.auto.sample import Array, Axes, Sample
from mpiopt.search.auto.step import bounded_step

POINTS = 1.8
MOST_POINTS = 85
NEAR = 2.0
POISED = 0.1
ADAPT = 0.12
ADAPT_LIMIT = 30.0
RELATIVE = 0.03
LONGEST = 0.5
ADAPT_POWER = 0.7


class Region:
    """An ellipsoid around the best sample of a descent, which is the unit ball in its own coordinates.

    As in the index method, it minimises the function at its centre's index subject to those before it: a
    violated constraint while there is one, and then the objective.
    """

    def __init__(self, grid: Grid, centre: Sample, axes: Axes, radius: float) -> None:
        self.centre, self.axes, self._grid = centre, axes, grid
        self.radius = radius
        n = self.dimension = len(axes)
        self.basis, self._inverse = np.eye(n) * radius, np.eye(n) / radius
        self._low, self._high = grid.low[axes], grid.high[axes]
        self._fixed = np.setdiff1d(np.arange(grid.dimension), axes) if n < grid.dimension else axes[:0]
        self._origin = centre.x[axes]
        self._used = max(min(int(POINTS * n * (n + 3) / 2), MOST_POINTS), 2 * n + 2)
        self.samples: list[Sample] = []
        self._points = np.empty((self._used + 2 * n + 4, n))
        self._values = np.empty((len(self._points), 0))
        self._models: list[Model] = []
        self._errors: list[float] = []
        self._multipliers = np.zeros(0)
        self._widen()
        self.take(centre)

    def extents(self) -> Array:
        """Return how far the region reaches along each of its axes in the cube."""
        extents: Array = np.sqrt((self.basis * self.basis).sum(axis=1))
        return extents

    def point(self, step: Array) -> Array:
        """Return the point of the cube that a step leads to."""
        x = self.centre.x.copy()
        x[self.axes] = self._origin + self.basis @ step
        return self._grid.snap(x)

    def step_to(self, x: Array) -> Array:
        """Return the step that leads to a point of the cube."""
        return self._inverse @ (x[self.axes] - self._origin)

    def holds(self, sample: Sample, radius: float) -> bool:
        """Return whether a sample lies in the region's subspace, within so many of its radii."""
        step = self.step_to(sample.x)
        return bool(step @ step <= radius * radius) and self._spans(sample)

    def take(self, sample: Sample) -> None:
        """Remember a sample in place of the farthest, if it lies in the region's subspace."""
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
        """Grow or shrink, but never far past the size of the cube."""
        if factor > 1:
            factor = min(factor, LONGEST / float(self.extents().max()))
        self.radius *= factor
        self.basis *= factor
        self._inverse /= factor
        for model in self._models:
            model.g *= factor
            model.h *= factor * factor

    def gaps(self) -> list[Array]:
        """Return the directions in which no near sample tells the slope, the least known first."""
        steps, lengths = self._steps()
        weights = np.minimum(1.0, (NEAR / np.maximum(lengths, NEAR)) ** 3) / np.maximum(lengths, 0.05)
        if len(self._models) > 1:
            weights *= ~np.isnan(self._values[: len(steps), -1])
        known = steps * weights[:, None]
        amounts, directions = np.linalg.eigh(known.T @ known)
        return list(directions.T[amounts < POISED])

    def probe(self, direction: Array) -> Array:
        """Return a step that goes far along a direction or against it, and is likely to be feasible."""
        if direction @ self._models[-1].g > 0:
            direction = -direction
        rows, limits, _ = self._inequalities(np.zeros(self.dimension), 1.0)
        best, reach = direction, 0.0
        flat = np.zeros((self.dimension, self.dimension))
        for way in (direction, -direction):
            if (rows @ way <= limits).all():
                return way
        for way in (direction, -direction):
            solved = bounded_step(-way, flat, (flat[0], np.eye(self.dimension)), rows, limits)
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
            model.fit(steps[near], lengths[near], column[near] - self.centre.values[j])

    def best_step(self) -> tuple[Array, float]:
        """Return the step that the models favour, and the gain that they expect in the function's units."""
        goal = self._models[-1]
        step = self._solve(0.0)
        gain = -goal.change(step)
        if any(self._errors) and gain > 0:
            # Aim inside the constraints by the error that their models make, but keep most of the gain.
            safe = self._solve(float(step @ step))
            loss = gain + goal.change(safe)
            step = safe if loss <= 0.5 * gain else step + (safe - step) * (0.5 * gain / loss)
        return step, -goal.change(step) * goal.unit

    def check(self, sample: Sample) -> None:
        """Note how far off the constraints' models were at a sample."""
        step = self.step_to(sample.x)
        square = max(float(step @ step), 1e-12)
        for j, (model, value) in enumerate(zip(self._models[:-1], sample.values, strict=False)):
            slope = math.sqrt(model.g @ model.g)
            if slope > 0:
                error = abs((value - self.centre.values[j]) / model.unit - model.change(step))
                self._errors[j] = min(max(error / slope / square, 0.3 * self._errors[j]), 0.5)

    def reshape(self) -> None:
        """Stretch a little along the directions of low curvature, so that narrow valleys become round."""
        curvatures, directions = self._eigen
        sizes = np.abs(curvatures)
        floor = RELATIVE * float(sizes.max()) + self._floor
        if floor <= 0:
            return
        logs = np.log(sizes + floor)
        rate = ADAPT * (5 / self.dimension) ** ADAPT_POWER
        limit = math.log(ADAPT_LIMIT)
        logs = np.minimum(np.maximum(logs - logs.mean(), -limit), limit)
        factors = np.exp(-rate * (logs - logs.mean()))
        matrix = directions * factors
        basis = self.basis @ matrix
        inverse = (directions / factors).T @ self._inverse
        if (basis * basis).sum() * (inverse * inverse).sum() < 1e16:
            self.basis, self._inverse = basis, inverse
            for model in self._models:
                model.transform(matrix)

    def _solve(self, caution: float) -> Array:
        """Minimise the model, following the curvature of the constraints' models by a few SQP steps."""
        *constraints, goal = self._models
        step = np.zeros(self.dimension)
        for _ in range(3 if constraints else 1):
            rows, limits, norms = self._inequalities(step, caution)
            g, h = goal.g, goal.h
            for multiplier, model in zip(self._multipliers.tolist(), constraints, strict=True):
                if multiplier > 0:
                    g, h = g - multiplier * (model.h @ step), h + multiplier * model.h
            self._eigen = np.linalg.eigh(h)
            self._floor = FLOOR * math.sqrt(g @ g)
            solved = bounded_step(g, h, self._eigen, rows, limits)
            if solved is None:
                break
            previous, step = step, solved[0]
            if constraints:
                self._multipliers = solved[1][: len(norms)] / norms
                if np.abs(step - previous).max() < 1e-3 * np.abs(step).max():
                    break
        return step

    def _inequalities(self, step: Array, caution: float) -> tuple[Array, Array, Array]:
        """Return the constraints, linearised at a step, and the walls of the cube that are within reach."""
        extents = self.extents()
        above, below = (self._high - self._origin) / extents, (self._origin - self._low) / extents
        walls = self.basis / extents[:, None]
        rows = np.concatenate([walls[above < 1], -walls[below < 1]])
        limits = np.concatenate([above[above < 1], below[below < 1]])
        count = len(self._models) - 1
        norms = np.ones(count)
        if not count:
            return rows, limits, norms
        normals, room = np.zeros((count, self.dimension)), np.full(count, 2.0)
        normals[:, 0] = 1.0
        for j, model in enumerate(self._models[:-1]):
            slope = model.g + model.h @ step
            norm = math.sqrt(slope @ slope)
            if norm > 1e-100:
                slack = -self.centre.values[j] / model.unit - model.change(step) + float(slope @ step)
                normals[j], norms[j] = slope / norm, norm
                room[j] = min(slack / norm - caution * self._errors[j], 2.0)
        return np.concatenate([normals, rows]), np.concatenate([room, limits]), norms

    def _spans(self, sample: Sample) -> bool:
        return not len(self._fixed) or bool((sample.x == self.centre.x)[self._fixed].all())

    def _steps(self) -> tuple[Array, Array]:
        steps = (self._points[: len(self.samples)] - self._origin) @ self._inverse.T
        return steps, np.sqrt((steps * steps).sum(axis=1))

    def _widen(self) -> None:
        """Make room for every function up to the centre's index."""
        count = self.centre.index + 1
        self._models += [Model(self.dimension) for _ in range(count - len(self._models))]
        self._errors += [0.0] * (count - 1 - len(self._errors))
        self._multipliers = np.zeros(count - 1)
        self._values = np.empty((len(self._points), count))
        for row in range(len(self.samples)):
            self._store(row)

    def _store(self, row: int) -> None:
        count = len(self._models)
        values = self.samples[row].values[:count]
        self._values[row] = values + (math.nan,) * (count - len(values))


FLOOR = 1.0
