"""A TOML problem file, turned into tasks and settings."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpiopt.box.space import Space
from mpiopt.box.variables import Choice
from mpiopt.data.comparison import Comparison
from mpiopt.data.table_comparison import TableComparison
from mpiopt.job.amounts import seconds
from mpiopt.job.experiments import Experiment, flattened
from mpiopt.job.intervals import check_confidence, interval_names
from mpiopt.job.problem import Problem, Task, check_confirmations, check_target, make_task, start_point
from mpiopt.job.settings import Settings
from mpiopt.pest.problem import is_control_file, with_case_likelihood
from mpiopt.problem_file import objective_table, observed_table, pest_table
from mpiopt.problem_file.table import Located, Table, our_key, unquoted
from mpiopt.problem_file.toml_text import parse_toml
from mpiopt.problem_file.variables_table import all_unquoted, make_bounds
from mpiopt.results.notices import listed
from mpiopt.search.methods import METHODS
from mpiopt.system.errors import InputError, prefixed, unknown
from mpiopt.system.text import read_text

MEGABYTES = 4

_TABLES = (
    "title",
    "pest",
    "variables",
    "constants",
    "objective",
    "observed",
    "search",
    "series",
    "experiment",
)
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
_OF_A_PROBLEM = ("target", "confirmations", "x0", "known", "intervals", "confidence")
_OF_THE_WORKERS = ("isolate", "ranks_per_eval")
_OF_THE_SEARCH = _OF_THE_RUN + _OF_A_PROBLEM + _OF_THE_WORKERS
_OF_AN_EXPERIMENT = ("name", "variables", "constants", "objective", "observed")
_OF_AN_ENTRY = (*_OF_AN_EXPERIMENT, *_OF_A_PROBLEM)
_HOMES = dict.fromkeys(objective_table.KEYS, "[objective]") | dict.fromkeys(_OF_THE_SEARCH, "[search]")
_HOMES |= dict.fromkeys(
    ("at", "columns", "window", "mean_over", "scale", "weight", "sigma", "estimate_sigma"), "[observed]"
)


def read_problem_file(path: Path, command: str | None = None) -> tuple[list[Task], dict[str, Any]]:
    """Return the file's problems, and its arguments for `Settings`. `command` goes over the file's."""
    with _opened(path) as (top, search):
        objective = top.table("objective", "[objective]", objective_table.KEYS, _HOMES)
        if command is not None:
            objective.data["command"] = command
        settings = _settings(objective, search, path.parent)
        model = objective.data.get("python", objective.data.get("command", ""))
        model = " ".join(map(str, model)) if isinstance(model, list) else str(model)
        title, tasks = top.get("title", str, "").strip(), _tasks(top, objective, search, path.parent)
        return [replace(task, title=title, model=model or task.model) for task in tasks], settings


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Table, Table]]:
    """Give a file's top level and its [search], and name the file in errors. A PEST case names itself."""
    text = None if is_control_file(path) else read_text(path, "the problem file", MEGABYTES)
    with prefixed(f"{path}: " if text else ""):
        top = Table(parse_toml(*text) if text else {"pest": path.name}, "the top level", _TABLES, _HOMES)
        yield top, top.table("search", "[search]", _OF_THE_SEARCH, _HOMES)


def default_journal(path: Path) -> Path:
    """Return the journal of a problem file that names none."""
    return path.with_suffix(".journal.jsonl")


def journal_of(path: Path) -> Path:
    """Return a problem file's journal, without loading its model or its data."""
    with _opened(path) as (_, search), search.at("journal"):
        return (
            _path(search.get("journal", str), path.parent) if "journal" in search else default_journal(path)
        )


def _settings(objective: Table, search: Table, folder: Path) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for table, keys in ((search, _OF_THE_RUN + _OF_THE_WORKERS), (objective, _OF_THE_WORKERS)):
        for key in filter(table.__contains__, keys):
            with table.at(key):
                value = _setting(table, key, folder)
                Settings(**{key: value})
                if settings.setdefault(key, value) != value:
                    raise InputError(f"{key} differs between [objective] and [search]; give it once.")
    if "timeout" in objective:
        with objective.at("timeout"):
            settings["eval_timeout"] = seconds("timeout", unquoted(objective.get("timeout")))
    return settings


