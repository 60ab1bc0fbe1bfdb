"""The module paths that pickles of earlier releases name, and where their contents are today.

A pickle names each class by its module. So whoever moves or renames a class that a result, an `Optimizer` or
another public object holds adds a row here. The pickles in tests/release check the table.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

MODULES = {
    "mpiopt.errors": "mpiopt.system.errors",
    "mpiopt.history": "mpiopt.results.history",
    "mpiopt.hosted": "mpiopt.solver.picklable",
    "mpiopt.integrations._endless": "mpiopt.solver.endless",
    "mpiopt.objectives.constraints": "mpiopt.job.constraints",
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


class _Moved(ModuleType):
    """An old module, which loads its successor only when a pickle asks it for a name."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # tools that walk through sys.modules ask for __file__ and the like
            raise AttributeError(name)
        return getattr(import_module(MODULES[self.__name__]), CLASSES.get(name, name))


def register() -> None:
    """Make the old paths importable."""
    for path in MODULES:
        sys.modules.setdefault(path, _Moved(path))
