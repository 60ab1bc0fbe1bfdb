"""Warnings of arguments that can have no effect on a run. `search/methods.py` judges a method's options."""

import warnings
from collections.abc import Sequence

from mpiopt.job.constraints.equalities import DEFAULT_TOLERANCE
from mpiopt.job.intervals import CONFIDENCE
from mpiopt.job.settings import Settings
from mpiopt.solver.solver import Solver


def warn_of_unused_arguments(solvers: Sequence[Solver], settings: Settings) -> None:
    """Warn once of each argument that was given, and that none of the problems uses."""
    tasks, reasons = [solver.task for solver in solvers], {}
    equalities = [task.objective.equalities for task in tasks]
    if any(task.objective.jac is not None for task in tasks) and not solvers[0].search.needs_gradient:
        reasons["jac"] = f"method {settings.method!r} uses no gradient, unlike 'agmd' and 'gsa-d'"
    if all(own.tolerance != DEFAULT_TOLERANCE and not (own.nonlinear or own.linear) for own in equalities):
        reasons["equality_tolerance"] = "there is no equality"
    if all(task.confidence != CONFIDENCE and not task.likelihood for task in tasks):
        reasons["confidence"] = "only a fit has intervals"
    if settings.journal is None and (settings.fresh or settings.keep_values):
        reasons["fresh" if settings.fresh else "keep_values"] = "there is no journal"
    for name, reason in reasons.items():
        warnings.warn(f"{name} has no effect here: {reason}.", stacklevel=1)