def _setting(table: Table, key: str, folder: Path) -> Any:
    if key == "method":
        if (method := table.get(key, str).strip().lower()) not in METHODS:
            raise unknown("method", method, METHODS)
        return method
    if key == "options":
        return {our_key(name): all_unquoted(value) for name, value in table.get(key, dict).items()}
    if key == "journal":
        return _path(table.get(key, str), folder)
    return table.get(key, bool) if key in ("reproducible", "isolate") else unquoted(table.get(key))


def _path(given: str, folder: Path) -> Path:
    if not given or "\0" in given:
        raise InputError(f"{given!r} is no path; name a file, or delete the line.")
    return folder / os.path.expanduser(given)


def _tasks(top: Table, objective: Table, search: Table, folder: Path) -> list[Task]:
    if "experiment" in top and (other := next((key for key in ("series", "pest") if key in top), None)):
        with top.at("experiment"):
            raise InputError(f"[[experiment]] cannot go with {other} in one file.")
    if "series" not in top or "pest" in top:
        return [with_case_likelihood(_task("", Table({}, "", ()), top, objective, search, folder))]
    tasks = []
    with top.at("series"):
        if not isinstance(top.get("series"), list):
            raise InputError("start each problem of a series with [[series]], in double brackets.")
        for number, data in enumerate(top.get("series"), start=1):
            entry = Table(data, f"[[series]] number {number}", _OF_AN_ENTRY, _HOMES)
            with entry.at():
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
    case = pest_table.make_problem(top, objective, folder) if "pest" in top else None
    if case:
        bounds = case.bounds
    else:  # experiments may have all the variables as their own
        bounds = make_bounds(variables, constants) if variables or "experiment" not in top else {}
    experiments = _experiments(top, objective, folder) if "experiment" in top else None
    every = bounds | {
        f"{own.name}.{key}": given
        for own in experiments or ()
        for key, given in (own.variables or {}).items()
    }
    keys = {key: _of_problem(entry if key in entry else search, key, every, folder) for key in _OF_A_PROBLEM}
    if case and keys["x0"] is None:
        keys["x0"] = case.x0
    if "objective" in entry:
        own = [key for key in objective_table.KEYS if key not in ("timeout", "pareto", *_OF_THE_WORKERS)]
        changes = entry.table("objective", f"the objective of {entry.where}", own)
        objective = Table(changes.data.over(objective.data), changes.where, objective_table.KEYS)
    if case:
        function, observed = case.fun, case.observed
    elif experiments:
        assert experiments[0].fun is not None
        function, observed = experiments[0].fun, None
    else:
        observed = _observed(entry, top, objective, folder, name)
        with objective.at("python" if "python" in objective else "command"):
            function = objective_table.make_function(objective, folder)
    keys |= objective_table.problem_keys(objective, folder, every, constants)
    keys["estimate_sigma"] = _estimate_sigma(entry, top)
    return make_task(
        Problem(function, bounds, observed=observed, experiments=experiments, **keys),
        name,
        maximize=objective.get("maximize", bool, False),
        constants=constants,
        pareto=objective.get("pareto", bool, False),
        who=f"the objective {objective.get('python', default='')}".rstrip(),
        folder=os.path.abspath(folder),
    )


