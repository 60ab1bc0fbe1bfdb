"""A problem as the user states it, and the checked task that it becomes."""

import math
import os
import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from mpiopt.box.space import Coordinates, Space
from mpiopt.box.variables import is_number
from mpiopt.data.comparison import make_comparison
from mpiopt.data.likelihood import Likelihood, make_likelihood, plain_likelihood
from mpiopt.job.amounts import count
from mpiopt.job.constraints.equalities import DEFAULT_TOLERANCE, parse_equalities
from mpiopt.job.constraints.inequalities import listed, parse_constraints
from mpiopt.job.constraints.limits import NO_LIMITS, Limits
from mpiopt.job.experiments import Experiments, flattened
from mpiopt.job.intervals import CONFIDENCE, check_confidence, interval_names
from mpiopt.job.judge import Judge
from mpiopt.job.objective import Objective
from mpiopt.results.measurements import Measurements
from mpiopt.results.trial import Part
from mpiopt.system.errors import InputError, expect, prefixed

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
    confirmations: int | None = None
    intervals: Any = None
    confidence: float | None = None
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
    estimate_sigma: bool | None = None
    loss: str | None = None
    censored: Any = None
    experiments: Any = None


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
    confirmations: int | None = None
    likelihood: Likelihood | None = None
    """None if the problem is no fit."""
    intervals: tuple[str, ...] = ()
    """The variables and recorded outputs that get a profile interval."""
    confidence: float = CONFIDENCE
    title: str = ""
    model: str = ""
    """What a problem file calls the objective. Like the title, it is only shown."""
    experiments: Mapping[Part, "Task"] = field(default_factory=dict)
    """A task for each experiment. The workers then call their objectives, and never this one."""
    experiment: str = ""
    """The name, if this is one of those."""
    limits: Limits = NO_LIMITS
    points: tuple[Coordinates, ...] | None = None
    """If given, these are evaluated and nothing is searched for."""

    def part_named(self, name: str | None) -> Part | None:
        """Return the experiment of this name, if there is one."""
        return next((part for part in self.experiments if part.name == name), None)

    def of(self, part: Part | None) -> "Task":
        """Return the task that a trial with this part is evaluated by."""
        return self.experiments[part] if part else self

    def with_intervals(self, intervals: Any, confidence: Any) -> "Task":
        """Return the task with the intervals that the user asks for."""
        if (names := interval_names(intervals, self.space)) and self.likelihood is None:
            raise InputError(
                "intervals need a fit: give the measurements as `observed`, or return residuals."
            )
        return replace(self, intervals=names, confidence=check_confidence(confidence))

    @property
    def judge(self) -> Judge:
        """What the master makes of raw outcomes."""
        return Judge(self.likelihood, self.objective.equalities.tolerance, self.limits or None)

    @property
    def constrained(self) -> bool:
        """Whether judged outcomes have the values of inequalities or equalities."""
        return self.objective.constrained or bool(self.limits)

    @property
    def space(self) -> Space:
        """The variables."""
        return self.objective.space

    @property
    def measurements(self) -> Measurements | None:
        """What the objective's values are compared with, if anything."""
        return self.likelihood.measurements if self.likelihood else None

    @property
    def evaluated(self) -> Iterable["Task"]:
        """The tasks whose objectives the workers call: its experiments, or else itself."""
        return self.experiments.values() or [self]

    @property
    def default_budget(self) -> int:
        """The evaluations that this problem gets in a run with no `max_evals`."""
        return EVALS_PER_VARIABLE * sum(len(task.space.axes) for task in self.evaluated)

    @property
    def subject(self) -> str:
        """The start of a message about this problem, which names it if it is one of a series."""
        problem = f"problem {self.name!r}: " if self.name else ""
        return f"{problem}experiment {self.experiment!r}: " if self.experiment else problem


