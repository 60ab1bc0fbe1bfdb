"""A TOML problem file, turned into tasks and settings."""

import math
import os
from pathlib import Path
from typing import Any

from mpiopt.box.space import Space
from mpiopt.box.variables import Choice, Integer, Real, is_number, make_axis
from mpiopt.job.comparison import Comparison
from mpiopt.job.equalities import DEFAULT_TOLERANCE, parse_equalities
from mpiopt.job.problem import Problem, Task, make_task, start_point
from mpiopt.job.settings import Settings, seconds
from mpiopt.problem_file import objective_table, observed_table
from mpiopt.problem_file.table import Located, Table, on_line, our_key, unquoted
from mpiopt.problem_file.toml_text import parse_toml
from mpiopt.search.methods import METHODS
from mpiopt.system.errors import InputError, unknown
from mpiopt.system.text import read_text

MEGABYTES = 4

_TABLES = ("variables", "constants", "objective", "observed", "search", "series")
_OF_THE_RUN = (
    "method",
    "options",
    "max_evals",
    "max_time",
    "reproducible",
    "workers",
    "journal",
    "outage_wait",
)
_OF_A_PROBLEM = ("target", "x0", "known")
_OF_THE_WORKERS = ("isolate", "ranks_per_eval")
_OF_THE_SEARCH = _OF_THE_RUN + _OF_A_PROBLEM + _OF_THE_WORKERS
_OF_A_VARIABLE = ("low", "high", "log", "step", "integer", "choices", "ordered")
_OF_AN_ENTRY = ("name", "variables", "constants", "objective", "observed", *_OF_A_PROBLEM)
_HOMES = dict.fromkeys(objective_table.KEYS, "[objective]") | dict.fromkeys(_OF_THE_SEARCH, "[search]")
_HOMES |= dict.fromkeys(("at", "columns", "sigma"), "[observed]")


def read_problem_file(path: Path) -> tuple[list[Task], dict[str, Any]]:
    """Return the file's problems, and its arguments for `Settings`."""
    text, legacy = read_text(path, "the problem file", MEGABYTES)
    try:
        top = Table(parse_toml(text, legacy), "the top level", _TABLES, _HOMES)
        search = top.table("search", "[search]", _OF_THE_SEARCH, _HOMES)
        objective = top.table("objective", "[objective]", objective_table.KEYS, _HOMES)
        settings = _settings(objective, search, path.parent)
        tasks = _tasks(top, objective, search, path.parent)
        for task in tasks:
            task.objective.folder = os.path.abspath(path.parent)
        return tasks, settings
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def default_journal(path: Path) -> Path:
    """Return the journal of a problem file that names none."""
    return path.with_suffix(".journal.jsonl")


def journal_of(path: Path) -> Path:
    """Return a problem file's journal, without loading its model or its data."""
    text, legacy = read_text(path, "the problem file", MEGABYTES)
    try:
        top = Table(parse_toml(text, legacy), "the top level", _TABLES, _HOMES)
        search = top.table("search", "[search]", _OF_THE_SEARCH, _HOMES)
        with on_line(search.line("journal")):
            return (
                _path(search.get("journal", str), path.parent)
                if "journal" in search
                else default_journal(path)
            )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _settings(objective: Table, search: Table, folder: Path) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for table, keys in ((search, _OF_THE_RUN + _OF_THE_WORKERS), (objective, _OF_THE_WORKERS)):
        for key in filter(table.__contains__, keys):
            with on_line(table.line(key)):
                value = _setting(table, key, folder)
                Settings(**{key: value})
                if settings.setdefault(key, value) != value:
                    raise InputError(f"{key} differs between [objective] and [search]; give it once.")
    if "timeout" in objective:
        with on_line(objective.line("timeout")):
            settings["eval_timeout"] = seconds("timeout", unquoted(objective.get("timeout")))
    return settings


def _setting(table: Table, key: str, folder: Path) -> Any:
    if key == "method":
        if (method := table.get(key, str).strip().lower()) not in METHODS:
            raise unknown("method", method, METHODS)
        return method
    if key == "options":
        return {our_key(name): _numbers(value) for name, value in table.get(key, dict).items()}
    if key == "journal":
        return _path(table.get(key, str), folder)
    return table.get(key, bool) if key in ("reproducible", "isolate") else unquoted(table.get(key))


def _numbers(given: Any) -> Any:
    return [unquoted(it) for it in given] if isinstance(given, list) else unquoted(given)


def _path(given: str, folder: Path) -> Path:
    if not given or "\0" in given:
        raise InputError(f"{given!r} is no path; name a file, or delete the line.")
    return folder / os.path.expanduser(given)


def _tasks(top: Table, objective: Table, search: Table, folder: Path) -> list[Task]:
    if "series" not in top:
        return [_task("", Table({}, "", ()), top, objective, search, folder)]
    tasks = []
    with on_line(top.line("series")):
        if not isinstance(top.get("series"), list):
            raise InputError("start each problem of a series with [[series]], in double brackets.")
        for number, data in enumerate(top.get("series"), start=1):
            entry = Table(data, f"[[series]] number {number}", _OF_AN_ENTRY, _HOMES)
            with on_line(entry.line()):
                name = str(entry.get("name", default="")) or str(number)
                tasks.append(_task(name, entry, top, objective, search, folder))
    return tasks


