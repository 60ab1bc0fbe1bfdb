"""How the scalar problems and the filling of gaps share the trials."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mpiopt.results.outcome import Outcome
from mpiopt.search.methods import METHODS, create_search
from mpiopt.search.pareto.archive import Archive, Array, Scale
from mpiopt.search.pareto.chebyshev import Scalarised, chebyshev, spread_weights
from mpiopt.search.pareto.gaps import Gaps
from mpiopt.search.protocol import Domain, Point, Search
from mpiopt.search.series import Series
from mpiopt.system.errors import InputError

ABLE = ("auto", "gsa", "pm", "ag", "agi", "al", "ali")
"""The methods that make full use of points which they did not propose."""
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


class Ticket(NamedTuple):
    """A pending point, the scalar problem that asked for it, and its own ticket. The design has neither."""

    x: Array
    owner: Scalarised | None
    inner: Any


class ParetoSearch(Search):
    """Barkalov and Strongin's series, over Chebyshev scalarisations that all see every evaluation.

    A space-filling design comes first, since a descent on one objective would see only one corner.
    A search cannot take back a value, so the scale and the weights hold for a generation of scalar problems,
    and the next generation starts from all the evaluations. The series finds the front and its ends, but
    spends many trials on each point of it, so `Gaps` gets the other trials to fill in between them.
    """

    def __init__(self, method: str, options: Mapping[str, object] | None, domain: Domain) -> None:
        if method in METHODS and method not in ABLE:
            raise InputError(
                f"method {method!r} cannot take several objectives: use one of {', '.join(ABLE)}."
            )
        if options and "lipschitz" in options:
            raise InputError("option lipschitz cannot go with several objectives: leave it out.")
        self._create = partial(create_search, method, options, domain)
        self._dimension = domain.dimension
        self._archive = Archive(domain)
        self._gaps = Gaps(self._archive, domain)
        self._asked = self._told = self._generation = 0
        self._scale: Scale | None = None
        self._renew_at = self._design_size = OPENING + domain.dimension
        self._design = [np.full(domain.dimension, 0.5)]
        self._polytope = domain.polytope
        # Until there is a scale, the first objective will do to find feasible points.
        self._members = [Scalarised(self._create(), lambda values: float(values[0]), self._archive)]
        self._series = Series(self._members)

    def ask(self) -> tuple[Point, Any] | None:
        if self.converged:
            return None
        archive = self._archive
        if not self._generation and self._told < self._design_size:
            x = self._design_point()
            self._asked += 1
            return x.tolist(), Ticket(x, None, None)
        # With a front there is always a gap to try, so an ask that changes anything returns a point.
        if archive.front.items and (len(archive) >= self._renew_at or self._all_converged(generation=False)):
            self._renew()
        proposal = None if self._generation and self._asked % TURNS else self._series.ask()
        if proposal:
            ticket = Ticket(archive.snap(np.array(proposal[0], dtype=float)), *proposal[1:])
        elif self._generation:
            x, attempt = self._gaps.ask()
            ticket = Ticket(x, None, attempt)
        else:
            return None
        self._asked += 1
        return ticket.x.tolist(), ticket

    def tell(self, ticket: Any, outcome: Outcome) -> None:
        x, owner, inner = ticket
        row = self._share(x, outcome, owner)
        if owner in self._members:
            owner.tell(inner, row)
        elif owner is None and inner is not None:
            self._gaps.tell(inner, row)
        self._review()

    def add(self, point: Point, outcome: Outcome) -> None:
        self._share(self._archive.snap(np.array(point, dtype=float)), outcome, None)
        self._review()

    def stage(self, ticket: Any) -> str:
        if ticket.owner is None:
            return "design" if ticket.inner is None else "gap"
        return str(ticket.owner.search.stage(ticket.inner))

    def priority(self) -> float:
        # Fronts have no common measure, so those of a series advance in step with their dimensions.
        return self._dimension / (self._asked + 1)

    def _design_point(self) -> Array:
        """Return the middle of the box, and then the points of one Latin hypercube after another."""
        if not self._design:
            rng, count = np.random.default_rng(self._asked), self._design_size - 1
            cells = np.argsort(rng.random((count, self._dimension)), axis=0)
            self._design = list((cells + rng.random(cells.shape)) / count)
        x = self._design.pop()
        return self._archive.snap(self._polytope.spread(x) if self._polytope else x)

    def _share(self, x: Array, outcome: Outcome, owner: Scalarised | None) -> int:
        self._told += 1
        row, new = self._archive.enter(x, outcome)
        for member in self._members if new else ():
            if member is not owner:
                member.add(row)
        return row

    def _review(self) -> None:
        for index in range(len(self._members)):
            self._series.refresh(index)
        if not self.converged and self._all_converged(generation=bool(self._archive.front.items)):
            self.converged = f"{self._members[0].search.converged.rstrip('.')}, in every scalar problem"

    def _all_converged(self, generation: bool) -> bool:
        """Tell whether the members are done, and are a true generation or else the opening search."""
        return bool(self._generation) == generation and all(it.search.converged for it in self._members)

    def _renew(self) -> None:
        archive = self._archive
        scale, self._renew_at = archive.scale(), int(GROWTH * len(archive))
        if len(archive) > SETTLED and self._scale and scale.resembles(self._scale):
            return
        self._scale = scale
        count, first = len(scale.span), INNER * self._generation
        weights = [*np.eye(count), *(spread_weights(count, first + i) for i in range(INNER))]
        self._members = [Scalarised(self._create(), chebyshev(scale, it), archive) for it in weights]
        self._series = Series(self._members)
        self._generation += 1
