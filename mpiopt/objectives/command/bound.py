"""A `Command` as one problem of one run uses it."""

import copy
import math
import os
import re
import shutil
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from mpiopt.data.returned import InFolder
from mpiopt.data.table_comparison import TableComparison
from mpiopt.job.problem import Task
from mpiopt.job.settings import Settings
from mpiopt.objectives.command import digits
from mpiopt.objectives.command.command import Command, named_values
from mpiopt.objectives.command.fit_output import read_fit
from mpiopt.objectives.command.folders import DEFAULT_ROOT, Folders
from mpiopt.objectives.command.formats import fitted
from mpiopt.objectives.command.placeholders import NoValue, placeholders_in, trial_values
from mpiopt.system.errors import InputError

GRACE = 10.0
"""Seconds that a child process gets beyond the time limit, for the program's own time-out says more."""


class BoundCommand:
    """Checks the command against the problem. A success that may be the best reports its folder."""

    def __init__(self, command: Command, task: Task, settings: Settings) -> None:
        objective = task.objective
        if settings.ranks_per_eval > 1:
            raise InputError("ranks_per_eval does not apply to a command; let it start its own mpiexec.")
        if objective.jac is True:
            raise InputError("a command cannot return a gradient; choose a method that estimates it.")
        if not all(isinstance(constants, Mapping) for constants in objective.args):
            raise InputError("the args of a Command must be a dict of constants, such as {'mass': 2.5}.")
        tabular = isinstance(objective.comparison, TableComparison) and (
            objective.added or not command._patterns
        )
        if command._more_outputs and not (tabular or objective.predicts):
            raise InputError(
                "output can list several files only for tables that [observed] is compared with."
            )
        self._command = command
        self.space = copy.copy(task.space)
        """The problem's variables, rounded to what the program's input can hold."""
        self._constants = {name: value for given in objective.args for name, value in given.items()}
        if both := sorted(self._constants.keys() & set(task.space.names)):
            raise InputError(f"{both[0]!r} is both a variable and a constant.")
        self._timeout = command._timeout or settings.eval_timeout
        self._count = objective.added + 1 + objective.pareto
        self._pareto = objective.pareto
        self._comparison, self._predicts = objective.comparison, objective.predicts
        self._sign = -1.0 if task.maximize else 1.0
        self._least = math.inf
        # With noise the lowest value need not be the best, and only the master judges fits and equalities.
        judged = objective.comparison or objective.equalities.nonlinear or objective.predicts
        self._knows_beaten = not (objective.pareto or task.noisy or judged or task.limits.after)
        self.keeps_all = command._keeps_all
        self._check(task)
        self.folders = _folders(command, task, settings.journal)
        self.grace = max(0.0, (self._timeout or 0.0) - (settings.eval_timeout or 0.0)) + GRACE

    def __call__(self, point: Any, *_: object) -> InFolder:
        values = named_values(point)
        x = self.space.coordinates([values[name] for name in self.space.names])
        create = partial(self.folders.create, x or ())
        # The first release did not round its points, and its journals still send them here.
        values |= {name: fitted(values[name]) for name in self._plain}
        (result, numbers), folder = self._command._run(
            values | self._constants, create, self._timeout, self._read
        )
        if self.keeps_all:
            return InFolder(result, "")
        # What this worker has beaten already need not wait for the master's verdict.
        if self._knows_beaten and all(excess <= 0 for excess in numbers[1:]):
            if self._sign * numbers[0] > self._least:
                shutil.rmtree(folder, ignore_errors=True)
                return InFolder(result, "")
            self._least = self._sign * numbers[0]
        return InFolder(result, folder.name)

    def shortens(self, point: Any) -> bool:
        """Tell whether the program gets a point in fewer characters than the first release gave it."""
        values = named_values(point)
        return any(fitted(values[name]) != values[name] for name in self._plain)

    def _fingerprint(self) -> dict[str, Any]:
        return self._command._fingerprint()

    def _read(self, folder: Path) -> tuple[Any, list[float]]:
        """Return what the objective is to return, and but for a fit its value and any constraints."""
        command = self._command
        if self._predicts:
            return None, []
        if self._comparison is None:
            numbers = command._read(self._count, math.inf if self._pareto else self._count, folder)
            return numbers, numbers
        files = [command._output, *command._more_outputs]
        compared, others = read_fit(self._comparison, self._count - 1, files, command._patterns, folder)
        return (compared, others) if others else compared, []

    def _check(self, task: Task) -> None:
        """Refuse what cannot be filled in, warn of what would mislead, and round the problem's points."""
        command, space = self._command, self.space
        if command._binder() is None:  # others record outputs of their own
            task.limits.check_outputs(command._record)
        constants = trial_values() | task.objective.constants | self._constants
        values = constants | {axis.name: axis.value(axis.low) for axis in space.axes}
        placeholders = command._check(values)
        in_program = {name for it in placeholders_in(command._words[0], values) for name in it.names}
        for axis in space.axes:
            # One value of each type tries the formats. Every choice in the program's name must lead to one.
            every = axis.name in in_program
            for choice in axis.choices if every else {type(value): value for value in axis.choices}.values():
                command._check(values | {axis.name: choice})
        try:
            remarks = digits.complaints(placeholders, space, constants)
        except NoValue as error:
            raise InputError(f"{error}.") from None
        space.round_to(digits.roundings(placeholders, space))
        plain = {it.subject for it in placeholders if not (it.formula or it.layout)}
        self._plain = [axis.name for axis in space.free if axis.name in plain and not axis.levels]
        used = {name for placeholder in placeholders for name in placeholder.names}
        if unused := [f"{{{{{axis.name}}}}}" for axis in space.free if axis.name not in used]:
            remarks.append(f"neither the command nor a template has {', '.join(unused)}.")
        remarks += [
            f"{script} changes to its own folder, so all evaluations share the files there. To give each its "
            "own, list the script and what it needs under inputs."
            for script in command._sharing
        ]
        for remark in remarks:
            warnings.warn(f"{task.subject}{remark}", stacklevel=1)


def _folders(command: Command, task: Task, journal: str | os.PathLike[str] | None) -> Folders:
    root, owner = command._root or command._base / DEFAULT_ROOT, ""
    if journal is not None:
        # Beside the journal its name is enough, which lets the project move. Elsewhere others may share it.
        path = Path(os.path.abspath(journal))
        root = command._root or path.with_name(f"{path.stem.removesuffix('.journal')}.evaluations")
        owner = str(path) if command._root else path.name
    nearest = next(folder for folder in (root, *root.parents) if os.path.lexists(folder))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise InputError(f"cannot make the evaluations' folders in {root}; set folder to a writable place.")
    for source in command._inputs.copies.values():
        if root.is_relative_to(source):
            raise InputError(f"the evaluations' folder {root} is inside the input {source}; move it out.")
    if task.experiment:
        return Folders(
            root / re.sub(r"\W", "_", task.experiment)[:50], f"{owner}\0{task.name}\0{task.experiment}"
        )
    return Folders(root, f"{owner}\0{task.name}")