def _experiments(top: Table, objective: Table, folder: Path) -> list[Experiment]:
    """Make the experiments. What an entry gives goes over what the whole file gives."""
    with top.at("experiment"):
        if not (isinstance(entries := top.get("experiment"), list) and entries):
            raise InputError("start each experiment with [[experiment]], in double brackets.")
    common = top.table("observed", "[observed]", observed_table.KEYS, _HOMES)
    experiments, functions, readers = [], dict[str, Any](), dict[str, str]()
    for number, data in enumerate(entries, start=1):
        entry = Table(data, f"[[experiment]] number {number}", _OF_AN_EXPERIMENT, _HOMES)
        with entry.at():
            if not (name := str(entry.get("name", default=""))):
                raise InputError(f'{entry.where} needs a name, as in name = "cold".')
            entry.where, observed = f"experiment {name!r}", None
            variables, constants = (entry.get(key, dict, Located()) for key in ("variables", "constants"))
            changes = entry.table("objective", f"the objective of {entry.where}", objective_table.OF_A_MODEL)
            model = objective_table.overridden(objective, changes)
            if entry.get("observed") is not False and ("observed" in entry or "file" in common):
                keys = _observed_keys(entry, top).data
                if "experiment" not in keys and readers.setdefault(repr(sorted(keys.items())), name) != name:
                    raise InputError(
                        f"{entry.where} would be compared with all the same rows as another. If a column "
                        'names the experiments, say so under [observed], as in experiment = "run". Otherwise '
                        "give it a file of its own, or observed = false to make it a prediction."
                    )
                observed = _observed(entry, top, model, folder, name)
            if (key := repr(changes.data)) not in functions:
                functions[key] = objective_table.make_function(model, folder)
            bounds = make_bounds(variables, constants) if variables else {}
            measured = False if entry.get("observed") is False else observed
            experiments.append(Experiment(name, measured, None, constants, bounds, fun=functions[key]))
    _warn_of_rows_left_over(experiments)
    return experiments


def _warn_of_rows_left_over(experiments: list[Experiment]) -> None:
    tables = [own.observed.experiments for own in experiments if isinstance(own.observed, TableComparison)]
    used = {name for table in tables for name in table if table[name]}
    used |= {own.name for own in experiments if own.observed}
    left = {repr(name) for table in tables for name in table if name not in used}
    if left:
        text = f"no fitted experiment is named {listed(sorted(left))}, so those rows are not used."
        warnings.warn(text, stacklevel=1)


def _observed_keys(entry: Table, top: Table) -> Table:
    own = entry.table("observed", f"the observed of {entry.where}", observed_table.KEYS)
    common = top.table("observed", "[observed]", observed_table.KEYS, _HOMES)
    return Table(own.data.over(common.data), (own if own.data else common).where, observed_table.KEYS)


def _observed(entry: Table, top: Table, objective: Table, folder: Path, name: str) -> Comparison | None:
    table = _observed_keys(entry, top)
    # estimate_sigma also serves an objective that returns residuals.
    if ("observed" not in entry and "observed" not in top) or set(table.data) == {"estimate_sigma"}:
        for key in filter(objective.__contains__, observed_table.LAYOUT_KEYS):
            with objective.at(key):
                raise InputError(f"{key} says how the model's table is read, so it needs [observed].")
        return None
    with table.at("file"):
        if "file" not in table:
            raise InputError(f'{table.where} needs the measurements, as in file = "gauge.csv".')
        file = _path(table.get("file", str), folder)
    return observed_table.make_comparison(table, file, objective, name)


def _estimate_sigma(entry: Table, top: Table) -> bool:
    """Read the key for a problem, or for all of its experiments, which must agree."""
    entries = [Table(data, "", _OF_AN_EXPERIMENT) for data in top.get("experiment", default=())] or [entry]
    tables = [_observed_keys(own, top) for own in entries if own.get("observed") is not False]
    if len(answers := {table.get("estimate_sigma", bool, False) for table in tables}) > 1:
        raise InputError("a column has one noise level in all experiments; put estimate_sigma in [observed].")
    return True in answers


def _of_problem(table: Table, key: str, bounds: dict[str, Any], folder: Path) -> Any:
    if (given := table.get(key)) is None:
        return None
    with table.at(key):
        if key == "known":
            return _path(given, folder) if isinstance(given, str) else table.get(key, list)
        if key == "confirmations":
            return check_confirmations(unquoted(given))
        if key == "intervals":
            given = table.get(key, bool) if str(given).strip().lower() in ("true", "false") else given
            interval_names(given, Space(bounds))
            return given
        if key == "confidence":
            return check_confidence(unquoted(given))
        if key == "target":
            return check_target(unquoted(given))
        if isinstance(given, list) and len(given) == len(bounds):
            given = dict(zip(bounds, given, strict=True))
        if isinstance(given := flattened(given), dict):
            given = {k: v if isinstance(bounds.get(k), Choice) else unquoted(v) for k, v in given.items()}
        start_point(given, Space(bounds))
        return given
