"""What the test problems have in common."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpiopt.system.errors import InputError

Vector = Sequence[float] | NDArray[Any]


class SolvedProblem:
    """A function on a box whose global minimum is known.

    Attributes
    ----------
    name
        The family, its parameters and the function's number.
    bounds
        The low and high end of each variable.
    minimizers
        Every point at which the global minimum is reached.
    minimum
        The value there.
    """

    name: str
    bounds: tuple[tuple[float, float], ...]
    minimizers: tuple[tuple[float, ...], ...]
    minimum: float

    def __call__(self, x: Vector) -> float:
        """Return the value at a point."""
        raise NotImplementedError

    def gradient(self, x: Vector) -> list[float]:
        """Return the partial derivatives at a point."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.name


def plain(x: Vector) -> tuple[float, ...]:
    """Convert a point to Python floats, which at these sizes are several times quicker than NumPy's."""
    return tuple(x.tolist() if isinstance(x, np.ndarray) else x)


def check_whole(what: str, value: object, low: int, high: int) -> None:
    """Refuse anything but a whole number from `low` to `high`."""
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{what} must be a whole number from {low} to {high}, not {value!r}.")
