"""Global optimization of expensive black-box functions over MPI."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from mpiopt.system import exit_guard as _exit_guard
from mpiopt.system import launcher as _launcher

if _launcher.under_launcher():  # first, since NumPy's import may be the one that fails on some host
    _exit_guard.exit_guard.watch()

from mpiopt.api import evaluate, minimize, minimize_pareto, minimize_series
from mpiopt.box.variables import Choice, Integer, Real
from mpiopt.integrations.scipy import scipy_method
from mpiopt.job.experiments import Experiment
from mpiopt.job.problem import Problem
from mpiopt.objectives.command.command import Command
from mpiopt.objectives.current_trial import current_trial
from mpiopt.optimizer import Optimizer
from mpiopt.results.result import Status
from mpiopt.system import old_paths as _old_paths
from mpiopt.version import VERSION as _VERSION

_old_paths.register()

__version__ = _VERSION
__all__ = [
    "Choice",
    "Command",
    "Experiment",
    "Integer",
    "Optimizer",
    "Problem",
    "Real",
    "Status",
    "current_trial",
    "evaluate",
    "minimize",
    "minimize_pareto",
    "minimize_series",
    "scipy_method",
]


def __getattr__(name: str) -> _ModuleType:
    """Load `mpiopt.problems`, or `mpiopt.plot` and Matplotlib with it, on first use."""
    if name in ("plot", "problems"):
        return _import_module(f"mpiopt.{name}")
    raise AttributeError(f"module 'mpiopt' has no attribute {name!r}")
