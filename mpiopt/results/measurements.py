"""The measurements that a model is fitted to, and the fit at one point, row by row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]

MAX_RESIDUALS = 1_000_000
UNLIKE_SIZES = 30
"""Of two columns that differ in size by this factor, the smaller has about a thousandth of the weight."""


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
        How many measurements of each quantity were missing.
    """

    names: tuple[str, ...]
    column: NDArray[np.int64]
    at: Vector
    values: Vector
    left_out: tuple[int, ...]
    sigma: Vector | None = None
    at_name: str = ""
    dates: bool = False
    log: bool = False

    def __len__(self) -> int:
        return len(self.values)

    def only(self, names: Sequence[str]) -> "Measurements":
        """Return the measurements of some of the quantities, or of all if none is named."""
        kept = [position for position, name in enumerate(self.names) if name in names]
        if len(kept) in (0, len(self.names)):
            return self
        rows = np.isin(self.column, kept)
        return replace(
            self,
            names=tuple(self.names[position] for position in kept),
            left_out=tuple(self.left_out[position] for position in kept),
            column=np.searchsorted(kept, self.column[rows]).astype(np.int64),
            at=self.at[rows],
            values=self.values[rows],
            sigma=None if self.sigma is None else self.sigma[rows],
        )

    def place(self, at: float) -> str:
        """Show a value of the column that pairs the rows."""
        return str(np.datetime64(round(at), "s")).replace("T", " ") if self.dates else f"{at:.10g}"

    def imbalance(self) -> str:
        """Return a warning if, for want of weights, one quantity will drown out another."""
        if self.sigma is not None or self.log:
            return ""
        sizes = np.bincount(self.column, np.abs(self.values)) / np.maximum(np.bincount(self.column), 1)
        large, small = int(sizes.argmax()), int(np.where(sizes > 0, sizes, np.inf).argmin())
        if not sizes[large] > UNLIKE_SIZES * sizes[small]:
            return ""
        return (
            f"the measurements of {self.names[large]!r} are about {sizes[large]:.3g} in size and those of "
            f"{self.names[small]!r} {sizes[small]:.3g}, so the fit will all but ignore the second. Give each "
            "its sigma, or compare logarithms."
        )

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
    `left_out` counts the measurements that were missing.
    """

    column: list[str]
    at_name: str
    at: NDArray[Any]
    measured: Vector | None
    sigma: Vector | None
    modelled: Vector | None
    residual: Vector
    log: bool = False
    left_out: int = 0

    def shares(self) -> dict[str, float]:
        """Return each column's share of the sum of squares."""
        names, squares = np.array(self.column), self.residual**2
        total = squares.sum() or 1.0
        return {name: float(squares[names == name].sum() / total) for name in dict.fromkeys(self.column)}


def fit_rows(measurements: Measurements | None, residuals: Vector | None) -> FitRows | None:
    """Set residuals beside their measurements. Return None where there are no residuals."""
    if residuals is None:
        return None
    if measurements is None or len(measurements) != len(residuals):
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
        left_out=sum(measurements.left_out),
    )
