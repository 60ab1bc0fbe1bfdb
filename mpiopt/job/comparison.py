"""Turning what the objective of a fit returns into weighted residuals."""

import hashlib
import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpiopt.job.returned import array_in, invalid
from mpiopt.results.measurements import MAX_RESIDUALS, Measurements, Vector
from mpiopt.results.outcome import Cause, EvaluationFailure
from mpiopt.system.errors import InputError

MAX_QUANTITIES = 100
"""An array of measurements with more columns than this is one quantity, such as an image."""
TOO_FEW = "To report a failed evaluation, return NaN."
"""Ends the message about a model that gave too few values."""


class Compared(NamedTuple):
    """Weighted residuals. `columns` names the quantities that they are of, if the model had only some."""

    residuals: Vector
    columns: tuple[str, ...] = ()

    @property
    def value(self) -> float:
        """The sum of squares, which is infinite if it overflows."""
        with np.errstate(over="ignore"):
            return float(np.square(self.residuals).sum())


class Comparison:
    """The rule for an objective that returns the residuals themselves. The others compare with data."""

    measurements: Measurements | None = None

    def __init__(self, sigma: Any = None) -> None:
        self._sigma = None if sigma is None else _positive(_numbers("sigma", sigma), "sigma")

    @property
    def sigma_given(self) -> bool:
        """Whether the size of the measurements' errors is known."""
        return (self._sigma if self.measurements is None else self.measurements.sigma) is not None

    def digest(self) -> str:
        """Return a hash of all that the residuals depend on, apart from the objective."""
        digest = hashlib.blake2b(digest_size=8)
        for part in self._meaning():
            digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
        return digest.hexdigest()

    def _meaning(self) -> list[Any]:
        if (it := self.measurements) is None:
            return [self._sigma]
        return [it.column, it.at, it.values, it.sigma, it.log]

    def compare(self, returned: Any, who: str) -> Compared:
        """Return finite residuals in an array of their own, or raise `EvaluationFailure`."""
        values = array_in(returned, who)
        if not 0 < values.size <= MAX_RESIDUALS:
            raise invalid(f"{who} returned {values.size:,} residuals; a fit takes 1 to {MAX_RESIDUALS:,}.")
        if (wrong := np.flatnonzero(~np.isfinite(values))).size:
            where = f" as residual {wrong[0] + 1} of {values.size}" if values.size > 1 else ""
            raise EvaluationFailure(Cause.NOT_FINITE, f"{who} returned {values.flat[wrong[0]]}{where}")
        if self._sigma is not None:
            if (sigma := _spread(self._sigma, values.shape)) is None:
                raise invalid(f"{who} returned {_size(values)}, but sigma has {_size(self._sigma)}.")
            values /= sigma
        return Compared(values.ravel())


