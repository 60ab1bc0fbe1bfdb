"""A problem as the user states it, and the checked task that it becomes."""

import math
import os
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from mpiopt.box.space import Coordinates, Space
from mpiopt.box.variables import is_number
from mpiopt.job.comparison import make_comparison
from mpiopt.job.equalities import DEFAULT_TOLERANCE
from mpiopt.job.objective import Objective
from mpiopt.results.measurements import Measurements
from mpiopt.system.errors import InputError

EVALS_PER_VARIABLE = 1000


@dataclass(frozen=True)
class Problem:
    """One problem of a series. The fields mean what the arguments of `minimize` do.

    `name` identifies the problem in results and in the journal; the default is its number, from 1.
    """

    fun: Callable[..., Any]
    bounds: Any
    args: Any = ()
    name: str | None = None
    target: float | None = None
    _: KW_ONLY
    constraints: Any = ()
    equalities: Any = ()
    equality_tolerance: float = DEFAULT_TOLERANCE
    jac: Any = None
    x0: Any = None
    known: Any = None
    noisy: bool = False
    residuals: bool = False
    observed: Any = None
    sigma: Any = None


@dataclass(frozen=True)
class Task:
    """A checked problem. `known` is as given, because only the master reads it."""

    name: str
    objective: Objective
    target: float | None = None
    maximize: bool = False
    x0: Coordinates | None = None
    known: Any = None
    noisy: bool = False
    first_trial: int = 1
    """The number of the first trial, which is another when an earlier run's trial is made again."""

    @property
    def space(self) -> Space:
        """The variables."""
        return self.objective.space

    @property
    def measurements(self) -> Measurements | None:
        """What the objective's values are compared with, if anything."""
        return self.objective.comparison.measurements if self.objective.comparison else None

    @property
    def default_budget(self) -> int:
        """The evaluations that this problem gets in a run with no `max_evals`."""
        return EVALS_PER_VARIABLE * len(self.space.axes)

    @property
    def subject(self) -> str:
        """The start of a message about this problem, which names it if it is one of a series."""
        return f"problem {self.name!r}: " if self.name else ""


def make_task(
    problem: Problem,
    name: str = "",
    *,
    maximize: bool = False,
    constants: Mapping[str, Any] | None = None,
    pareto: bool = False,
    who: str = "the objective",
) -> Task:
    """Check a problem. The name is empty for a problem that is not part of a series."""
    try:
        space = Space(problem.bounds)
        objective = Objective(
            problem.fun,
            space,
            who=who,
            args=problem.args,
            constraints=problem.constraints,
            equalities=problem.equalities,
            equality_tolerance=problem.equality_tolerance,
            jac=problem.jac,
            constants=constants,
            pareto=pareto,
            comparison=make_comparison(problem.residuals, problem.observed, problem.sigma),
        )
        if objective.comparison and (maximize or pareto):
            other = "maximize" if maximize else "several objectives"
            raise InputError(f"a fit minimises one sum of squares, which cannot go with {other}.")
        objective.problem_name = name
        if problem.target is not None and not (is_number(problem.target) and not math.isnan(problem.target)):
            raise InputError(f"target must be a number, not {reprlib.repr(problem.target)}.")
        if pareto and problem.target is not None:
            raise InputError("target needs a single objective; limit the run by max_evals or max_time.")
        if problem.noisy not in (True, False):
            raise InputError(f"noisy must be true or false, not {reprlib.repr(problem.noisy)}.")
        if pareto and problem.noisy:
            raise InputError("noisy needs a single objective; average each evaluation's objectives yourself.")
        known = os.fspath(problem.known) if isinstance(problem.known, os.PathLike) else problem.known
        target = None if problem.target is None else float(problem.target)
        x0 = start_point(problem.x0, space)
        if x0 is not None and (unmet := objective.equalities.unmet(x0, space)):
            raise InputError(f"x0: {unmet} there, and a linear equality must hold at every trial.")
        return Task(name, objective, target, maximize, x0, known, bool(problem.noisy))
    except InputError as error:
        raise InputError(f"problem {name!r}: {error}" if name else str(error)) from None


def make_series(problems: Any, target: float | None = None) -> list[Task]:
    """Check the problems of a series; `target` is for those that have none."""
    if isinstance(problems, Problem) or not hasattr(problems, "__iter__"):
        raise InputError(f"a series is a list of mpiopt.Problem, not {reprlib.repr(problems)}.")
    tasks = []
    for number, problem in enumerate(problems, start=1):
        if not isinstance(problem, Problem):
            raise InputError(
                f"entry {number} of the series is {reprlib.repr(problem)}, not an mpiopt.Problem."
            )
        if problem.target is None and target is not None:
            problem = Problem(**{**vars(problem), "target": target})
        tasks.append(make_task(problem, str(number if problem.name in (None, "") else problem.name)))
    return tasks


def start_point(x0: Any, space: Space) -> Coordinates | None:
    """Check x0, and return its coordinates."""
    if x0 is None:
        return None
    try:
        x = space.coordinates(x0)
    except InputError as error:
        raise InputError(f"x0: {error}") from None
    if x is None:
        raise InputError(f"x0: {space.why_outside(x0)}.")
    return x
