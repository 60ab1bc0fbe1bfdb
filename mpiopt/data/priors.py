"""What is known of the variables beforehand, as further rows of a fit."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpiopt.box.space import Coordinates, Space
from mpiopt.results.vectors import Vector


class Prior(NamedTuple):
    """The row `weight * (the sum of the terms - value)`, whose variance is 1.

    Attributes
    ----------
    terms
        Each is a variable's position, its factor, and whether that multiplies its natural logarithm.
    side
        With -1 the row costs nothing while the sum is below the value, and with 1 while it is above.
    """

    name: str
    terms: tuple[tuple[int, float, bool], ...]
    value: float
    weight: float
    side: int = 0
    group: str = ""


class Priors:
    """Any number of priors, which are evaluated together."""

    def __init__(self, priors: Sequence[Prior] = ()) -> None:
        self.each = tuple(priors)
        terms = np.array([(row, *term) for row, prior in enumerate(priors) for term in prior.terms])
        rows, positions, self._factors, logs = terms.reshape(-1, 4).T
        self._rows, self._positions, self._logs = rows.astype(np.intp), positions.astype(np.intp), logs > 0
        numbers = np.array([(prior.value, prior.weight, prior.side) for prior in priors])
        self._values, self._weights, self._sides = numbers.reshape(-1, 3).T

    def __len__(self) -> int:
        return len(self.each)

    @classmethod
    def of_variables(cls, space: Space) -> "Priors":
        """Return the priors that the free variables were declared with."""
        priors = []
        for position, axis in enumerate(space.axes):
            if axis.prior and axis.low < axis.high:
                (centre, spread), log = axis.prior, axis.kind == "log"
                value, deviation = (math.log(centre), math.log(spread)) if log else (centre, spread)
                priors.append(Prior(axis.name, ((position, 1.0, log),), value, 1 / deviation))
        return cls(priors)

    def rows(self, x: Coordinates) -> Vector:
        """Return each prior's row at a point."""
        terms = np.asarray(x, dtype=float)[self._positions]
        terms[self._logs] = np.log(terms[self._logs])
        rows = self._weights * (np.bincount(self._rows, self._factors * terms, len(self)) - self._values)
        return np.asarray(np.where(rows * self._sides > 0, 0.0, rows))

    def slopes(self, x: Coordinates) -> Vector:
        """Return the rows' derivatives, with a column for each variable."""
        slopes, at = np.zeros((len(self), len(x))), np.asarray(x, dtype=float)[self._positions]
        np.add.at(slopes, (self._rows, self._positions), self._factors / np.where(self._logs, at, 1.0))
        slopes *= np.where((self._sides != 0) & (self.rows(x) == 0), 0.0, self._weights)[:, None]
        return slopes

    def to_json(self) -> list[Any]:
        """Return the priors as JSON data."""
        return [[prior.name, list(map(list, prior.terms)), *prior[2:]] for prior in self.each]

    @classmethod
    def from_json(cls, entries: Any, space: Space) -> "Priors":
        """Invert `to_json`. Raise ValueError, TypeError or IndexError if the data are damaged."""
        priors = []
        for name, given, value, weight, side, group in entries:
            terms = tuple((int(position), float(factor), bool(log)) for position, factor, log in given)
            if any(position < 0 or (space.axes[position].low <= 0 and log) for position, _, log in terms):
                raise ValueError("a prior in it does not suit its variable")
            priors.append(Prior(str(name), terms, float(value), float(weight), int(side), str(group)))
        return cls(priors)
