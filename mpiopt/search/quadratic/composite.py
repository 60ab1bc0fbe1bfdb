"""The step rule for nonlinear equalities, whose centre need not be feasible until it has converged."""

import math

import numpy as np

from mpiopt.search.core.sample import Array, Sample
from mpiopt.search.quadratic.composite_step import Subproblem, composite_steps, restoring_step, violations
from mpiopt.search.quadratic.region import Region
from mpiopt.search.quadratic.tuning import STEP

_ROUNDING = 1e-14
"""A point this near to an inequality, in the unit cube, may fall on either side of it."""


class CompositeRule:
    """Trust-region SQP steps, judged by the objective plus a penalty on the distance to the constraints."""

    def __init__(self, region: Region) -> None:
        self._region, self._inequalities = region, len(region.margins)
        self._multipliers = np.zeros(len(region.models) - 1)
        self._weights = np.zeros(len(region.models) - 1)
        """They turn each constraint's value into a distance in the unit cube."""
        self._penalty = 0.0
        self._band = STEP.tolerance_used * region.centre.tolerance
        self._steps_outside, self._restored_from = 0, math.inf

    def gain(self, old: Sample, new: Sample) -> float:
        """Return how much better a sample is by the merit function of the last step."""
        if len(new.values) != len(old.values):
            return math.inf * (len(new.values) - len(old.values))
        if not self._penalty:
            return 0.0
        return self._penalty * (self._distance(old) - self._distance(new)) + old.values[-1] - new.values[-1]

    def best_step(self) -> tuple[Array, float]:
        """Return the step that the models favour and its predicted gain, and set the merit function anew."""
        problem, weights, unit = self._subproblem()
        bands, radius = self._band * weights[self._inequalities :], self._region.radius
        step = self._aim(problem.at_edges(bands, self._multipliers), restore=False)
        distance = problem.violation(0 * step, bands)
        closer, rise = distance - problem.violation(step, bands), float(problem.at(step)[-1])
        # The penalty must make the step a gain, and must exceed the multipliers for the merit to be exact.
        penalty = max(
            2 * rise / closer if closer > 1e-3 * distance > 0 else 0.0,
            STEP.penalty_multipliers * math.hypot(*self._multipliers),
            STEP.least_penalty,
        )
        if penalty * closer <= rise and any(self._region.margins):
            # The margins have taken the whole gain, which must not pass for a minimum.
            self._region.margins = [0.0] * self._inequalities
            return self.best_step()
        self._weights, self._penalty = weights * radius, penalty * unit / radius
        return step, unit * (penalty * closer - rise)

    def restoration(self) -> Array | None:
        """Return a step straight to the constraints if no centre has met them for long.

        Such steps go on while each more than halves the distance. They give a short run an answer.
        """
        region = self._region
        self._steps_outside = 0 if region.centre.feasible else self._steps_outside + 1
        if self._steps_outside >= STEP.restore_every_per_variable * region.dimension:
            distance = self._distance(region.centre)
            if distance < self._restored_from / 2:
                self._restored_from = distance
                problem, weights, _ = self._subproblem()
                bands = self._band * weights[self._inequalities :]
                return self._aim(problem.at_edges(bands, 0 * self._multipliers), restore=True)
            if self._restored_from < math.inf:
                self._steps_outside = 0
        self._restored_from = math.inf
        return None

    def reshape(self) -> None:
        """Leave the region round."""

    def _distance(self, sample: Sample) -> float:
        missed = violations(np.array(sample.values[:-1]), self._inequalities, self._band)
        return math.hypot(*(self._weights * missed))

    def _aim(self, problem: Subproblem, restore: bool) -> Array:
        """Return a step that ends safely inside the inequalities, at a point that can be evaluated."""
        region, step = self._region, self._solve(problem, restore)
        if problem.inequalities:
            problem = problem.inside(np.array(region.margins) * (step @ step) + _ROUNDING / region.radius)
            step = self._solve(problem, restore)
        coarse = region.grid.spacing_at(region.centre.x)[region.axes] > 1e-3 * region.radius
        if coarse.any() and not coarse.all():
            # The other variables make up for the rounding of these.
            step = np.where(coarse, region.step_to(region.point(step)), 0.0)
            step[~coarse] = self._solve(problem.after(step, ~coarse), restore)
        return region.step_to(region.point(step))

    def _solve(self, problem: Subproblem, restore: bool) -> Array:
        if restore:
            return restoring_step(problem)
        steps, self._multipliers = composite_steps(problem, self._multipliers)
        penalty = max(STEP.penalty_multipliers * math.hypot(*self._multipliers), 1.0)
        return min(reversed(steps), key=lambda step: problem.at(step)[-1] + penalty * problem.violation(step))

    def _subproblem(self) -> tuple[Subproblem, Array, float]:
        """Return the scaled models, the factors of the constraints, and the unit of the objective."""
        region = self._region
        slopes = np.array([model.unit * model.g for model in region.models])
        hessians = np.array([model.unit * model.h for model in region.models])
        sizes = np.linalg.norm(slopes, axis=1) + 0.1 * np.linalg.norm(hessians, axis=(1, 2))
        values = np.append(region.centre.values[:-1], 0.0)
        # A constraint with no slope cannot be mended from here, and must not drown the others.
        sizes = np.maximum(sizes, 1e-3 * region.radius * np.abs(values))
        sizes[sizes < 1e-200] = 1.0
        walls, rooms, _ = region.inequalities(np.zeros(region.dimension), 0.0, 0)
        scaled = values / sizes, slopes / sizes[:, None], hessians / sizes[:, None, None]
        return Subproblem(*scaled, self._inequalities, walls, rooms), 1 / sizes[:-1], float(sizes[-1])
