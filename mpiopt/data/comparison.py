"""Turning what the objective of a fit returns into the outputs that the master judges."""

import hashlib
import operator
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpiopt.data.arrays import (
    broadcast,
    is_complex,
    is_ragged,
    lengths,
    numbers,
    positive,
    repeated,
    side_by_side,
    size_text,
)
from mpiopt.data.indexes import aligned, in_rows_of, indexes_of
from mpiopt.data.returned import TooFewValues, array_in, invalid
from mpiopt.results.curves import Curves
from mpiopt.results.measurements import MAX_RESIDUALS, Measurements, Vector
from mpiopt.results.outcome import Cause, EvaluationFailure
from mpiopt.system.errors import InputError, expect

MAX_QUANTITIES = 100
"""An array of measurements with more columns than this is one quantity, such as an image."""
_SIDES = "-1 for a value below its limit, 1 for one above, and 0 for a measured one"


class Compared(NamedTuple):
    """The model's value for each measurement, or the residuals that it returned, all unweighted.

    `columns` names the quantities that they are of, if the model had only some. `notes` are warnings.
    """

    outputs: Vector
    columns: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    curves: Curves | None = None
    by_turn: bool = False


class Comparison:
    """The rule for an objective that returns the residuals themselves. The others compare with data."""

    measurements: Measurements | None = None
    zone: float | None = None
    """The time zone that the measurements' header states, or NaN for one that is not known."""
    _mask: NDArray[np.bool_] | None = None

    def __init__(self, sigma: Any = None) -> None:
        sigma = np.ma.filled(sigma, 1) if np.ma.isMaskedArray(sigma) else sigma
        self._sigma = None if sigma is None else positive(numbers("sigma", sigma), "sigma")

    @property
    def sigma(self) -> Vector | None:
        """What the residuals that the objective returns are to be divided by."""
        return self._sigma

    @property
    def sigma_given(self) -> bool:
        """Whether the size of the measurements' errors is known."""
        return (self._sigma if self.measurements is None else self.measurements.sigma) is not None

    def digest(self, measurements: Measurements | None = None) -> str:
        """Return a hash of the pairing and of these measurements, by default its own. Journals hold it."""
        digest, measurements = hashlib.blake2b(digest_size=8), measurements or self.measurements
        for part in self._meaning(measurements) if measurements else [self._sigma]:
            digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
        return digest.hexdigest()

    def _meaning(self, measured: Measurements) -> list[Any]:
        labels = [] if measured.label is None else [measured.label.tolist()]
        return [measured.column, measured.at, measured.values, measured.sigma, measured.log, *labels]

    def compare(self, returned: Any, who: str) -> Compared:
        """Return finite outputs in an array of their own, or raise `EvaluationFailure`."""
        if np.ma.isMaskedArray(returned) and returned.count():
            returned = self._unmasked(returned, who)
        if is_complex(returned):
            returned = np.stack([np.real(returned), np.imag(returned)])
        values = array_in(returned, who)
        if not 0 < values.size <= MAX_RESIDUALS:
            raise invalid(f"{who} returned {values.size:,} residuals; a fit takes 1 to {MAX_RESIDUALS:,}.")
        if (wrong := np.flatnonzero(~np.isfinite(values))).size:
            where = f" as residual {wrong[0] + 1} of {values.size}" if values.size > 1 else ""
            raise EvaluationFailure(Cause.NOT_FINITE, f"{who} returned {values.flat[wrong[0]]}{where}")
        if self._sigma is not None:
            sigma = broadcast(self._sigma, values.shape)
            if sigma is None or not np.array_equal(sigma.ravel(), repeated(self._sigma, values.size)):
                raise invalid(
                    f"{who} returned {size_text(values.shape)}, but sigma has {size_text(self._sigma.shape)}."
                )
        return Compared(values.ravel())

    def _unmasked(self, residuals: Any, who: str) -> Any:
        """Leave out the masked residuals, or where sigma needs them in their places make them 0."""
        mask = np.ma.getmaskarray(residuals)
        # NumPy also masks a logarithm of a negative number, which must not pass for a perfect fit.
        if self._mask is not None and self._mask.shape == mask.shape and (mask != self._mask).any():
            if (mask & ~self._mask).any():
                raise EvaluationFailure(Cause.NOT_FINITE, f"{who} masked residuals that it has given before")
            raise invalid(
                f"{who} gave residuals that it has masked before; mask only the missing measurements."
            )
        self._mask = mask
        return residuals.compressed() if self._sigma is None or self._sigma.size == 1 else residuals.filled(0)


