"""The measurements that a model is fitted to, and the fit at one point, row by row."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Measurements:
    """One entry for each residual, in the residuals' order. Missing measurements have none.

    Attributes
    ----------
    names, column
        The measured quantities, and for each entry the position of its own among them.
    at, at_name, dates
        Where each was measured. Without a name it is the row's number from 1. Dates are seconds since 1970.
    sigma
        The standard deviations, or None if none were given. With `log` they are those of the logarithms.
    left_out
        How many measurements were missing.
    """

    names: tuple[str, ...]
    column: NDArray[np.int64]
    at: Vector
    values: Vector
    sigma: Vector | None = None
    at_name: str = ""
    dates: bool = False
    log: bool = False
    left_out: int = 0

    def __len__(self) -> int:
        return len(self.values)

    def residuals(self, modelled: Vector) -> Vector:
        """Return the weighted residuals of the model's values."""
        misfit = np.log(modelled) - np.log(self.values) if self.log else modelled - self.values
        return misfit if self.sigma is None else misfit / self.sigma

    def modelled(self, residuals: Vector) -> Vector:
        """Return the model's values that gave these residuals."""
        misfit = residuals if self.sigma is None else residuals * self.sigma
        return self.values * np.exp(misfit) if self.log else self.values + misfit


class FitRows(NamedTuple):
    """The fit at one point, as columns with an entry for each residual.

    `at` holds `datetime64` values for dates, and the row's number where `at_name` is empty. `sigma` is None
    if none was given. So are `measured` and `modelled` if the objective returns the residuals themselves.
    """

    column: list[str]
    at_name: str
    at: NDArray[Any]
    measured: Vector | None
    sigma: Vector | None
    modelled: Vector | None
    residual: Vector
    log: bool = False

    def shares(self) -> dict[str, float]:
        """Return each column's share of the sum of squares."""
        names, squares = np.array(self.column), self.residual**2
        total = squares.sum() or 1.0
        return {name: float(squares[names == name].sum() / total) for name in dict.fromkeys(self.column)}


def fit_rows(measurements: Measurements | None, residuals: Vector | None) -> FitRows | None:
    """Set residuals beside their measurements. Return None where there are no residuals."""
    if residuals is None:
        return None
    if measurements is None:
        rows = np.arange(1.0, len(residuals) + 1)
        return FitRows(["residual"] * len(rows), "", rows, None, None, None, residuals)
    at = measurements.at
    return FitRows(
        column=[measurements.names[position] for position in measurements.column.tolist()],
        at_name=measurements.at_name,
        at=np.round(at * 1e6).astype("datetime64[us]") if measurements.dates else at,
        measured=measurements.values,
        sigma=measurements.sigma,
        modelled=measurements.modelled(residuals),
        residual=residuals,
        log=measurements.log,
    )
