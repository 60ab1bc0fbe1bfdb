"""Global optimization of expensive black-box functions over MPI."""

from mpiopt import launcher as _launcher
from mpiopt.api import minimize, minimize_pareto, minimize_series
from mpiopt.integrations.scipy import scipy_method
from mpiopt.objectives.command import Command
from mpiopt.optimizer import Optimizer
from mpiopt.problem import Problem
from mpiopt.result import Status
from mpiopt.variables import Choice, Integer, Real
from mpiopt.version import VERSION as _VERSION

__version__ = _VERSION
__all__ = [
    "Choice",
    "Command",
    "Integer",
    "Optimizer",
    "Problem",
    "Real",
    "Status",
    "minimize",
    "minimize_pareto",
    "minimize_series",
]

if _launcher.under_launcher():
    _launcher.end_job_on_uncaught_error()
