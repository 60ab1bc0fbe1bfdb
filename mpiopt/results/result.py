"""How a search ended, and the result that the user gets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpiopt.box.space import Coordinates, Space
from mpiopt.results.analysis import Analysis, analysis_fields
from mpiopt.results.caveats import near_bounds
from mpiopt.results.descents import Descents
from mpiopt.results.history import History
from mpiopt.results.measurements import FitRows, Vector, fit_rows
from mpiopt.results.outcome import Outcome
from mpiopt.results.phi import Phi
from mpiopt.results.scatter import Scatter, scatter_fields
from mpiopt.results.standing import Standing
from mpiopt.results.uncertainty import Covariance, Uncertainty, uncertainty_fields


class Status(IntEnum):
    """What ended a search."""

    CONVERGED = 0
    """`confirmations`, a fit's own stop rule, or a method's `eps`."""
    TARGET = 1
    MAX_EVALS = 2
    MAX_TIME = 3
    CALLBACK = 4
    EXHAUSTED = 5
    """Every point of a discrete space has been evaluated."""
    INTERRUPTED = 6
    """A signal, or the end of the batch job."""
    FAILED = 7
    """The first evaluations all raised, crashed or timed out."""
    RUNNING = 8
    """Nothing yet."""


class Ending(NamedTuple):
    """A status, with the sentence that explains it."""

    status: Status
    message: str


class Minimum(NamedTuple):
    """A local minimum."""

    x: Any
    fun: float


Evaluated = tuple[Coordinates, Outcome]


@dataclass
class Summary:
    """A result in plain numbers, which can go to another rank whatever the user's choices are made of.

    `best` holds the best point, or the least violating one, or with several objectives the non-dominated
    ones. It is empty if every evaluation failed.
    """

    name: str
    ending: Ending
    best: list[Evaluated]
    minima: list[tuple[Coordinates, float]]
    history: History
    nfail: int
    lower_bound: float | None
    utilization: float
    pareto: bool
    folder: Path | None = None
    """Where a command made its best evaluation."""
    folders: Sequence[tuple[str, Path]] = ()
    """In place of that, the folder of each experiment."""
    noisy: bool = False
    fun_stderr: float = math.nan
    notices: Sequence[str] = ()
    """Sentences on changes to the problem, checks and outages."""
    uncertainty: Uncertainty | None = None
    """The errors of a fit; None for any other problem."""
    scatter: Scatter | None = None
    """What the residuals of a fit say of its noise."""
    covariance: Covariance | None = None
    """What the errors were computed from, for the journal."""
    descents: Descents | None = None
    constraints: Sequence[Standing] = ()
    """The inequalities at the best point."""
    active: Sequence[str] = ()
    """The names of those that bind."""
    listed: History | None = None
    """If the run was given a list of points, a row for each."""
    analysis: Analysis = field(default_factory=Analysis)
    phi: Phi | None = None

    def reported(self, outcome: Outcome) -> float:
        """Return the value that the best outcome is shown with, which leaves out any regularisation."""
        return self.phi.measured if self.phi and self.phi.regularising else outcome.value

    @property
    def feasible(self) -> bool:
        """Whether a feasible finite point was found."""
        return bool(self.best) and self.best[0][1].feasible

    @property
    def success(self) -> bool:
        """Whether there is an answer, and a stop rule of the caller's ended the search."""
        return self.feasible and self.ending.status < Status.INTERRUPTED

    @property
    def at_bounds(self) -> list[int]:
        """The positions of the variables that have ended on a bound."""
        if self.pareto or not self.best:
            return []
        return sorted({it.variable for it in near_bounds(self.history, self.best[0][0]) if it.reached})

    @property
    def rivals(self) -> list[tuple[Coordinates, float]]:
        """The other minima of a fit that the data cannot rule out."""
        return self.uncertainty.rivals if self.uncertainty else []

    @property
    def residuals(self) -> Vector | None:
        """The weighted residuals at the best point of a fit, unless only its value is known."""
        return self.best[0][1].residuals if self.best else None

    @property
    def fit(self) -> FitRows | None:
        """The measured and modelled values behind `residuals`."""
        outputs = self.best[0][1].outputs if self.best else None
        return fit_rows(self.history._measurements, self.residuals, outputs)

    @property
    def recorded(self) -> Any:
        """The outputs recorded at the best point, or with several objectives a list of those at each."""
        outputs = [dict(outcome.recorded) for _, outcome in self.best]
        return outputs if self.pareto else next(iter(outputs), {}) | self.analysis.predicted

    @property
    def message(self) -> str:
        """Why the search ended, what the answer and its intervals lack, and the notices."""
        verdict, more = self._verdict(), [*self.analysis.sentences(), *self.notices]
        return " ".join([f"{verdict.removesuffix('.')}.", *more]) if more else verdict

    def _undecided(self) -> int:
        """Count the points whose last evaluation lacks a constraint."""
        last = {point.tobytes(): row for row, point in enumerate(self.history.x)}
        return sum(
            row in self.history._details and self.history._details[row].undecided for row in last.values()
        )

    def _verdict(self) -> str:
        message = self.ending.message
        if not self.feasible and (undecided := self._undecided()):
            message += f" At {undecided} points not every constraint is known, so they are not feasible."
        if self.best and not self.feasible:
            worst = self.best[0][1].violation
            return f"{message} No feasible point was found; x is the least violating one, by {worst:.6g}."
        if not self.best and self.nfail and self.ending.status is not Status.FAILED:
            first = self.history.message[0].partition("\n")[0]
            return f"{message} Every evaluation failed, the first with: {first}"
        if self.noisy and self.feasible and math.isnan(self.fun_stderr):
            return (
                f"{message} No point has been repeated yet, so the best value is one draw, and may be luck."
            )
        return message


