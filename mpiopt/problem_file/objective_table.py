"""The [objective] table of a problem file: what is evaluated."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpiopt.job.constraints.inequalities import listed
from mpiopt.objectives.command.command import Command
from mpiopt.objectives.compiled import Compiled
from mpiopt.problem_file.loading import load_function
from mpiopt.problem_file.observed_table import LAYOUT_KEYS
from mpiopt.problem_file.table import Table, unquoted
from mpiopt.system.errors import InputError

_OF_A_COMMAND = (
    "templates",
    "inputs",
    "links",
    "stdin",
    "output",
    "pattern",
    "folder",
    "keep",
    "env",
    "record",
)
OF_A_MODEL = ("python", "command", *_OF_A_COMMAND, *LAYOUT_KEYS)
KEYS = (
    *OF_A_MODEL,
    "jac",
    "constraints",
    "equalities",
    "equality_tolerance",
    "pareto",
    "maximize",
    "noisy",
    "residuals",
    "loss",
    "timeout",
    "isolate",
    "ranks_per_eval",
)


def overridden(common: Table, changes: Table) -> Table:
    """Return the keys of an experiment's model. A function of its own replaces a command, and the reverse."""
    data = changes.data.over(common.data)
    replaced = (
        ("command", *_OF_A_COMMAND) if "python" in changes else ("python",) if "command" in changes else ()
    )
    for key in (key for key in replaced if key not in changes):
        data.pop(key, None)
    return Table(data, changes.where if changes.data else common.where, KEYS)


def make_function(table: Table, folder: Path) -> Callable[..., Any]:
    """Return the objective. Paths are relative to `folder`."""
    keys = {key: table.get(key) for key in _OF_A_COMMAND if key in table}
    if "command" in table:
        if "python" in table:
            raise InputError(f"{table.where} has both python and command; keep one.")
        with contextlib.chdir(folder):
            return Command(table.get("command"), **keys)
    if keys:
        raise InputError(f"{table.where}: {next(iter(keys))} goes with command, which is missing.")
    return load_function(table.get("python", str), folder) if "python" in table else Compiled()


def make_constraints(table: Table, folder: Path) -> list[Any]:
    """Return the constraints: formulas, functions, and the number of values that the objective adds."""
    entries = map(unquoted, listed(table.get("constraints")))
    return [
        entry if type(entry) is int or _is_formula(entry) else load_function(entry, folder)
        for entry in entries
    ]


def _is_formula(entry: Any) -> bool:
    return isinstance(entry, str) and not set(entry).isdisjoint("<>=\u2264\u2265")


def make_equalities(table: Table, folder: Path) -> list[Any]:
    """Return the equalities: formulas, functions, and the number of values that the objective adds."""
    entries = map(unquoted, listed(table.get("equalities")))
    return [
        load_function(entry.replace("\\", "/"), folder)
        if isinstance(entry, str) and "=" not in entry and (":" in entry or entry.endswith(".py"))
        else entry
        for entry in entries
    ]


def make_jac(table: Table, folder: Path) -> Any:
    """Return the gradient's function, True if the objective returns it too, or None."""
    jac = table.get("jac")
    return jac if isinstance(jac, bool | None) else load_function(jac, folder)
