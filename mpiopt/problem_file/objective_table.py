"""The [objective] table of a problem file: what is evaluated."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpiopt.box.space import Space
from mpiopt.data.likelihood import check_loss
from mpiopt.job.constraints.equalities import DEFAULT_TOLERANCE, checked_tolerance, parse_equalities
from mpiopt.job.constraints.inequalities import listed
from mpiopt.job.constraints.limits import Limits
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


def problem_keys(
    table: Table, folder: Path, bounds: dict[str, Any], constants: dict[str, Any]
) -> dict[str, Any]:
    """Return the table's other arguments for `Problem`, checked here, where their lines are known."""
    with table.at("constraints"):
        constraints = [_constraint(unquoted(entry), folder) for entry in listed(table.get("constraints"))]
        Limits(space := Space(bounds), [given for given in constraints if isinstance(given, str)], constants)
    tolerance = unquoted(table.get("equality_tolerance", default=DEFAULT_TOLERANCE))
    with table.at("equality_tolerance"):
        checked_tolerance(tolerance)
    with table.at("equalities"):
        equalities = [_equality(unquoted(entry), folder) for entry in listed(table.get("equalities"))]
        parse_equalities(equalities, tolerance, (), space, constants)
    with table.at("jac"):
        jac = table.get("jac")  # true says that the objective returns the gradient too
        jac = jac if isinstance(jac, bool | None) else load_function(jac, folder)
    with table.at("loss"):
        loss = check_loss(table.get("loss"))
    return {
        "constraints": constraints,
        "equalities": equalities,
        "equality_tolerance": tolerance,
        "jac": jac,
        "loss": loss,
        "noisy": table.get("noisy", bool, False),
        "residuals": table.get("residuals", bool, False),
    }


def _constraint(entry: Any, folder: Path) -> Any:
    """Return a formula, a function, or the number of values that the objective adds."""
    is_formula = isinstance(entry, str) and not set(entry).isdisjoint("<>=\u2264\u2265")
    return entry if is_formula or type(entry) is int else load_function(entry, folder)


def _equality(entry: Any, folder: Path) -> Any:
    """Load an entry that names a function. Any other is left for `parse_equalities`."""
    is_function = isinstance(entry, str) and "=" not in entry and (":" in entry or entry.endswith(".py"))
    return load_function(entry.replace("\\", "/"), folder) if is_function else entry
