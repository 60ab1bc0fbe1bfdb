"""One scalar problem of the series."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mpiopt.results.outcome import Outcome
from mpiopt.search.core.request import Request
from mpiopt.search.core.sample import Array
from mpiopt.search.pareto.archive import Archive, Scale
from mpiopt.search.protocol import Search

UTOPIA = 0.05
"""How far the reference point lies below the best values seen, which may not be the best there are."""
AUGMENT = 1e-3
"""The weight of the plain sum, which tells a point of the front from one that only ties with it."""


def chebyshev(scale: Scale, weights: Array) -> Callable[[Array], float]:
    """Return max_i w_i (f_i - z_i) over the scaled objectives, augmented."""
    factors = weights.tolist()

    def scalarise(objectives: Array) -> float:
        scaled = scale(objectives).tolist()
        terms = [weight * (value + UTOPIA) for weight, value in zip(factors, scaled, strict=True)]
        return float(max(terms) + AUGMENT * sum(scaled))

    return scalarise


def spread_weights(count: int, number: int) -> Array:
    """Return the weights of a numbered direction from the reference point. The directions fill in evenly."""
    # The fractional parts of multiples of these steps have low discrepancy (a Kronecker sequence).
    root = 2.0
    for _ in range(30):
        root = (1 + root) ** (1 / count)
    cuts = np.sort((0.5 + number * root ** -np.arange(1.0, count)) % 1)
    direction = np.diff(cuts, prepend=0.0, append=1.0) + UTOPIA
    weights: Array = direction.min() / direction
    return weights


class Scalarised:
    """A search that sees each evaluation as one number. It is a member of a `Series`."""

    def __init__(self, search: Search, scalarise: Callable[[Array], float], archive: Archive) -> None:
        self.search = search
        self._scalarise, self._archive = scalarise, archive
        self._pending: set[bytes] = set()
        for row in range(len(archive)):
            self.add(row)

    def priority(self) -> float:
        """Rank the next point against those of the other scalar problems."""
        return -math.inf if self.search.converged else self.search.priority()

    def ask(self) -> Request | None:
        """Return the search's next point as a request."""
        if (proposal := self.search.ask()) is None:
            return None
        point, ticket = proposal
        request = Request(self._archive.grid.snap(np.array(point, dtype=float)), self.search.stage(ticket))
        self._pending.add(request.x.tobytes())
        return request.then(partial(self._tell, ticket))

    def add(self, row: int) -> None:
        """Take a row of the archive, unless the search is about to be told of that point."""
        x = self._archive.points[row]
        if x.tobytes() not in self._pending:
            self.search.add(x.tolist(), self._outcome(row))

    def _tell(self, ticket: Any, request: Request) -> None:
        self._pending.discard(request.x.tobytes())
        self.search.tell(ticket, self._outcome(self._archive.enter(request.x, request.outcome)))

    def _outcome(self, row: int) -> Outcome:
        outcome = self._archive.outcomes[row]
        if not outcome.objectives:
            return outcome
        value, equalities = self._scalarise(self._archive.objectives[row]), outcome.equalities
        return Outcome(value, outcome.constraints, equalities=equalities, tolerance=outcome.tolerance)