def _task(name: str, entry: Table, top: Table, objective: Table, search: Table, folder: Path) -> Task:
    """Make one problem. What its entry in the series gives goes over what the whole file gives."""
    variables, constants = (
        entry.get(key, dict, Located()).over(top.get(key, dict, Located()))
        for key in ("variables", "constants")
    )
    # A mistake in these is reported before the model's import, which may be slow.
    bounds = _bounds(variables, constants)
    target, x0, known = (
        _of_problem(entry if key in entry else search, key, bounds, folder) for key in _OF_A_PROBLEM
    )
    observed = _observed(entry, top, folder)
    if "objective" in entry:
        own = [key for key in objective_table.KEYS if key not in ("timeout", "pareto", *_OF_THE_WORKERS)]
        changes = entry.table("objective", f"the objective of {entry.where}", own)
        objective = Table(changes.data.over(objective.data), changes.where, objective_table.KEYS)
    with on_line(objective.line("python" if "python" in objective else "command")):
        function = objective_table.make_function(objective, folder)
    with on_line(objective.line("constraints")):
        constraints = objective_table.make_constraints(objective, folder)
    tolerance = unquoted(objective.get("equality_tolerance", default=DEFAULT_TOLERANCE))
    with on_line(objective.line("equality_tolerance")):
        parse_equalities((), tolerance, (), space := Space(bounds), constants)
    with on_line(objective.line("equalities")):
        equalities = objective_table.make_equalities(objective, folder)
        parse_equalities(equalities, tolerance, (), space, constants)
    with on_line(objective.line("jac")):
        jac = objective_table.make_jac(objective, folder)
    return make_task(
        Problem(
            function,
            bounds,
            target=target,
            constraints=constraints,
            equalities=equalities,
            equality_tolerance=tolerance,
            jac=jac,
            x0=x0,
            known=known,
            noisy=objective.get("noisy", bool, False),
            residuals=objective.get("residuals", bool, False),
            observed=observed,
        ),
        name,
        maximize=objective.get("maximize", bool, False),
        constants=constants,
        pareto=objective.get("pareto", bool, False),
        who=f"the objective {objective.get('python', default='')}".rstrip(),
    )


def _observed(entry: Table, top: Table, folder: Path) -> Comparison | None:
    if "observed" not in entry and "observed" not in top:
        return None
    own = entry.table("observed", f"the observed of {entry.where}", observed_table.KEYS)
    common = top.table("observed", "[observed]", observed_table.KEYS, _HOMES)
    table = Table(own.data.over(common.data), (own if own.data else common).where, observed_table.KEYS)
    with on_line(table.line("file")):
        if "file" not in table:
            raise InputError(f'{table.where} needs the measurements, as in file = "gauge.csv".')
        file = _path(table.get("file", str), folder)
    return observed_table.make_comparison(table, file)


def _of_problem(table: Table, key: str, bounds: dict[str, Any], folder: Path) -> Any:
    if (given := table.get(key)) is None:
        return None
    with on_line(table.line(key)):
        if key == "known":
            return _path(given, folder) if isinstance(given, str) else table.get(key, list)
        if key == "target":
            if not is_number(target := unquoted(given)) or math.isnan(target):
                raise InputError(f"target must be a number, not {given!r}.")
            return target
        if isinstance(given, list) and len(given) == len(bounds):
            given = dict(zip(bounds, given, strict=True))
        if isinstance(given, dict):
            given = {k: v if isinstance(bounds.get(k), Choice) else unquoted(v) for k, v in given.items()}
        start_point(given, Space(bounds))
        return given


def _bounds(variables: Located, constants: Located) -> dict[str, Any]:
    if not variables:
        raise InputError("there are no variables; add a [variables] table with lines such as alpha = [0, 1].")
    bounds = {}
    for name, given in variables.items():
        with on_line(variables.lines[name]):
            if name in constants:
                raise InputError(
                    f"{name!r} is both a variable and a constant; to fix one, give equal bounds."
                )
            bounds[name] = _variable(name, given)
            make_axis(name, bounds[name])
    Space(bounds)
    return bounds


def _variable(name: str, given: Any) -> Any:
    if not isinstance(given, dict):
        if isinstance(given, list) and len(given) != 2:
            raise InputError(
                f"variable {name!r} has {len(given)} entries where it needs [low, high]; write decimals with "
                "a point, and a list of choices as { choices = [...] }."
            )
        return _numbers(given)
    table = Table(given, f"variable {name!r}", _OF_A_VARIABLE)
    if "choices" in table:
        if len(table.data) > 1 + ("ordered" in table):
            raise InputError(f"{table.where}: choices cannot go with other keys than ordered.")
        return Choice(table.get("choices", list), table.get("ordered", bool, False))
    if "ordered" in table:
        raise InputError(f"{table.where}: ordered goes with choices; a range has an order already.")
    if "low" not in table or "high" not in table:
        raise InputError(f"{table.where} needs both low and high, or else choices.")
    low, high = unquoted(table.get("low")), unquoted(table.get("high"))
    if not table.get("integer", bool, False):
        return Real(low, high, table.get("log", bool, False), unquoted(table.get("step")))
    if unquoted(table.get("step", default=1)) != 1:
        raise InputError(f"{table.where}: an integer has no step; drop integer, or list ordered choices.")
    if table.get("log", bool, False):
        raise InputError(f"{table.where}: an integer has no log scale; search its exponent, or list choices.")
    return Integer(low, high)
