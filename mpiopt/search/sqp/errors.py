"""The standard errors of a fit with nonlinear equalities, measured at its best point."""

from dataclasses import replace

from mpiopt.results.outcome import Outcome
from mpiopt.results.uncertainty import Covariance
from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.sample import Array
from mpiopt.search.fit.covariance import measure_covariance
from mpiopt.search.fit.differences import Noise
from mpiopt.search.fit.jacobian import Jacobian
from mpiopt.search.fit.request import Request, Routine


class ErrorProbes:
    """Hands out the differences that the least-squares search would make, and takes their outcomes."""

    def __init__(self, grid: Grid, x: Array, outcome: Outcome, sigma_known: bool) -> None:
        self.covariance: Covariance | None = None
        self._needed: list[Request] = []
        centre = Request(x, "")
        _record(centre, outcome)
        self._routine = self._measure(grid, centre, len(outcome.equalities), sigma_known)
        self._advance()

    def ask(self) -> Request | None:
        """Return the next point, or None while waiting and once the covariance is known."""
        request = next((it for it in self._needed if not it.sent), None)
        if request:
            request.sent = True
        return request

    def tell(self, request: Request, outcome: Outcome) -> None:
        """Take the outcome for a request."""
        _record(request, outcome)
        self._advance()

    def _advance(self) -> None:
        while all(it.done for it in self._needed) and (needed := next(self._routine, None)) is not None:
            self._needed = needed

    def _measure(self, grid: Grid, centre: Request, equalities: int, sigma_known: bool) -> Routine[None]:
        if centre.usable:
            noise = Noise(grid)
            jacobian = Jacobian(grid, noise, centre, grid.ordered)
            yield from jacobian.measure(centre, jacobian.probes(centre.x, centre))
            self.covariance = yield from measure_covariance(
                grid, noise, centre, jacobian, sigma_known, equalities
            )


def _record(request: Request, outcome: Outcome) -> None:
    request.record(replace(outcome, constraints=outcome.constraints + outcome.equalities, equalities=()))
