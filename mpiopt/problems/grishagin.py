"""Grishagin's 100 functions of two variables."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from mpiopt.problems.solved import SolvedProblem, Vector, check_whole, plain

Array = NDArray[np.float64]

COUNT = 100
ORDER = 7
FREQUENCIES = [math.pi * i for i in range(1, ORDER + 1)]


class Grishagin(SolvedProblem):
    """Minus the length of a vector of two random trigonometric sums, on [0, 1]^2.

    This is Barkalov and Strongin's (23), but with minus D h in the second sum, as the numbered
    functions have it.

    Parameters
    ----------
    number
        Which function, from 1 to 100.

    Examples
    --------
    >>> function = Grishagin(1)
    >>> [round(x, 4) for x in function.minimizers[0]], round(function.minimum, 6)
    ([0.603, 0.4083], -13.514479)
    """

    def __init__(self, number: int = 1) -> None:
        check_whole("the number of a Grishagin function", number, 1, COUNT)
        draws = _coefficients()[number - 1]
        # Each sum is a bilinear form in the waves of the two variables: sines first, then cosines.
        self._forms = np.zeros((2, 2 * ORDER, 2 * ORDER))
        self._forms[:, :ORDER, :ORDER] = draws[0].T
        self._forms[:, ORDER:, ORDER:] = draws[1].T
        self._forms[1, ORDER:, ORDER:] *= -1
        self.name = f"Grishagin({number})"
        self.bounds = ((0.0, 1.0), (0.0, 1.0))
        self.minimizers = (self._global_minimizer(),)
        self.minimum = self(self.minimizers[0])

    def __call__(self, x: Vector) -> float:
        """Return the value at a point."""
        first, second = plain(x)
        return -math.hypot(*self._forms.dot(_waves(second)).dot(_waves(first)).tolist())

    def gradient(self, x: Vector) -> list[float]:
        """Return the partial derivatives at a point."""
        first, second = map(_waves, plain(x))
        partial = self._forms.dot(second)
        sums = partial.dot(first)
        slopes = [partial.dot(_wave_slopes(first)), self._forms.dot(_wave_slopes(second)).dot(first)]
        return [-float(sums.dot(slope)) / math.hypot(*sums) for slope in slopes]

    def _on_grid(self, first: Array, second: Array) -> Array:
        rows, columns = (np.outer(axis, FREQUENCIES) for axis in (first, second))
        sums = np.hstack([np.sin(rows), np.cos(rows)]) @ self._forms
        sums = sums @ np.hstack([np.sin(columns), np.cos(columns)]).T
        return np.asarray(-np.sqrt(sums[0] ** 2 + sums[1] ** 2))

    def _global_minimizer(self) -> tuple[float, ...]:
        """Refine each grid point that is nearly the lowest, since some functions have close rivals."""
        axis = np.linspace(0, 1, 129)
        values = self._on_grid(axis, axis)
        rivals = np.argwhere(values <= 0.995 * values.min())
        return min((self._zoom(axis[rival], axis[1]) for rival in rivals), key=self)

    def _zoom(self, point: Array, reach: float) -> tuple[float, ...]:
        offsets = np.linspace(-1, 1, 21)
        while reach > 1e-8:
            first, second = np.clip(point[:, None] + reach * offsets, 0, 1)
            i, j = divmod(int(self._on_grid(first, second).argmin()), len(offsets))
            point, reach = np.array([first[i], second[j]]), reach / 5
        return plain(point)


def _waves(x: float) -> list[float]:
    angles = [frequency * x for frequency in FREQUENCIES]
    return [*map(math.sin, angles), *map(math.cos, angles)]


def _wave_slopes(waves: list[float]) -> list[float]:
    factors = FREQUENCIES + [-frequency for frequency in FREQUENCIES]
    return [factor * wave for factor, wave in zip(factors, waves[ORDER:] + waves[:ORDER], strict=True)]


@cache
def _coefficients() -> Array:
    """Draw all coefficients, indexed by function, sines or cosines, j, i, and first or second sum."""
    state_mask, low_mask = 2**45 - 1, 2**36 - 1
    state, draws = 0x7597B4AB578, []
    for _ in range(COUNT * 4 * ORDER**2):
        state ^= (state << 7) & state_mask
        low = (state & low_mask) + (state >> 27)
        low = (low & low_mask) + (low >> 36)
        state = (state & ~low_mask) | low
        draws.append(2 * low / 2**36 - 1)
    return np.reshape(draws, (COUNT, 2, ORDER, ORDER, 2))
