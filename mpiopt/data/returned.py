"""The one place where what the user's functions return is checked."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpiopt.box.variables import brief
from mpiopt.results.outcome import Cause, EvaluationFailure


class InFolder(NamedTuple):
    """What a command returns: its result, and the name of its folder if the master is to decide on that."""

    numbers: Any
    folder: str


class TooFewValues(EvaluationFailure):
    """The model stopped early. That is one failed evaluation if it has given all its values before."""

    def __init__(self, message: str) -> None:
        super().__init__(Cause.INVALID, message)


def numbers_in(returned: Any, who: str) -> tuple[float, ...]:
    """Flatten a number, an array, or a tuple of those such as `(value, [g1, g2])`."""
    if isinstance(returned, float):
        return (float(returned),)
    if isinstance(returned, list | tuple):
        return tuple(number for part in returned for number in numbers_in(part, who))
    if returned is None:
        raise invalid(f"{who} returned None instead of a number; is a `return` missing?")
    if not isinstance(returned, str | bytes | Mapping):
        try:
            array = (
                np.ma.filled(returned, np.nan)
                if type(returned).__module__.startswith("numpy.ma")
                else returned
            )
            array = np.asarray(array)
            if array.dtype.kind in "fiub":
                return tuple(array.astype(float).ravel().tolist())
            if array.dtype.kind == "O":
                return tuple(float(number) for number in array.ravel())
        except (TypeError, ValueError):
            pass
    kind = "text" if isinstance(returned, str | bytes) else type(returned).__name__
    raise invalid(f"{who} returned {kind} ({brief(returned)}) instead of a real number.")


def array_in(returned: Any, who: str) -> NDArray[np.float64]:
    """Return the same numbers as a new array, which keeps their shape if they have one."""
    if not np.ma.isMaskedArray(returned):
        try:
            array = np.asarray(returned)
            if array.dtype.kind in "fiu":
                return array.astype(float, order="C")
        except (TypeError, ValueError):  # parts of different lengths
            pass
    numbers = np.array(numbers_in(returned, who), dtype=float)
    return numbers.reshape(getattr(returned, "shape", -1))


def invalid(message: str) -> EvaluationFailure:
    """Make the failure that ends the run as bad input."""
    return EvaluationFailure(Cause.INVALID, message)
