"""An evaluated point, and all such points of one search."""

import math
from dataclasses import dataclass, field

import numpy as np

from mpiopt.results.outcome import Outcome
from mpiopt.search.auto.sample import Array
from mpiopt.search.sqp.tuning import STEP

LARGEST = 1e100
"""Values are cut off here, so that their squares never overflow."""


@dataclass(slots=True, eq=False)
class Sample:
    """A point with what is known there.

    Attributes
    ----------
    values
        The inequalities, the equalities and the objective. They stop at a violated inequality that kept the
        rest from being computed, and are empty after a failure.
    inequalities
        How many of the values are inequalities.
    value
        The objective if the point is feasible, or else infinity.
    band
        An equality that is this near zero counts as met.
    """

    x: Array
    values: Array = field(default_factory=lambda: np.empty(0))
    inequalities: int = 0
    value: float = math.inf
    band: float = 0.0

    @classmethod
    def of(cls, x: Array, outcome: Outcome) -> "Sample":
        """Make the sample of an evaluation."""
        if outcome.cause is not None:
            return cls(x)
        rest = () if math.isnan(outcome.value) else (*outcome.equalities, outcome.value)
        values = np.clip([*outcome.constraints, *rest], -LARGEST, LARGEST)
        value = float(values[-1]) if rest and outcome.feasible else math.inf
        return cls(x, values, len(outcome.constraints), value, STEP.tolerance_used * outcome.tolerance)

    @property
    def complete(self) -> bool:
        """Whether the equalities and the objective were computed."""
        return len(self.values) > self.inequalities

    @property
    def feasible(self) -> bool:
        """Whether every constraint holds, the equalities within their tolerance."""
        return self.value < math.inf

    @property
    def violations(self) -> Array:
        """By how much each constraint is missed."""
        return violations(self.values[: len(self.values) - self.complete], self.inequalities, self.band)


def violations(constraints: Array, inequalities: int, bands: Array | float) -> Array:
    """Return by how much each constraint is missed. The first so many are inequalities."""
    misses: Array = np.concatenate([constraints[:inequalities], np.abs(constraints[inequalities:]) - bands])
    return np.maximum(misses, 0.0)


class Samples:
    """Every sample that did not fail, for descents to reuse."""

    def __init__(self, dimension: int) -> None:
        self._samples: list[Sample] = []
        self._points = np.empty((64, dimension))

    def add(self, sample: Sample) -> None:
        """Take one more sample."""
        if len(self._samples) == len(self._points):
            self._points = np.concatenate([self._points, self._points])
        self._points[len(self._samples)] = sample.x
        self._samples.append(sample)

    def nearest(self, x: Array, count: int, within: float) -> list[Sample]:
        """Return up to `count` samples within a distance of x."""
        distances = np.linalg.norm(self._points[: len(self._samples)] - x, axis=1)
        rows = np.flatnonzero(distances <= within)
        return [self._samples[row] for row in rows[distances[rows].argsort(kind="stable")[:count]]]