def make_task(
    problem: Problem,
    name: str = "",
    *,
    maximize: bool = False,
    constants: Mapping[str, Any] | None = None,
    pareto: bool = False,
    who: str = "the objective",
    folder: str | None = None,
) -> Task:
    """Check a problem. The name is empty for a problem that is not part of a series."""
    with prefixed(f"problem {name!r}: " if name else ""):
        experiments = None
        if problem.experiments is not None:
            experiments = _experiments(problem)
            fun = problem.experiments[0].fun if problem.fun is None else problem.fun
            problem = replace(problem, fun=fun, bounds=experiments.bounds, x0=flattened(problem.x0))
        space = Space(problem.bounds)
        data = problem.residuals, problem.observed, problem.sigma, problem.censored
        objective = _objective(
            problem,
            space,
            constants or {},
            comparison=experiments.comparison if experiments else make_comparison(*data),
            pareto=pareto,
            who=who,
            problem_name=name,
            folder=folder,
        )
        limits = _limits(problem, objective, experiments)
        objective, parts = experiments.split(objective) if experiments else (objective, [])
        if objective.comparison and (maximize or pareto):
            other = "maximize" if maximize else "several objectives"
            raise InputError(f"a fit minimises one sum of squares, which cannot go with {other}.")
        if (target := check_target(problem.target)) is not None and pareto:
            raise InputError("target needs a single objective; limit the run by max_evals or max_time.")
        expect("noisy", problem.noisy, problem.noisy in (True, False), "true or false")
        if pareto and problem.noisy:
            raise InputError("noisy needs a single objective; average each evaluation's objectives yourself.")
        x0 = start_point(problem.x0, space)
        if x0 is not None and (unmet := objective.equalities.unmet(x0, space)):
            raise InputError(f"x0: {unmet} there, and a linear equality must hold at every trial.")
        task = Task(
            name,
            objective,
            target,
            maximize,
            x0,
            known=os.fspath(problem.known) if isinstance(problem.known, os.PathLike) else problem.known,
            noisy=bool(problem.noisy),
            confirmations=check_confirmations(problem.confirmations),
            likelihood=make_likelihood(objective.comparison, space, problem.estimate_sigma, problem.loss),
            experiments={part: _own_task(name, part, own) for part, own in parts},
            limits=limits,
        )
        return task.with_intervals(problem.intervals, problem.confidence)


def _experiments(problem: Problem) -> Experiments:
    if problem.censored is not None:
        raise InputError("with experiments, give censored to each Experiment, and not to the problem.")
    return Experiments(
        problem.experiments, problem.bounds, problem.residuals, problem.observed, problem.sigma
    )


def _objective(problem: Problem, space: Space, constants: Mapping[str, Any], **fields: Any) -> Objective:
    """Check what an evaluation calls. `fields` are those of `Objective` that need no parsing."""
    jac, constraints = problem.jac, problem.constraints
    expect(fields["who"], problem.fun, callable(problem.fun), "a function")
    if not (jac is None or isinstance(jac, bool) or callable(jac)):
        raise InputError(f"jac must be a function, or True if fun returns it too; not {reprlib.repr(jac)}.")
    checks, returned = parse_constraints(constraints, space)
    equalities = parse_equalities(
        problem.equalities, problem.equality_tolerance, constraints, space, constants
    )
    objective = Objective(
        problem.fun,
        space,
        args=problem.args if isinstance(problem.args, tuple) else (problem.args,),
        constants=dict(constants),
        checks=checks,
        returned=returned,
        equalities=equalities,
        jac=None if jac is False else jac,
        **fields,
    )
    if jac is True and (objective.added or objective.pareto):
        raise InputError("jac=True cannot go with other values from the same call; pass jac as a function.")
    if objective.comparison and objective.jac is not None:
        raise InputError("jac is the gradient of one value; leave it out of a fit, which needs none.")
    return objective


def _limits(problem: Problem, objective: Objective, experiments: Experiments | None) -> Limits:
    formulas = [given for given in listed(problem.constraints) if isinstance(given, str)]
    constants = objective.constants | (experiments.constants if experiments else {})
    for given in objective.args if hasattr(objective.fun, "_fingerprint") else ():  # a command's constants
        constants |= given if isinstance(given, Mapping) else {}
    functions, runs = [check.name for check in objective.checks], experiments.fitted if experiments else 1
    return Limits(objective.space, formulas, constants, functions, objective.returned, runs)


def _own_task(name: str, part: Part, objective: Objective) -> Task:
    likelihood = plain_likelihood(objective.comparison) if objective.comparison else None
    return Task(name, objective, likelihood=likelihood, experiment=part.name)


def make_series(problems: Any, **defaults: Any) -> list[Task]:
    """Check the problems of a series; each of the `defaults` is for those that leave that field None."""
    if isinstance(problems, Problem) or not hasattr(problems, "__iter__"):
        raise InputError(f"a series is a list of mpiopt.Problem, not {reprlib.repr(problems)}.")
    tasks = []
    for number, problem in enumerate(problems, start=1):
        if not isinstance(problem, Problem):
            raise InputError(
                f"entry {number} of the series is {reprlib.repr(problem)}, not an mpiopt.Problem."
            )
        problem = replace(
            problem, **{key: defaults[key] for key in defaults if getattr(problem, key) is None}
        )
        tasks.append(make_task(problem, str(number if problem.name in (None, "") else problem.name)))
    return tasks


def check_confirmations(given: Any) -> int | None:
    """Check the number of descents that must end at the best minimum."""
    return None if given is None else count("confirmations", given)


def check_target(given: Any) -> float | None:
    """Check the value at which a search stops."""
    expect("target", given, given is None or (is_number(given) and not math.isnan(given)), "a number")
    return None if given is None else float(given)


def start_point(x0: Any, space: Space) -> Coordinates | None:
    """Check x0, and return its coordinates."""
    if x0 is None:
        return None
    with prefixed("x0: "):
        x = space.coordinates(x0)
    if x is None:
        raise InputError(f"x0: {space.why_outside(x0)}.")
    return x
