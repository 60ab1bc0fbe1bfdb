"""How the scalar problems and the filling of gaps share the trials."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from mpiopt.results.outcome import Outcome
from mpiopt.search.core.request import Request
from mpiopt.search.core.sample import Array
from mpiopt.search.core.schedule import RequestSearch
from mpiopt.search.methods import create_search
from mpiopt.search.pareto.archive import Archive, Scale
from mpiopt.search.pareto.chebyshev import Scalarised, chebyshev, spread_weights
from mpiopt.search.pareto.gaps import Gaps
from mpiopt.search.protocol import Domain, Point
from mpiopt.search.series import Series

OPENING = 12
"""The design that sets the first scale has this many points, plus one per variable for a linear model."""
GROWTH = 2.0
"""The scalar problems are set anew whenever the evaluations have grown by this factor."""
SETTLED = 1500
"""Past so many evaluations, that holds up the master too long to be done unless the scale has moved."""
INNER = 2
"""The scalar problems besides one for each objective."""
TURNS = 2
"""The series gets one trial in so many."""


class ParetoSearch(RequestSearch):
    """Barkalov and Strongin's series, over Chebyshev scalarisations that all see every evaluation.

    A space-filling design comes first, since a descent on one objective would see only one corner.
    A search cannot take back a value, so the scale and the weights hold for a generation of scalar problems,
    and the next generation starts from all the evaluations. The series finds the front and its ends, but
    spends many trials on each point of it, so `Gaps` gets the other trials to fill in between them.
    """

    def __init__(self, method: str, options: Mapping[str, object] | None, domain: Domain) -> None:
        self._create = partial(create_search, method, options, domain)
        self._dimension = domain.dimension
        self._archive = Archive(domain)
        self._gaps = Gaps(self._archive, domain)
        self._asked = self._told = self._generation = 0
        self._scale: Scale | None = None
        self._renew_at = self._design_size = OPENING + domain.dimension
        self._design = [np.full(domain.dimension, 0.5)]
        # Until there is a scale, the first objective will do to find feasible points.
        self._members = [Scalarised(self._create(), lambda values: float(values[0]), self._archive)]
        self._series = Series(self._members)

    def next_request(self) -> Request | None:
        if self.converged:
            return None
        request: Request | None
        if not self._generation and self._told < self._design_size:
            request = Request(self._design_point(), "design")
        else:
            # With a front there is always a gap to try, so an ask that changes anything returns a point.
            due = len(self._archive) >= self._renew_at or self._all_converged(generation=False)
            if due and self._archive.front.items:
                self._renew()
            request = None if self._generation and self._asked % TURNS else self._series.ask()
            request = request or (self._gaps.ask() if self._generation else None)
        self._asked += request is not None
        return request

    def tell(self, ticket: Request, outcome: Outcome) -> None:
        self._share(ticket.x, outcome)
        super().tell(ticket, outcome)
        self._review()

    def add(self, point: Point, outcome: Outcome) -> None:
        self._share(self._archive.grid.snap(np.array(point, dtype=float)), outcome)
        self._review()

    def priority(self) -> float:
        # Fronts have no common measure, so those of a series advance in step with their dimensions.
        return self._dimension / (self._asked + 1)

    def _design_point(self) -> Array:
        """Return the middle of the box, and then the points of one Latin hypercube after another."""
        if not self._design:
            rng, count = np.random.default_rng(self._asked), self._design_size - 1
            cells = np.argsort(rng.random((count, self._dimension)), axis=0)
            self._design = list((cells + rng.random(cells.shape)) / count)
        return self._archive.grid.scatter(self._design.pop())

    def _share(self, x: Array, outcome: Outcome) -> None:
        self._told += 1
        if x not in self._archive:
            row = self._archive.enter(x, outcome)
            for member in self._members:
                member.add(row)

    def _review(self) -> None:
        for index in range(len(self._members)):
            self._series.refresh(index)
        if not self.converged and self._all_converged(generation=bool(self._archive.front.items)):
            self.converged = f"{self._members[0].search.converged.rstrip('.')}, in every scalar problem"

    def _all_converged(self, generation: bool) -> bool:
        """Tell whether the members are done, and are a true generation or else the opening search."""
        return bool(self._generation) == generation and all(
            member.search.converged for member in self._members
        )

    def _renew(self) -> None:
        archive = self._archive
        scale, self._renew_at = archive.scale(), int(GROWTH * len(archive))
        if len(archive) > SETTLED and self._scale and scale.resembles(self._scale):
            return
        self._scale = scale
        count, first = len(scale.span), INNER * self._generation
        weights = [*np.eye(count), *(spread_weights(count, first + i) for i in range(INNER))]
        self._members = [Scalarised(self._create(), chebyshev(scale, row), archive) for row in weights]
        self._series = Series(self._members)
        self._generation += 1
