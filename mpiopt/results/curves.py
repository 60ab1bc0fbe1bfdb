"""The model between its measurements: the rows that a worker keeps for drawing, and the band around them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpiopt.results.measurements import Measurements
from mpiopt.results.vectors import Outputs, Vector

MOST_ROWS, MOST_ROWS_IN_ALL, FEWEST_ROWS = 400, 2400, 20
"""The rows that one evaluation keeps: of each curve, and of all. Curves that would get fewer are not kept."""

Series = tuple[str, str]
"""A measured column, and the label of some of its entries, such as their site."""
Curves = Mapping[Series, Outputs]
"""The model's own rows of each series: all their places, and then all their values."""


class Curve(NamedTuple):
    """One series of the best model, through its own rows and the measured ones, with its confidence band."""

    at: Vector
    modelled: Vector
    low: Vector
    high: Vector


def curves_to_keep(tables: Mapping[Series, tuple[Vector, Vector, Vector]]) -> Curves | None:
    """Thin out a model's tables. Each has its rising places, its values, and the measured places."""
    if not tables or (most := min(MOST_ROWS, MOST_ROWS_IN_ALL // len(tables))) < FEWEST_ROWS:
        return None
    thinned = {series: _thinned(*table, most) for series, table in tables.items()}
    return {series: rows for series, rows in thinned.items() if rows is not None} or None


def _thinned(at: Vector, values: Vector, measured_at: Vector, most: int) -> Vector | None:
    """Return None if the measured places show it all. Reach no farther beyond them than their own span."""
    first, last = measured_at.min(), measured_at.max()
    inside = np.isfinite(values) & ((abs(at - (first + last) / 2) <= 1.5 * (last - first)) | (first == last))
    at, values = at[inside], values[inside]
    if len(at) < 2 or np.isin(at, measured_at).all():
        return None
    if len(at) > most:
        # A solver's steps differ from run to run. Differences between runs need places that do not.
        grid = np.geomspace(at[0], at[-1], most) if spans_decades(at) else np.linspace(at[0], at[-1], most)
        at, values = grid, np.interp(grid, at, values)
    return np.concatenate([at, values])


def spans_decades(at: Vector) -> bool:
    """Tell whether places are spread evenly on a log scale and not on a linear one, as frequencies are."""
    low, middle, high = np.quantile(at, [0, 0.5, 1]).tolist()
    return bool(0 < 30 * low < high and abs(math.log(middle**2 / (low * high))) < math.log(high / low) / 3)


def series_of(measurements: Measurements) -> Iterator[tuple[Series, NDArray[np.intp]]]:
    """Yield each series that has a weight, with its entries in the order of their places."""
    entries: dict[Series, list[int]] = {}
    order = np.lexsort([measurements.at, measurements.column])
    if measurements.weight is not None:
        order = order[measurements.weight[order] > 0]
    labels = [""] * len(order) if measurements.label is None else measurements.label[order].tolist()
    for entry, column, label in zip(order.tolist(), measurements.column[order].tolist(), labels, strict=True):
        entries.setdefault((measurements.names[column], label), []).append(entry)
    for series, own in entries.items():
        yield series, np.array(own, dtype=np.intp)


@dataclass
class BestModel:
    """The model at the best fit. The ends of the band are NaN where there is no linear error.

    Attributes
    ----------
    measured
        The model at each measurement.
    own
        The model at its own rows, for the series that have any.
    """

    measured: Curve
    own: dict[Series, Curve] = field(default_factory=dict)

    def curve(self, series: Series, entries: NDArray[np.intp]) -> Curve:
        """Return a series through its own rows and through the places of these entries."""
        table = np.array([part[entries] for part in self.measured])
        if series in self.own:
            own = np.array(self.own[series])
            table = np.hstack([own, table[:, ~np.isin(table[0], own[0])]])
        return Curve(*table[:, np.argsort(table[0], kind="stable")])
