"""`mpiopt init`: write a problem file and a model to start from."""

import argparse
import os
import shlex
from pathlib import Path

from mpiopt.cli.journal_argument import DEFAULT_FILE
from mpiopt.system.errors import InputError

_PROBLEM = """\
[variables]
x = [-5.0, 5.0]
y = { low = 0.01, high = 100.0, log = true }
# stages = { low = 1, high = 6, integer = true }
# solver = { choices = ["cg", "gmres"] }

[objective]
python = "model.py:loss"
# Or, in place of that line, a program that prints its value last:
# command = "./simulate --x {{x}} input.txt"
# templates = ["input.txt"]   # copied for each evaluation, with {{y}} and the like filled in
# inputs = ["mesh.dat"]       # other files that it opens
# output = "result.csv"       # where it writes its result, if it does not print it
# timeout = "10m"
# maximize = true

# To fit a model to measurements, let its result be a table, and add:
# [observed]
# file = "measured.csv"       # or .xlsx
# at = "time"                 # the column that pairs the rows

[search]
max_evals = 300
# max_time = "2h"
"""

_MODEL = '''\
import math


def loss(point):
    """Return the number to minimise. `point` has an entry for each variable of the problem file."""
    x, y = point["x"], point["y"]
    return (x - 1) ** 2 + 2 * math.sin(3 * (x - 1)) ** 2 + math.log(y / 2) ** 2
'''


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", default=".", help="where to write them (default: here)")


def execute(arguments: argparse.Namespace) -> int:
    folder = Path(arguments.folder)
    problem, model = folder / DEFAULT_FILE, folder / "model.py"
    if os.path.lexists(problem):
        raise InputError(f"{problem} exists already, and is left as it is.")
    has_model = os.path.lexists(model)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        problem.write_text(_PROBLEM)
        if not has_model:
            model.write_text(_MODEL)
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}.") from None
    print(
        f"Wrote {problem}; {model} exists and is left as it is."
        if has_model
        else f"Wrote {problem} and {model}."
    )
    name = shlex.quote(str(problem))
    print(f"Edit them, then:\n  python -m mpiopt check {name}\n  mpiexec -n 4 python -m mpiopt run {name}")
    return 0
