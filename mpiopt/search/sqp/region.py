"""A trust region with a model of every constraint and of the objective, and the merit function they give."""

import math
from dataclasses import dataclass

import numpy as np

from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.local.model import Model
from mpiopt.search.auto.sample import Array, Axes
from mpiopt.search.sqp.sample import Sample
from mpiopt.search.sqp.step import Subproblem, composite_steps, restoring_step, shortest_step
from mpiopt.search.sqp.tuning import DESCENT, STEP

_ROUNDING = 1e-14
"""A point this near to an inequality, in the unit cube, may fall on either side of it."""


@dataclass(frozen=True)
class Merit:
    """The objective plus `penalty` times the distance to the constraints, which `weights` estimate."""

    weights: Array
    penalty: float

    def gain(self, old: Sample, new: Sample) -> float:
        """Return how much better a sample is. Passing one more separate inequality beats any value."""
        if len(new.values) != len(old.values):
            return math.copysign(math.inf, len(new.values) - len(old.values))
        if len(old.violations) != len(self.weights):
            return 0.0
        closer = math.hypot(*(self.weights * old.violations)) - math.hypot(*(self.weights * new.violations))
        return self.penalty * closer + (float(old.values[-1] - new.values[-1]) if old.complete else 0.0)


class Region:
    """A ball around the centre of a descent, over some axes. Steps are measured in its radii."""

    def __init__(self, grid: Grid, centre: Sample, axes: Axes, radius: float) -> None:
        self.centre, self.axes, self.radius, self._grid = centre, axes, radius, grid
        self.samples = [centre]
        n = len(axes)
        self.capacity = max(
            min(int(DESCENT.samples_per_coefficient * n * (n + 3) / 2), DESCENT.most_samples), 2 * n + 2
        )
        self._fixed = np.setdiff1d(np.arange(grid.dimension), axes)
        self._reach = np.ones((2, n))
        """The fraction of the way to each lower and upper wall that a step may go."""
        self._models: list[Model] = []
        self.merit: Merit
        self._begin()

    def point(self, step: Array) -> Array:
        """Return the point of the cube that a step leads to."""
        x = self.centre.x.copy()
        x[self.axes] += self.radius * step
        # A step that ends on a wall must not miss it by a rounding error.
        near = 1e-9 * self.radius
        return self._grid.snap(np.where(x < near, 0.0, np.where(x > 1 - near, 1.0, x)))

    def step_to(self, x: Array) -> Array:
        """Return the step that leads to a point of the cube."""
        return (x - self.centre.x)[self.axes] / self.radius

    def take(self, sample: Sample) -> None:
        """Remember a sample in the region's subspace, if need be in place of the farthest."""
        if not len(sample.values):
            self._shun_walls(sample.x)
        elif sample not in self.samples and (sample.x == self.centre.x)[self._fixed].all():
            self.samples.append(sample)
            if len(self.samples) > self.capacity + 2 * len(self.axes):
                del self.samples[int(self._steps()[1].argmax())]

    def move(self, centre: Sample) -> None:
        """Make a better sample the centre."""
        for model in self._models:
            model.move(self.step_to(centre.x))
        self.centre = centre
        if len(centre.values) != len(self._models):
            self._begin()

    def scale(self, factor: float) -> None:
        """Grow or shrink."""
        factor = min(factor, DESCENT.radius_range[1] / self.radius)
        self.radius *= factor
        for model in self._models:
            model.scale(factor)

    def gaps(self) -> list[Array]:
        """Return the directions in which no near sample tells the slopes, the least known first."""
        steps, lengths = self._steps()
        near = DESCENT.slope_within
        weights = (near / np.maximum(lengths, near)) ** 3 / np.maximum(lengths, 0.05)
        known = steps * (weights * [len(it.values) >= len(self._models) for it in self.samples])[:, None]
        amounts, directions = np.linalg.eigh(known.T @ known)
        return list(directions.T[amounts < DESCENT.poisedness])

    def probe(self, direction: Array) -> Array:
        """Return a step that goes far along a direction or against it, within the walls."""
        rows, limits = self._walls()
        if self._guarded:
            problem = self._subproblem()[0].inside(self._margins)
            rows = np.vstack([rows, problem.slopes[: problem.inequalities]])
            limits = np.concatenate([limits, -problem.values[: problem.inequalities]])
        ways = []
        for way in (direction, -direction):
            back = shortest_step(rows, limits - rows @ way)
            ways.append(0.1 * way if back is None else way + back)
        return max(ways, key=lambda way: round(abs(float(way @ direction)), 6))

    def fit(self) -> None:
        """Bring the models up to date with the nearest samples."""
        steps, lengths = self._steps()
        order = lengths.argsort(kind="stable")
        order = order[lengths[order] > 1e-7]
        table = np.full((len(steps), len(self._models)), math.nan)
        for row, sample in zip(table, self.samples, strict=True):
            row[: len(sample.values)] = sample.values[: len(row)]
        for model, column in zip(self._models, (table - self.centre.values).T, strict=True):
            near = order[~np.isnan(column[order])][: self.capacity]
            model.fit(steps[near], lengths[near], column[near])

    def best_step(self, restore: bool) -> tuple[Array, float]:
        """Return the step that the models favour and its predicted gain, by a `merit` that is set anew.

        With `restore`, the step only goes to the constraints.
        """
        problem, weights, unit = self._subproblem()
        bands = self.centre.band * weights[problem.inequalities :]
        restore |= not self.centre.complete
        step = self._aim(problem.at_edges(bands, self._multipliers * (not restore)), restore)
        distance = problem.violation(0 * step, bands)
        closer, rise = distance - problem.violation(step, bands), float(problem.at(step)[-1])
        # The penalty must make the step a gain, and must exceed the multipliers for the merit to be exact.
        penalty = max(
            2 * rise / closer if closer > 1e-3 * distance > 0 else 0.0,
            STEP.penalty_multipliers * math.hypot(*self._multipliers),
            STEP.penalty_memory * self.merit.penalty * self.radius / unit,
            STEP.least_penalty,
        )
        self.merit = Merit(weights * self.radius, penalty * unit / self.radius)
        return step, unit * (penalty * closer - rise)

    def distance(self) -> float:
        """Estimate how many radii the centre is from the constraints."""
        problem, weights, _ = self._subproblem()
        return problem.violation(np.zeros(len(self.axes)), self.centre.band * weights[problem.inequalities :])

    def check(self, sample: Sample) -> None:
        """Note how far off the inequalities' models were at a sample, for a step of one radius."""
        step = self.step_to(sample.x)
        self._guarded |= self.centre.complete and not sample.complete and len(sample.values) > 0
        for j, model in enumerate(self._models[: min(self.centre.inequalities, len(sample.values))]):
            if slope := math.sqrt(model.g @ model.g):
                error = abs((sample.values[j] - self.centre.values[j]) / model.unit - model.change(step))
                margin = STEP.margin_errors * error / slope / max(float(step @ step), 1e-12)
                self._margins[j] = np.clip(max(margin, 0.5 * self._margins[j]), *STEP.margin_range)

    def _begin(self) -> None:
        """Make a model for each of the centre's values."""
        centre = self.centre
        self._models += [Model(len(self.axes)) for _ in range(len(centre.values) - len(self._models))]
        self._multipliers = np.zeros(len(centre.violations))
        self._margins = np.full(centre.inequalities, STEP.margin_range[0])
        self._guarded = False
        """Whether an inequality has kept the objective from being computed."""
        self.merit = Merit(np.empty(0), 0.0)

    def _aim(self, problem: Subproblem, restore: bool) -> Array:
        """Return a step that ends safely inside the inequalities, at a point that can be evaluated."""
        step = self._solve(problem, restore)
        if problem.inequalities:
            # While no objective can be had, it matters more to get inside than to stay near.
            square = float(step @ step)
            margins = self._margins * square if self.centre.complete else STEP.margin_range[1] * square**0.5
            problem = problem.inside(margins + np.full(problem.inequalities, _ROUNDING / self.radius))
            step = self._solve(problem, restore)
        coarse = self._grid.spacing_at(self.centre.x)[self.axes] > STEP.noticeable_rounding * self.radius
        if coarse.any() and not coarse.all():
            # The other variables make up for the rounding of these.
            step = np.where(coarse, self.step_to(self.point(step)), 0.0)
            step[~coarse] = self._solve(problem.after(step, ~coarse), restore)
        return self.step_to(self.point(step))

    def _solve(self, problem: Subproblem, restore: bool) -> Array:
        if restore:
            return restoring_step(problem)
        steps, self._multipliers = composite_steps(problem, self._multipliers)
        penalty = max(STEP.penalty_multipliers * math.hypot(*self._multipliers), 1.0)
        return min(reversed(steps), key=lambda it: problem.at(it)[-1] + penalty * problem.violation(it))

    def _subproblem(self) -> tuple[Subproblem, Array, float]:
        """Return the scaled models, the factors of the constraints, and the unit of the objective."""
        models = self._models if self.centre.complete else [*self._models, Model(len(self.axes))]
        slopes = np.array([model.unit * model.g for model in models])
        hessians = np.array([model.unit * model.h for model in models])
        sizes = np.linalg.norm(slopes, axis=1) + 0.1 * np.linalg.norm(hessians, axis=(1, 2))
        values = np.append(self.centre.values[: len(models) - 1], 0.0)
        # A constraint with no slope cannot be mended from here, and must not drown the others.
        sizes = np.maximum(sizes, 1e-3 * self.radius * np.abs(values))
        sizes[sizes < 1e-200] = 1.0
        problem = Subproblem(
            values / sizes,
            slopes / sizes[:, None],
            hessians / sizes[:, None, None],
            self.centre.inequalities,
            *self._walls(),
        )
        return problem, 1 / sizes[:-1], float(sizes[-1])

    def _walls(self) -> tuple[Array, Array]:
        x, axes, eye = self.centre.x, self.axes, np.eye(len(self.axes))
        rooms = np.array([x - self._grid.low, self._grid.high - x])[:, axes] * self._reach
        walls, more = self._grid.polytope.walls(x) if self._grid.polytope else (np.empty((0, len(x))), [])
        return np.vstack([-eye, eye, walls[:, axes]]), np.concatenate([*rooms, more]) / self.radius

    def _shun_walls(self, x: Array) -> None:
        """Keep off the walls that a failed point has newly touched: a logarithm or a quotient fails there."""
        touched = np.array([x == 0, x == 1]) & (x != self.centre.x)
        self._reach[touched[:, self.axes]] = DESCENT.wall_fraction

    def _steps(self) -> tuple[Array, Array]:
        steps = (np.array([sample.x for sample in self.samples]) - self.centre.x)[:, self.axes] / self.radius
        return steps, np.linalg.norm(steps, axis=1)
