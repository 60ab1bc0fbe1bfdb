"""A problem file that names a PEST case, and adds what a control file cannot say."""

from pathlib import Path

from mpiopt.job.problem import Problem
from mpiopt.pest.problem import case_problem
from mpiopt.problem_file.table import Table
from mpiopt.system.errors import InputError

_OF_THE_MODEL = ("command", "inputs", "links", "folder", "keep", "env")
_STATED_AT_THE_TOP = ("variables", "constants", "observed", "series", "experiment")
_STATED_IN_THE_OBJECTIVE = ("python", "templates", "stdin", "output", "pattern", "record", "residuals")


def make_problem(top: Table, objective: Table, folder: Path) -> Problem:
    """Return the problem of the case that the key `pest` names."""
    for table, stated in ((top, _STATED_AT_THE_TOP), (objective, _STATED_IN_THE_OBJECTIVE)):
        for key in filter(table.__contains__, stated):
            with table.at(key):
                raise InputError(f"{key} cannot go with pest, since the case states the problem.")
    keys = {key: objective.get(key) for key in _OF_THE_MODEL if key in objective}
    path = folder / top.get("pest", str).replace("\\", "/")
    return case_problem(path, folder, keys)