def optimize_result(**fields: Any) -> Any:
    """Make a `scipy.optimize.OptimizeResult`. SciPy loads here, after a worker rank has done its work."""
    from mpiopt.results.printable_result import Result

    return Result(**fields)


def answer(best: list[Evaluated], space: Space, pareto: bool) -> tuple[Any, Any]:
    """Return `x` and `fun` of a result."""
    if pareto:
        points = [space.present(x) for x, _ in best]
        front = np.array(points, dtype=object) if space.named else np.reshape(points, (-1, len(space.axes)))
        width = len(best[0][1].objectives) if best else 0
        return front, np.array([outcome.objectives for _, outcome in best]).reshape(len(best), width)
    if best:
        return space.present(best[0][0]), best[0][1].value
    unknown = dict.fromkeys(space.names, math.nan) if space.named else np.full(len(space.axes), math.nan)
    return unknown, math.nan


def make_result(summary: Summary, space: Space) -> Any:
    """Turn a summary into what `minimize` returns."""
    x, fun = answer(summary.best, space, summary.pareto)
    return optimize_result(
        x=x,
        fun=fun,
        fun_stderr=summary.fun_stderr,
        success=summary.success,
        status=summary.ending.status,
        message=summary.message,
        nfev=len(summary.history),
        nit=len(summary.history),
        nfail=summary.nfail,
        history=summary.history,
        minima=[Minimum(space.present(point), value) for point, value in summary.minima],
        descents=summary.descents,
        lower_bound=summary.lower_bound,
        utilization=summary.utilization,
        name=summary.name,
        notices=list(summary.notices),
        recorded=summary.recorded,
        residuals=None if summary.residuals is None else summary.residuals.copy(),
        active=list(summary.active),
        at_bounds=space.identify(summary.at_bounds),
        rivals=[Minimum(space.present(point), value) for point, value in summary.rivals],
        **uncertainty_fields(summary.uncertainty, space),
        **scatter_fields(summary.scatter),
        **analysis_fields(summary.analysis, summary.recorded, space),
        jacobian=summary.analysis.jacobian,
    )
