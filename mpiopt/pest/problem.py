"""A case as an ordinary problem, and how it runs unless the user says otherwise."""

import contextlib
import math
import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpiopt.box.variables import Real
from mpiopt.data.comparison import Comparison
from mpiopt.data.priors import Prior, Priors
from mpiopt.data.regularisation import Regularisation
from mpiopt.job.problem import Problem, Task
from mpiopt.job.settings import Settings
from mpiopt.journal.reader import read_journal
from mpiopt.pest.case import Case, read_case
from mpiopt.pest.model import Model
from mpiopt.pest.observations import Observation
from mpiopt.results.measurements import MAX_RESIDUALS, Measurements
from mpiopt.system.errors import InputError
from mpiopt.system.text import printable

MOST_REMARKS = 10
NARROWEST_TARGET = 1.001
"""PHIMACCEPT is at least this many times PHIMLIM, since no search meets a single value."""


def is_control_file(path: Path) -> bool:
    """Tell a PEST control file by its name."""
    return path.suffix.lower() == ".pst"


def case_problem(path: Path, folder: Path, keys: dict[str, Any]) -> Problem:
    """Read a case, and warn of what is unused. `keys` are those of `Model`, with paths from `folder`."""
    case = read_case(path)
    model = Model(case, folder, **keys)
    variables = [parameter for parameter in case.parameters.values() if parameter.adjustable]
    if not case.runs_once and not variables:
        first = next(iter(case.parameters.values()))
        raise first.line.error("no parameter is adjustable. To run the model once, set NOPTMAX to 0.")
    if not case.runs_once and not any(row.weight for row in case.observations + case.prior):
        line = case.observations[0].line
        raise line.error("no observation has a weight above zero. To run the model once, set NOPTMAX to 0.")
    if len(case.observations) > MAX_RESIDUALS:
        raise case.observations[MAX_RESIDUALS].line.error(
            f"a fit takes at most {MAX_RESIDUALS:,} observations."
        )
    for remark in case.remarks + model.fields.remarks[:MOST_REMARKS]:
        warnings.warn(printable(f"{path}: {remark}"), stacklevel=1)
    bounds = {each.name: Real(each.low, each.high, log=each.transform == "log") for each in variables}
    start = {each.name: each.start for each in variables}
    if not variables:  # a problem needs one variable, which may be fixed
        start = {name: each.start for name, each in list(case.parameters.items())[:1]}
        bounds = {name: Real(value, value) for name, value in start.items()}
    comparison = Comparison()
    comparison.measurements = _measurements(case)
    return Problem(model, bounds, x0=start, observed=comparison)


def with_case_likelihood(task: Task) -> Task:
    """Give the task of a case its prior information, inequalities and regularisation."""
    if not (isinstance(model := task.objective.fun, Model) and task.likelihood):
        return task
    case, positions = model.case, {name: position for position, name in enumerate(task.space.names)}
    priors = [_prior(case, equation, positions) for equation in case.prior if equation.weight]
    regularisation = None
    if target := case.target:
        groups = tuple(dict.fromkeys(row.group for row in case.observations + case.prior if row.regularises))
        high = max(target.phimaccept, target.phimlim * NARROWEST_TARGET)
        regularisation = Regularisation(
            groups, target.wfinit, target.wfmin, target.wfmax, target.phimlim, high
        )
    likelihood = replace(
        task.likelihood,
        priors=Priors(priors),
        one_sided=True,
        regularisation=regularisation,
        forecasts=model.forecasts,
    )
    return replace(task, likelihood=likelihood, model=case.path.name)


def with_case_defaults(task: Task, settings: Settings) -> tuple[Task, Settings]:
    """Unless a stop rule is given, let a case run its model once, or make one descent from its start."""
    model, journal = task.objective.fun, settings.journal
    if not isinstance(model, Model) or task.confirmations or settings.max_evals:
        return task, settings
    if not model.case.runs_once:
        return replace(task, confirmations=1 if settings.method == "auto" else None), settings
    remark = "NOPTMAX is 0, so the model runs once"
    if journal and not settings.fresh and _holds_a_search(journal):
        remark, journal = f"{remark}, and {journal} is left as it is", None
    warnings.warn(printable(f"{model.case.path}: {remark}."), stacklevel=1)
    once = replace(settings, max_evals=1, journal=journal, fresh=journal is not None, keep_values=False)
    return replace(task, known=None), once


def _holds_a_search(journal: str | os.PathLike[str]) -> bool:
    with contextlib.suppress(InputError):
        return sum(len(record.results) for record in read_journal(journal).current) > 1
    return os.path.lexists(journal)


def _prior(case: Case, equation: Observation, positions: dict[str, int]) -> Prior:
    terms = []
    for name, factor in (equation.factors or {}).items():
        is_log = case.parameters[name].transform == "log"
        terms.append((positions[name], factor / math.log(10) if is_log else factor, is_log))
    return Prior(equation.name, tuple(terms), equation.value, equation.weight, equation.side, equation.group)


def _measurements(case: Case) -> Measurements:
    rows = case.observations
    sides = np.array([row.side for row in rows], dtype=np.int64)
    groups = {name: position for position, name in enumerate(dict.fromkeys(row.group for row in rows))}
    return Measurements(
        names=tuple(groups),
        column=np.array([groups[row.group] for row in rows], dtype=np.int64),
        at=np.arange(1.0, len(rows) + 1),
        values=np.array([row.value for row in rows]),
        left_out=(0,) * len(groups),
        sigma=np.ones(len(rows)),  # the weights are absolute
        weight=np.array([row.weight for row in rows]),
        censored=sides if sides.any() else None,
        label=np.array([row.name for row in rows], dtype=object),
        file=np.array([row.line.path.name for row in rows], dtype=object),
        line=np.array([row.line.number for row in rows], dtype=np.int64),
        grouped=True,
    )
