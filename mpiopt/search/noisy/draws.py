"""Every evaluation of a noisy objective, with the mean at each point."""

import numpy as np
from numpy.typing import NDArray

from mpiopt.results.outcome import Outcome
from mpiopt.search.core.points import PointStore
from mpiopt.search.core.sample import Array

LARGEST = 1e150
"""Values are cut off here, so that their squares never overflow."""
DEGREES_OF_FREEDOM = 12
"""The noise is measured by the latest repeats that give this many, so it is that near the best points."""


class Draws:
    """One row for each distinct point. Column 0 of `means` is the objective, and the rest are constraints."""

    def __init__(self, dimension: int) -> None:
        self._store = PointStore[None](dimension)
        self._means = np.full((64, 1), np.nan)
        self._counts = np.zeros(64)
        self._squares: dict[int, float] = {}
        """The sum of squared deviations at each repeated point, the latest last."""

    def __len__(self) -> int:
        return len(self._store)

    @property
    def points(self) -> Array:
        """The points, in the unit cube."""
        return self._store.points

    @property
    def means(self) -> Array:
        """The mean outputs; NaN for those that were never computed."""
        return self._means[: len(self)]

    @property
    def counts(self) -> Array:
        """The evaluations that did not fail."""
        return self._counts[: len(self)]

    @property
    def feasible(self) -> NDArray[np.bool_]:
        """Where there is a value, and the constraints hold on average."""
        means = self.means
        feasible: NDArray[np.bool_] = ~np.isnan(means[:, 0]) & ~(means[:, 1:] > 0).any(axis=1)
        return feasible

    @property
    def noise(self) -> float:
        """The standard deviation of one evaluation; 0 until a point has been repeated."""
        total = freedom = 0.0
        for row in reversed(self._squares):
            total, freedom = total + self._squares[row], freedom + self._counts[row] - 1
            if freedom >= DEGREES_OF_FREEDOM:
                break
        return float(np.sqrt(total / freedom)) if freedom else 0.0

    def enter(self, x: Array, outcome: Outcome) -> None:
        """Take one evaluation."""
        row = self._store.add(x, None)
        if row == len(self._counts):
            self._means = np.vstack([self._means, np.full_like(self._means, np.nan)])
            self._counts = np.concatenate([self._counts, np.zeros(row)])
        if outcome.cause:
            return
        outputs = np.clip([outcome.value, *outcome.constraints], -LARGEST, LARGEST)
        if (missing := len(outputs) - self._means.shape[1]) > 0:
            self._means = np.pad(self._means, ((0, 0), (0, missing)), constant_values=np.nan)
        mean = self._means[row, : len(outputs)]
        self._counts[row] = count = self._counts[row] + 1
        change = np.nan_to_num(outputs - mean)
        mean[:] = np.where(np.isnan(mean), outputs, mean + change / count)
        if count > 1:  # Welford's update
            self._squares[row] = self._squares.pop(row, 0.0) + change[0] ** 2 * (count - 1) / count
