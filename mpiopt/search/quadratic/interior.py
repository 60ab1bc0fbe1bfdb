"""The step rule for bounds and inequalities, whose centre is always the best sample."""

import math

import numpy as np

from mpiopt.search.core.sample import Array, Sample
from mpiopt.search.core.subproblem import bounded_step, quadratic_step
from mpiopt.search.quadratic.region import Region
from mpiopt.search.quadratic.tuning import STEP

Slice = tuple[Array, Array]
"""A foot and a face, which stand for the steps foot + face @ t with t in the unit ball."""


class InteriorRule:
    """Lowers the function at the centre's index subject to those before it, as in the index method.

    That is a violated inequality while there is one, and then the objective.
    """

    def __init__(self, region: Region) -> None:
        self._region = region
        self._multipliers = [0.0] * len(region.margins)

    def gain(self, old: Sample, new: Sample) -> float:
        """Return how much better a sample is. Passing one more constraint beats any value."""
        return old.value - new.value if old.index == new.index else math.inf * (new.index - old.index)

    def best_step(self) -> tuple[Array, float]:
        """Return the step that the models favour, and the gain that they expect in the function's units."""
        region, goal = self._region, self._region.models[-1]
        free = self._solve(0.0)
        step, levels = (np.zeros(region.dimension), None) if free is None else self._rounded(free)
        gain = -goal.change(step)
        # Aim inside the constraints by the error that their models make, but keep part of the gain.
        if any(region.margins) and gain > 0 and (safe := self._inside(step, levels)) is not None:
            loss, allowed = gain + goal.change(safe), STEP.margin_cost * gain
            step = safe if loss <= allowed else step + (safe - step) * (allowed / loss)
        return step, -goal.change(step) * goal.unit

    def restoration(self) -> Array | None:
        """Return no step back to the constraints, since the centre never leaves those that it has met."""
        return None

    def reshape(self) -> None:
        """Fit the region's shape to the Hessian of the last step's Lagrangian."""
        self._region.reshape(*self._eigen, self._slope)

    def _inside(self, step: Array, levels: Slice | None) -> Array | None:
        """Solve again with margins, or with smaller ones where constraints leave only a narrow strip."""
        tries = (self._solve(share * float(step @ step), levels) for share in STEP.margin_shares)
        return next((safe for safe in tries if safe is not None), None)

    def _rounded(self, step: Array) -> tuple[Array, Slice | None]:
        """Put a step on the levels of discrete axes, a few at a time, while the others make up for it.

        Rounding all at once would leave a narrow valley, or cross an active constraint.
        """
        region, goal, levels = self._region, self._region.models[-1], None
        coarse, count = region.coarse_axes(), 0
        for group in np.array_split(coarse, min(len(coarse), STEP.roundings)) if len(coarse) else ():
            count += len(group)
            ways = region.roundings(step, coarse[:count], group[0])
            solved = [(found, way) for way in ways if (found := self._solve(0.0, way)) is not None]
            if not solved:
                break
            step, levels = min(solved, key=lambda pair: goal.change(pair[0]))
        return step, levels

    def _solve(self, caution: float, levels: Slice | None = None) -> Array | None:
        """Minimise the model by a few SQP steps. Return None if the constraints' models cannot be met."""
        *constraints, goal = self._region.models
        step, found = levels[0] if levels else np.zeros(self._region.dimension), None
        for _ in range(STEP.iterations):
            rows, limits, norms = self._region.inequalities(step, caution, len(constraints))
            g, h = goal.g, goal.h
            for multiplier, model in zip(self._multipliers, constraints, strict=True):
                if multiplier > 0:
                    g, h = g - multiplier * (model.h @ step), h + multiplier * model.h
            if levels:
                solved = _step_on(*levels, g, h, rows, limits)
            else:
                self._eigen, self._slope = np.linalg.eigh(h), math.sqrt(g @ g)
                solved = bounded_step(g, h, self._eigen, rows, limits)
            if solved is None:
                break
            previous, (step, multipliers), found = step, solved, solved[0]
            self._multipliers = [
                min(float(multipliers[j]) / norm, STEP.largest_multiplier) for j, norm in enumerate(norms)
            ]
            if not constraints or np.abs(step - previous).max() < 1e-3 * np.abs(step).max():
                break
        return found


def _step_on(
    foot: Array, face: Array, g: Array, h: Array, rows: Array, limits: Array
) -> tuple[Array, Array] | None:
    """Minimise a quadratic over a slice with rows @ step <= limits, if any step there keeps them."""
    step, multipliers = foot, np.zeros(len(rows))
    if face.size and (
        solved := quadratic_step((g + h @ foot) @ face, face.T @ h @ face, rows @ face, limits - rows @ foot)
    ):
        step, multipliers = foot + face @ solved[0], solved[1]
    return (step, multipliers) if (rows @ step <= limits + 1e-6).all() else None