class ArrayComparison(Comparison):
    """Compares an array with the measurements, entry by entry, or columns by their names."""

    measurements: Measurements

    def __init__(self, observed: Any, sigma: Any) -> None:
        self._keys = list(observed.keys()) if is_table(observed) else None
        values = _numbers("observed", observed, self._keys)
        if np.isinf(values).any():
            raise InputError("observed holds an infinity; write NaN for a measurement that is missing.")
        self._shape, self._present = values.shape, ~np.isnan(values.ravel())
        if not 0 < (count := int(self._present.sum())) <= MAX_RESIDUALS:
            raise InputError(f"observed has {count:,} measurements; a fit takes 1 to {MAX_RESIDUALS:,}.")
        # The longer axis of an array counts the rows, and the shorter one the measured quantities.
        lengths, entries = _lengths(values.shape), np.flatnonzero(self._present)
        width = min(lengths) if len(lengths) == 2 and min(lengths) <= MAX_QUANTITIES else 1
        if self._keys:
            width = len(self._keys)
        row, column = np.divmod(entries, width)
        if not self._keys and width > 1 and lengths[0] < lengths[1]:
            column, row = np.divmod(entries, lengths[1])
        names = self._keys or (["observed"] if width == 1 else [f"column {i + 1}" for i in range(width)])
        self.measurements = Measurements(
            names=tuple(map(str, names)),
            column=column,
            at=row + 1.0,
            values=values.ravel()[self._present],
            sigma=None if sigma is None else self._deviations(sigma),
            left_out=tuple((values.size // width - np.bincount(column, minlength=width)).tolist()),
        )

    def _meaning(self) -> list[Any]:
        return [*super()._meaning(), self._keys and self.measurements.names]

    def compare(self, returned: Any, who: str) -> Compared:
        if self._keys and is_table(returned):
            returned = self._by_name(returned, self._keys, who)
        values = array_in(returned, who)
        if values.size == 1 and not np.isfinite(values).all():
            raise EvaluationFailure(Cause.NOT_FINITE, f"{who} returned {values.item()}")
        # A program can only send a plain list, but a transposed array must not pass for the right one.
        if _lengths(values.shape) not in (_lengths(self._shape), (self._present.size,)):
            found = f"{who} returned {_size(values)}, but observed has {_size(np.empty(self._shape))}."
            raise invalid(f"{found} {TOO_FEW}" if values.size < self._present.size else found)
        modelled = values.ravel()[self._present]
        if (wrong := np.flatnonzero(~np.isfinite(modelled))).size:
            where = f"value {np.flatnonzero(self._present)[wrong[0]] + 1} of {values.size}"
            raise EvaluationFailure(Cause.NOT_FINITE, f"{who} returned {modelled[wrong[0]]} as {where}")
        return Compared(self.measurements.residuals(modelled))

    def _by_name(self, table: Any, keys: list[Any], who: str) -> Vector:
        if missing := [key for key in keys if key not in table]:
            raise invalid(f"{who} returned no column {missing[0]!r}, which observed has.")
        columns = [array_in(table[key], who).ravel() for key in keys]
        if len({len(column) for column in columns}) > 1:
            raise invalid(f"{who} returned columns of different lengths.")
        return np.column_stack(columns)

    def _deviations(self, sigma: Any) -> Vector:
        if is_table(sigma):
            if not self._keys or set(sigma.keys()) != set(self._keys):
                raise InputError("sigma has named columns, so observed must have the same names.")
            parts = [_spread(_numbers("sigma", sigma[key]), self._shape[:1]) for key in self._keys]
            if any(part is None for part in parts):
                raise InputError("each column of sigma must be one number, or as long as that of observed.")
            sigma = np.column_stack(parts)  # type: ignore[arg-type]
        given = _numbers("sigma", sigma)
        if (spread := _spread(given, self._shape)) is None:
            raise InputError(f"sigma has {_size(given)}, but observed has {_size(np.empty(self._shape))}.")
        return _positive(spread.ravel()[self._present], "sigma")


def make_comparison(residuals: Any, observed: Any, sigma: Any) -> Comparison | None:
    """Check the arguments of `minimize` that make a problem a fit. Return None if it is none."""
    if not isinstance(residuals, bool | np.bool_):
        raise InputError(f"residuals must be true or false, not {reprlib.repr(residuals)}.")
    if observed is None:
        if sigma is not None and not residuals:
            raise InputError("sigma needs observed, or residuals=True.")
        return Comparison(sigma) if residuals else None
    if residuals:
        raise InputError(
            "give residuals or observed, not both: with observed, the objective returns the model's values."
        )
    return observed if isinstance(observed, Comparison) else ArrayComparison(observed, sigma)


def is_table(given: Any) -> bool:
    """Tell whether something has columns by name, as a dict and a data frame do."""
    return isinstance(given, Mapping) or (hasattr(given, "columns") and hasattr(given, "keys"))


def _numbers(name: str, given: Any, keys: list[Any] | None = None) -> Vector:
    try:
        if keys:
            return np.column_stack([_numbers(name, given[key]).ravel() for key in keys])
        if hasattr(given, "to_numpy") and hasattr(given, "isna"):
            given = given.to_numpy(dtype=float, na_value=np.nan)
        if not isinstance(given, str | bytes | bool) and np.asarray(given).dtype.kind in "fiuO":
            return np.array(np.ma.filled(np.ma.asarray(given, dtype=float), np.nan))
    except (TypeError, ValueError):
        pass
    shown = " ".join(reprlib.repr(given).split())
    raise InputError(f"{name} must be real numbers, in an array or in columns of one length; not {shown}.")


def _positive(values: Vector, name: str) -> Vector:
    if (wrong := values[~((values > 0) & np.isfinite(values))]).size:
        raise InputError(f"{name} must be positive and finite, but holds {wrong[0]:g}.")
    return values


def _spread(values: Vector, shape: tuple[int, ...]) -> Vector | None:
    """Give an array this shape, if it has as many entries along the same axes or NumPy can broadcast it."""
    if _lengths(values.shape) == _lengths(shape):
        return values.reshape(shape)
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        return None


def _lengths(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)


def _size(values: NDArray[Any]) -> str:
    if len(_lengths(values.shape)) > 1:
        return f"an array of shape {values.shape}"
    return "1 value" if values.size == 1 else f"{values.size} values"
