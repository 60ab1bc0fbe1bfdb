"""The [objective] table of a problem file: what is evaluated."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpiopt.cli.loading import load_function
from mpiopt.cli.table import Table
from mpiopt.errors import InputError

KEYS = ("python", "jac", "constraints", "pareto", "maximize", "timeout", "isolate", "ranks_per_eval")


def make_function(table: Table, folder: Path) -> Callable[..., Any]:
    """Return the objective. Paths are relative to `folder`."""
    if "python" not in table:
        raise InputError(f'{table.where} needs python = "model.py:loss".')
    return load_function(table.get("python", str), folder)


def make_constraints(table: Table, folder: Path) -> list[Any]:
    """Return the constraints: functions, and the number of values that the objective adds."""
    given = table.get("constraints", default=[])
    entries = given if isinstance(given, list) else [given]
    return [entry if type(entry) is int else load_function(entry, folder) for entry in entries]


def make_jac(table: Table, folder: Path) -> Any:
    """Return the gradient's function, True if the objective returns it too, or None."""
    jac = table.get("jac")
    return jac if isinstance(jac, bool | None) else load_function(jac, folder)
