"""The module paths that pickles of earlier releases name, and where their contents are today.

A pickle names each class by its module. So whoever moves or renames a class that a result, an `Optimizer` or
another public object holds adds a row here. The pickles in tests/release check the table.
"""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

MODULES = {
    "mpiopt.errors": "mpiopt.system.errors",
    "mpiopt.history": "mpiopt.results.history",
    "mpiopt.hosted": "mpiopt.solver.picklable",
    "mpiopt.integrations._endless": "mpiopt.solver.endless",
    "mpiopt.job.comparison": "mpiopt.data.comparison",
    "mpiopt.job.current_trial": "mpiopt.objectives.current_trial",
    "mpiopt.job.equalities": "mpiopt.job.constraints.equalities",
    "mpiopt.job.equations": "mpiopt.job.constraints.equations",
    "mpiopt.job.formula": "mpiopt.job.constraints.formula",
    "mpiopt.objectives.constraints": "mpiopt.job.constraints.inequalities",
    "mpiopt.objectives.function": "mpiopt.job.objective",
    "mpiopt.objectives.inputs": "mpiopt.objectives.command.inputs",
    "mpiopt.outcome": "mpiopt.results.outcome",
    "mpiopt.problem": "mpiopt.job.problem",
    "mpiopt.result": "mpiopt.results.result",
    "mpiopt.settings": "mpiopt.job.settings",
    "mpiopt.space": "mpiopt.box.space",
    "mpiopt.variables": "mpiopt.box.variables",
}
CLASSES = {"HostedSearch": "PicklableSolver", "EndlessSearch": "EndlessSolver"}


def register() -> None:
    """Make the old paths importable. They are plain modules, since cloudpickle takes no subclass."""
    for path in MODULES:
        module = ModuleType(path)
        vars(module)["__getattr__"] = partial(_moved, path)
        sys.modules.setdefault(path, module)


def _moved(path: str, name: str) -> Any:
    """Load an old module's successor, which happens only when a pickle asks it for a name."""
    if name.startswith("__"):  # tools that walk through sys.modules ask for __file__ and the like
        raise AttributeError(name)
    return getattr(import_module(MODULES[path]), CLASSES.get(name, name))