class ArrayComparison(Comparison):
    """Compares an array with the measurements, entry by entry, or columns by their names.

    Columns lie side by side, with the shorter ones filled up as missing. A complex value is two entries.
    """

    measurements: Measurements
    # Older pickles lack these.
    _heights: tuple[int, ...] = ()
    _is_complex = False
    _parts: Any = slice(None)
    """Which of the real and imaginary parts are entries. A real column has none of the second."""
    _indexes: Mapping[Any, Any] = {}

    def __init__(self, observed: Any, sigma: Any, censored: Any = None) -> None:
        self._keys = list(observed.keys()) if is_table(observed) else None
        self._indexes = indexes_of(observed)
        sigma, censored = (
            in_rows_of(given, self._indexes, name)
            for name, given in (("sigma", sigma), ("censored", censored))
        )
        if self._keys or is_ragged(observed):
            columns = [numbers("observed", observed[key], True) for key in self._keys or range(len(observed))]
            values, self._heights = side_by_side(columns), tuple(column.size for column in columns)
        else:
            columns = [values := numbers("observed", observed, True)]
        if np.isinf(values).any():
            raise InputError("observed holds an infinity; write NaN for a measurement that is missing.")
        self._shape, self._present, self._is_complex = (
            values.shape,
            ~np.isnan(values.ravel()),
            is_complex(values),
        )
        places = np.flatnonzero(self._present)
        parts = 1 + np.array([is_complex(column) for column in columns])
        entries = places.repeat(counts := parts[places % len(columns)])
        if not 0 < len(entries) <= MAX_RESIDUALS:
            raise InputError(
                f"observed has {len(entries):,} measurements; a fit takes 1 to {MAX_RESIDUALS:,}."
            )
        if self._is_complex:
            self._parts = (counts[:, None] > [0, 1]).ravel()
        # The longer axis of an array counts the rows, and the shorter one the measured quantities.
        sizes = lengths(values.shape)
        width = len(self._heights) or (min(sizes) if len(sizes) == 2 and min(sizes) <= MAX_QUANTITIES else 1)
        row, column = np.divmod(entries, width)
        if not self._heights and width > 1 and sizes[0] < sizes[1]:
            column, row = np.divmod(entries, sizes[1])
        names = self._keys or (["observed"] if width == 1 else [f"column {i + 1}" for i in range(width)])
        heights = np.array(self._heights or [values.size // width] * width)
        self.measurements = Measurements(
            names=tuple(map(str, names)),
            column=column,
            at=row + 1.0,
            values=values.ravel()[self._present].view(float)[self._parts],
            sigma=None if sigma is None else positive(self._like_observed("sigma", sigma)[entries], "sigma"),
            left_out=tuple((parts * heights - np.bincount(column, minlength=width)).tolist()),
            censored=None if censored is None else self._sides(censored),
        )

    def _meaning(self, measured: Measurements) -> list[Any]:
        return [*super()._meaning(measured), self._keys and measured.names]

    def compare(self, returned: Any, who: str) -> Compared:
        is_uneven, notes = len(set(self._heights)) > 1, list[str]()
        if self._indexes:
            returned = aligned(returned, self._indexes, who, notes)
        if (self._keys and is_table(returned)) or (is_uneven and is_ragged(returned)):
            values = self._by_column(returned, who)
        else:
            values = self._array(returned, who)
        if values.size == 1 and not np.isfinite(values).all():
            raise EvaluationFailure(Cause.NOT_FINITE, f"{who} returned {values.item()}")
        if self._is_complex and not is_complex(values) and values.shape == (2 * self._present.size,):
            values = values.view(complex)  # a program sends each as its real and its imaginary part
        # A program can only send a plain list, but a transposed array must not pass for the right one.
        if lengths(values.shape) not in (lengths(self._shape), (self._present.size,)):
            if is_uneven:
                raise invalid(
                    f"{who} must return a column for each of observed's, since they differ in length."
                )
            found = f"{who} returned {size_text(values.shape)}, but observed has {size_text(self._shape)}."
            raise TooFewValues(found) if values.size < self._present.size else invalid(found)
        modelled = values.ravel()[self._present]
        if (wrong := np.flatnonzero(~np.isfinite(modelled))).size:
            where = f"value {np.flatnonzero(self._present)[wrong[0]] + 1} of {values.size}"
            raise EvaluationFailure(Cause.NOT_FINITE, f"{who} returned {modelled[wrong[0]]} as {where}")
        if self._is_complex:
            both = modelled.astype(complex).view(float)
            if both[~self._parts].any():
                raise invalid(f"{who} returned complex values for a column that is real in observed.")
            modelled = both[self._parts]
        return Compared(modelled, (), tuple(dict.fromkeys(notes)))

    def _array(self, returned: Any, who: str) -> NDArray[Any]:
        return (
            numbers(who, returned, True)
            if self._is_complex and is_complex(returned)
            else array_in(returned, who)
        )

    def _by_column(self, table: Any, who: str) -> NDArray[Any]:
        keys = self._keys if self._keys and is_table(table) else range(len(table))
        if missing := [key for key in keys if is_table(table) and key not in table]:
            raise invalid(f"{who} returned no column {missing[0]!r}, which observed has.")
        columns = [self._array(table[key], who) for key in keys]
        sizes = tuple(column.size for column in columns)
        if len(set(self._heights)) > 1 and sizes != self._heights:
            found = (
                f"{who} returned columns of lengths {list(sizes)}, but observed has {list(self._heights)}."
            )
            is_cut = len(sizes) == len(self._heights) and all(map(operator.le, sizes, self._heights))
            raise TooFewValues(found) if is_cut else invalid(found)
        if len(set(sizes)) > 1 and sizes != self._heights:
            raise invalid(f"{who} returned columns of different lengths.")
        return side_by_side(columns)

    def _like_observed(self, name: str, given: Any, default: float | None = None) -> Vector:
        """Return a number for each place of the flattened table. `default` fills absent columns."""
        if is_table(given):
            absent = set(self._keys or ()) - set(given.keys())
            if not self._keys or set(given.keys()) - set(self._keys) or (absent and default is None):
                raise InputError(f"{name} has named columns, so observed must have the same names.")
            given = [default if key in absent else given[key] for key in self._keys]
        elif not (is_ragged(given) and len(given) == len(self._heights)):
            if (spread := broadcast(values := numbers(name, given), self._shape)) is None:
                found = f"{name} has {size_text(values.shape)}"
                raise InputError(f"{found}, but observed has {size_text(self._shape)}.")
            return spread.ravel()
        parts = [
            broadcast(numbers(name, part), (height,))
            for part, height in zip(given, self._heights, strict=True)
        ]
        if any(part is None for part in parts):
            raise InputError(f"each column of {name} must be one number, or as long as that of observed.")
        return side_by_side(parts).ravel()  # type: ignore[arg-type]

    def _sides(self, censored: Any) -> NDArray[np.int64] | None:
        columns = [censored[key] for key in censored.keys()] if is_table(censored) else [censored]  # noqa: SIM118
        if any(getattr(column, "dtype", None) == np.bool_ for column in columns):
            raise InputError(f"censored must say on which side: {_SIDES}; not true or false.")
        sides = self._like_observed("censored", censored, 0.0)[self._present]
        if (wrong := sides[~np.isin(sides, (-1, 0, 1))]).size:
            raise InputError(f"censored takes {_SIDES}, but holds {wrong[0]:g}.")
        if self._is_complex and sides.any():
            raise InputError("censored needs real measurements, since complex ones have no order.")
        return sides.astype(np.int64) if sides.any() else None


def make_comparison(residuals: Any, observed: Any, sigma: Any, censored: Any = None) -> Comparison | None:
    """Check the arguments of `minimize` that make a problem a fit. Return None if it is none."""
    expect("residuals", residuals, isinstance(residuals, bool | np.bool_), "true or false")
    if observed is None:
        if censored is not None:
            raise InputError("censored needs observed, whose values are the limits.")
        if sigma is not None and not residuals:
            raise InputError("sigma needs observed, or residuals=True.")
        return Comparison(sigma) if residuals else None
    if residuals:
        raise InputError(
            "give residuals or observed, not both: with observed, the objective returns the model's values."
        )
    return observed if isinstance(observed, Comparison) else ArrayComparison(observed, sigma, censored)


def is_table(given: Any) -> bool:
    """Tell whether something has columns by name, as a dict and a data frame do."""
    return isinstance(given, Mapping) or (hasattr(given, "columns") and hasattr(given, "keys"))
