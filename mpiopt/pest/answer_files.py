"""The best parameters and their residuals, as PEST's `case.par` and `case.rei`."""

import hashlib
import itertools
import math
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from mpiopt.job.problem import Task
from mpiopt.objectives.command.bound import BoundCommand
from mpiopt.pest.case import Case
from mpiopt.pest.model import Model
from mpiopt.pest.observations import Observation
from mpiopt.results.result import Summary

# pyemu takes the first line that has the word "name" for the table's header, so this one must not.
_TITLE = "Model outputs at the best parameters that mpiopt found, whose file has the digest {}\n"


def write_answer_files(task: Task, summary: Summary) -> list[str]:
    """Write the two files if the problem is a case. Return sentences on what was done."""
    fun = task.objective.fun
    if not (isinstance(fun, BoundCommand) and isinstance(model := fun._command, Model) and summary.best):
        return []
    (x, outcome), case = summary.best[0], model.case
    if outcome.outputs is None:
        return []
    values = model.fields.values(task.space.present(x))
    parameters = [(name, values[name], each.scale, each.offset) for name, each in case.parameters.items()]
    par_text = "double point\n" + _table(parameters)
    modelled = [*np.asarray(outcome.outputs).tolist(), *(_left_side(case, row, values) for row in case.prior)]
    rows = _residuals(case, modelled, summary.phi.factor if summary.phi else 1.0)
    header = ("Name", "Group", "Measured", "Modelled", "Residual", "Weight")
    rei_text = _TITLE.format(_digest(par_text.encode())) + "\n" + _table([header, *rows])
    par, rei = case.path.with_suffix(".par"), case.path.with_suffix(".rei")
    try:
        kept = _set_aside(par, rei)
        for path, text in ((rei, rei_text), (par, par_text)):
            partial = path.with_name(f".#{path.name}")
            partial.write_text(text, encoding="utf-8")
            partial.replace(path)
    except OSError as error:
        warnings.warn(f"cannot write {par} and {rei}: {error.strerror}.", stacklevel=1)
        return []
    is_local = task.confirmations == 1 and summary.success
    advice = (
        ["that was a local search; --confirmations 3 or --max-evals N makes it global."] if is_local else []
    )
    return [*kept, f"wrote {par} and {rei}.", *advice]


def _left_side(case: Case, equation: Observation, values: Mapping[str, float]) -> float:
    return sum(
        factor * (math.log10(values[name]) if case.parameters[name].transform == "log" else values[name])
        for name, factor in (equation.factors or {}).items()
    )


def _residuals(case: Case, modelled: list[float], factor: float) -> list[tuple[object, ...]]:
    """Return a row for each name. An inequality that holds has a residual of 0, so that the rows give phi."""
    rows: dict[str, tuple[object, ...]] = {}
    for row, value in zip(case.observations + case.prior, modelled, strict=True):
        residual = 0.0 if row.side * (value - row.value) > 0 else row.value - value
        weight = row.weight * factor if row.regularises else row.weight
        if residual or row.name not in rows:  # of a range, the end that is passed
            rows[row.name] = (row.name, row.group, row.value, value, residual, weight)
    return list(rows.values())


def _table(rows: Iterable[tuple[object, ...]]) -> str:
    return "".join(" " + " ".join(f"{cell!s:<24}" for cell in row).rstrip() + "\n" for row in rows)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _set_aside(par: Path, rei: Path) -> list[str]:
    """Rename whichever of the two files another program wrote, or the user has edited."""
    title = ""
    if rei.is_file():
        with open(rei, errors="replace") as file:
            title = file.readline(1000)
    ours = {
        rei: title.startswith(_TITLE.partition("{")[0]),
        par: par.is_file() and title == _TITLE.format(_digest(par.read_bytes())),
    }
    others = [path for path in (par, rei) if os.path.lexists(path) and not ours[path]]
    for number in itertools.count(1):
        names = {path: path.with_suffix(f".old{number}{path.suffix}") for path in others}
        if not any(map(os.path.lexists, names.values())):
            break
    return [f"the earlier {path.name} is now {path.rename(name)}." for path, name in names.items()]
