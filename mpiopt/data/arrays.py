"""Measurements, their sigmas and a model's values as users hold them in Python."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpiopt.box.variables import brief
from mpiopt.results.vectors import Vector
from mpiopt.system.errors import InputError


def is_ragged(given: Any) -> bool:
    """Tell whether something is a list of columns that differ in length."""
    if not isinstance(given, list | tuple) or not all(np.ndim(part) == 1 for part in given[:1]):
        return False
    return all(hasattr(part, "__len__") for part in given) and len(set(map(len, given))) > 1


def is_complex(given: Any) -> bool:
    """Tell whether something is an array of complex numbers."""
    try:
        return bool(np.iscomplexobj(given))
    except (TypeError, ValueError):
        return False


def numbers(name: str, given: Any, complex_too: bool = False) -> NDArray[Any]:
    """Return a new array, with NaN for what is masked or missing."""
    try:
        if complex_too and is_complex(given):
            return np.array(np.ma.filled(np.ma.asarray(given, dtype=complex), np.nan))
        if hasattr(given, "to_numpy") and hasattr(given, "isna") and not is_complex(given):
            given = given.to_numpy(dtype=float, na_value=np.nan)
        if not isinstance(given, str | bytes | bool) and np.asarray(given).dtype.kind in "fiuO":
            return np.array(np.ma.filled(np.ma.asarray(given, dtype=float), np.nan))
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be real numbers, in an array or in columns; not {brief(given)}.")


def side_by_side(columns: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Return a table of these columns, with NaN below the shorter ones."""
    table = np.full((max(map(np.size, columns)), len(columns)), np.nan, dtype=np.result_type(*columns))
    for position, column in enumerate(columns):
        table[: column.size, position] = column.ravel()
    return table


def positive(values: Vector, name: str) -> Vector:
    """Return the values, or refuse them."""
    if (wrong := values[~((values > 0) & np.isfinite(values))]).size:
        raise InputError(f"{name} must be positive and finite, but holds {wrong[0]:g}.")
    return values


def broadcast(values: Vector, shape: tuple[int, ...]) -> Vector | None:
    """Give an array this shape, if it has as many entries along the same axes or NumPy can broadcast it."""
    if lengths(values.shape) == lengths(shape):
        return values.reshape(shape)
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        return None


def repeated(sigma: Vector, length: int) -> Vector:
    """Broadcast sigma over a flattened array, whose other axis is sigma's last of length 1 or a new first."""
    shape = [1, *sigma.shape]
    shape[max(axis for axis, size in enumerate(shape) if size == 1)] = length // sigma.size
    return np.broadcast_to(sigma, shape).ravel()


def lengths(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return a shape without its axes of length 1."""
    return tuple(length for length in shape if length != 1)


def size_text(shape: tuple[int, ...]) -> str:
    """Describe a shape in a message."""
    if len(lengths(shape)) > 1:
        return f"an array of shape {shape}"
    return "1 value" if (count := int(np.prod(shape))) == 1 else f"{count} values"
