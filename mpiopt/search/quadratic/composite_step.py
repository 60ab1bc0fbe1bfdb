"""A step on quadratic models of the objective and the constraints, within the unit ball.

It is the composite step of Byrd and Omojokun (Nocedal and Wright, Numerical Optimization, section 18.5): a
normal part towards the constraints, and a tangential part that lowers the Lagrangian along them.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mpiopt.search.core.sample import Array
from mpiopt.search.core.subproblem import quadratic_step
from mpiopt.search.quadratic.tuning import STEP

_DAMPING = 1e-8
"""Makes the normal part the shortest of those that do equally well."""


@dataclass(frozen=True)
class Subproblem:
    """Models c + g s + s H s / 2 of the inequalities, the equalities and last the objective.

    The constraints are scaled to slopes of length 1, so their values are distances. Every step keeps
    `walls @ s <= rooms`.
    """

    values: Array
    slopes: Array
    hessians: Array
    inequalities: int
    walls: Array
    rooms: Array

    def at(self, step: Array) -> Array:
        """Return every model's value."""
        values: Array = self.values + (self.slopes + 0.5 * (self.hessians @ step)) @ step
        return values

    def violation(self, step: Array, bands: Array | float = 0.0) -> float:
        """Return the norm of the constraints' violations, where the equalities may be off by `bands`."""
        return math.hypot(*violations(self.at(step)[:-1], self.inequalities, bands))

    def after(self, step: Array, kept: NDArray[np.bool_]) -> "Subproblem":
        """Return the problem over some of the axes, once a step has been made along the others."""
        slopes = self.slopes + self.hessians @ step
        hessians, rooms = self.hessians[:, kept][:, :, kept], self.rooms - self.walls @ step
        return Subproblem(
            self.at(step), slopes[:, kept], hessians, self.inequalities, self.walls[:, kept], rooms
        )

    def inside(self, margins: Array) -> "Subproblem":
        """Return the problem with its inequalities tightened."""
        values = self.values.copy()
        values[: self.inequalities] += margins
        return replace(self, values=values)

    def at_edges(self, bands: Array, multipliers: Array) -> "Subproblem":
        """Return the problem with each equality moved towards the edge of its band that costs less."""
        values, equalities = self.values.copy(), slice(self.inequalities, len(self.values) - 1)
        pushes = np.clip(multipliers[equalities], -1.0, 1.0)
        values[equalities] -= np.clip(np.clip(values[equalities], -bands, bands) + pushes, -bands, bands)
        return replace(self, values=values)


def violations(constraints: Array, inequalities: int, bands: Array | float) -> Array:
    """Return by how much each constraint is missed. The first so many are inequalities."""
    misses: Array = np.concatenate([constraints[:inequalities], np.abs(constraints[inequalities:]) - bands])
    return np.maximum(misses, 0.0)


def restoring_step(problem: Subproblem) -> Array:
    """Return the shortest step that meets the constraints, or else the one that comes nearest."""
    step = np.zeros(problem.slopes.shape[1])
    for _ in range(STEP.iterations):
        step = _normal(problem, *_linearised(problem, step))
    return step


def composite_steps(problem: Subproblem, multipliers: Array) -> tuple[list[Array], Array]:
    """Return the iterates of SQP on the models, and the constraints' new multipliers."""
    step, steps = np.zeros(problem.slopes.shape[1]), []
    for _ in range(STEP.iterations):
        values, slopes = _linearised(problem, step)
        bend = np.tensordot(multipliers, problem.hessians[:-1], 1)
        goal = problem.slopes[-1] - bend @ step, problem.hessians[-1] + bend
        step, multipliers = _tangential(problem, values, slopes, _normal(problem, values, slopes), *goal)
        steps.append(step)
    return steps, multipliers


def _linearised(problem: Subproblem, step: Array) -> tuple[Array, Array]:
    """Return the constraints' tangent planes at a step, as values at the origin and slopes."""
    slopes = problem.slopes[:-1] + problem.hessians[:-1] @ step
    return problem.at(step)[:-1] - slopes @ step, slopes


def _normal(problem: Subproblem, values: Array, slopes: Array) -> Array:
    """Minimise the squared violations of linear constraints. The inequalities that hold go on holding."""
    n, count, length = slopes.shape[1], problem.inequalities, STEP.normal_length
    violated = np.arange(len(values)) >= count
    violated |= values > 0
    rows = np.vstack([slopes[~violated], problem.walls])
    limits = np.concatenate([-values[~violated], problem.rooms])
    # A violated inequality has a slack variable, since it may be more than met. The slacks cost no length.
    slacks = np.eye(len(values))[violated][:, violated & (np.arange(len(values)) < count)]
    matrix = np.hstack([slopes[violated], 1e2 * slacks]) * length
    extra = slacks.shape[1]
    rows = np.block([[rows * length, np.zeros((len(rows), extra))], [np.zeros((extra, n)), -np.eye(extra)]])
    hessian = matrix.T @ matrix + _DAMPING * np.eye(n + extra)
    solved = quadratic_step(
        values[violated] @ matrix, hessian, rows, np.concatenate([limits, np.zeros(extra)])
    )
    return solved[0][:n] * length if solved else np.zeros(n)


def _tangential(
    problem: Subproblem, values: Array, slopes: Array, normal: Array, g: Array, h: Array
) -> tuple[Array, Array]:
    """Minimise a quadratic over the steps that violate no constraint more than the normal step does."""
    count = problem.inequalities
    _, singular, right = np.linalg.svd(slopes[count:])
    face = right[int((singular > 1e-7).sum()) :].T
    foot = normal - face @ (normal @ face)
    face = face * math.sqrt(max(1 - float(foot @ foot), 0.0))
    rows = np.vstack([slopes[:count], problem.walls])
    limits = np.maximum(np.concatenate([-values[:count], problem.rooms]), rows @ normal) + 1e-12
    step, pushes = normal, np.zeros(len(rows))
    if face.size and (
        solved := quadratic_step((g + h @ foot) @ face, face.T @ h @ face, rows @ face, limits - rows @ foot)
    ):
        step, pushes = foot + face @ solved[0], solved[1]
    # The multipliers that best balance the slope at the step's end.
    unbalanced = g + h @ step + pushes @ rows
    balance = np.linalg.lstsq(slopes[count:].T, -unbalanced, rcond=1e-3)[0]
    return step, np.concatenate([pushes[:count], balance]).clip(
        -STEP.largest_multiplier, STEP.largest_multiplier
    )
