"""A TOML problem file, turned into tasks and settings."""

import tomllib
from pathlib import Path
from typing import Any

from mpiopt.cli import objective_table
from mpiopt.cli.table import Table
from mpiopt.errors import InputError
from mpiopt.problem import Problem, Task, make_task
from mpiopt.settings import seconds
from mpiopt.space import Space
from mpiopt.text import read_text
from mpiopt.variables import Choice, Integer, Real

MEGABYTES = 4

_TABLES = ("variables", "constants", "objective", "search", "series")
_OF_THE_RUN = ("method", "options", "max_evals", "max_time", "reproducible", "workers", "journal")
_OF_A_PROBLEM = ("target", "x0", "known")
_OF_THE_WORKERS = ("isolate", "ranks_per_eval")
_OF_AN_ENTRY = ("name", "variables", "constants", "objective", *_OF_A_PROBLEM)


def read_problem_file(path: Path) -> tuple[list[Task], dict[str, Any]]:
    """Return the file's problems, and its arguments for `Settings`."""
    text = read_text(path, "the problem file", MEGABYTES)
    try:
        top = Table(_parse(text), "the top level", _TABLES)
        search = Table(
            top.get("search", default={}), "[search]", _OF_THE_RUN + _OF_A_PROBLEM + _OF_THE_WORKERS
        )
        objective = Table(top.get("objective", default={}), "[objective]", objective_table.KEYS)
        return _tasks(top, objective, search, path.parent), _settings(objective, search, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid TOML: {error}.") from None


def _settings(objective: Table, search: Table, folder: Path) -> dict[str, Any]:
    settings = {key: search.get(key) for key in _OF_THE_RUN + _OF_THE_WORKERS if key in search}
    for key in _OF_THE_WORKERS:
        if key in objective and settings.setdefault(key, objective.get(key)) != objective.get(key):
            raise InputError(f"{key} differs between [objective] and [search]; give it once.")
    if "timeout" in objective:
        settings["eval_timeout"] = seconds("[objective]: timeout", objective.get("timeout"))
    if "method" in search:
        settings["method"] = search.get("method", str).strip().lower()
    if "journal" in search:
        settings["journal"] = folder / search.get("journal", str)
    return settings


def _tasks(top: Table, objective: Table, search: Table, folder: Path) -> list[Task]:
    if "series" not in top:
        return [_task("", Table({}, "", ()), top, objective, search, folder)]
    if not isinstance(top.get("series"), list):
        raise InputError("start each problem of a series with [[series]], in double brackets.")
    tasks = []
    for number, data in enumerate(top.get("series"), start=1):
        entry = Table(data, f"[[series]] number {number}", _OF_AN_ENTRY)
        tasks.append(
            _task(str(entry.get("name", default="")) or str(number), entry, top, objective, search, folder)
        )
    return tasks


def _task(name: str, entry: Table, top: Table, objective: Table, search: Table, folder: Path) -> Task:
    """Make one problem. What its entry in the series gives goes over what the whole file gives."""
    variables = top.get("variables", dict, {}) | entry.get("variables", dict, {})
    constants = top.get("constants", dict, {}) | entry.get("constants", dict, {})
    if not variables:
        raise InputError("there are no variables; add a [variables] table with lines such as alpha = [0, 1].")
    if both := sorted(variables.keys() & constants.keys()):
        raise InputError(
            f"{both[0]!r} is both a variable and a constant; to fix a variable, give equal bounds."
        )
    bounds = {key: _variable(key, given) for key, given in variables.items()}
    if not name:
        Space(bounds)  # a mistake here is reported before the model's import, which may be slow
    if "objective" in entry:
        own = [key for key in objective_table.KEYS if key not in ("timeout", "pareto", *_OF_THE_WORKERS)]
        changes = Table(entry.get("objective"), f"the objective of {entry.where}", own)
        objective = Table(objective.data | changes.data, changes.where, objective_table.KEYS)
    target, x0, known = (entry.get(key, default=search.get(key)) for key in _OF_A_PROBLEM)
    problem = Problem(
        objective_table.make_function(objective, folder),
        bounds,
        target=target,
        constraints=objective_table.make_constraints(objective, folder),
        jac=objective_table.make_jac(objective, folder),
        x0=x0,
        known=folder / known if isinstance(known, str) else known,
    )
    return make_task(
        problem,
        name,
        maximize=objective.get("maximize", bool, False),
        constants=constants,
        pareto=objective.get("pareto", bool, False),
        who=f"the objective {objective.get('python', default='')}".rstrip(),
    )


def _variable(name: str, given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    table = Table(given, f"variable {name!r}", ("low", "high", "log", "integer", "choices"))
    if "choices" in table:
        if len(table.data) > 1:
            raise InputError(f"{table.where}: choices cannot go with other keys.")
        return Choice(table.get("choices", list))
    if "low" not in table or "high" not in table:
        raise InputError(f"{table.where} needs both low and high, or else choices.")
    if not table.get("integer", bool, False):
        return Real(table.get("low"), table.get("high"), table.get("log", bool, False))
    if table.get("log", bool, False):
        raise InputError(f"{table.where}: an integer has no log scale; search its exponent, or list choices.")
    return Integer(table.get("low"), table.get("high"))
