"""Explaining an error about a relative path whose file lies beside the problem file or the model."""

import os
import re
import traceback
from pathlib import Path

from mpiopt.system.user_code import is_users_file

# Many libraries name the file only in their message, as `numpy.loadtxt` does.
_MISSING = re.compile(r"no such file|not (be )?f[oi]u?nd|not exist|n't exist|(cannot|not|n't|to) open", re.I)
_NAMES = re.compile(r"""'([^'\n]+)'|"([^"\n]+)"|^(.+) not found|([^\s'"]*[^\s'".,:;)])""")


def misplaced_file(error: BaseException, problem_folder: str | None = None) -> str:
    """Return a sentence to follow the error, or "" if this is not its cause."""
    frames = traceback.walk_tb(error.__traceback__)
    models = [name for frame, _ in frames if is_users_file(name := frame.f_code.co_filename)]
    places = [(problem_folder, "the problem file")] if problem_folder else []
    places += [os.path.split(os.path.abspath(path)) for path in dict.fromkeys(models)]
    for name in _names(error):
        for folder, neighbour in places:
            if not os.path.lexists(name) and os.path.exists(os.path.join(folder, name)):
                return (
                    f" ({name} lies beside {neighbour}, in {folder}, but a relative path is looked up in the "
                    f"working directory, {os.getcwd()}. Start from that folder, or build the path from "
                    "Path(__file__).parent.)"
                )
    return ""


def unlisted_input(printed: str, problem_folder: Path, evaluation_folder: Path) -> str:
    """Return a remark on a file that a program says it lacks, and that was not copied for it. Or else ""."""
    for line in filter(_MISSING.search, printed.splitlines()):
        for name in _paths_in(line):
            if os.path.exists(problem_folder / name) and not os.path.lexists(evaluation_folder / name):
                return f" (it cannot open {name}, as it runs in a new folder; list that under inputs)"
    return ""


def _paths_in(text: str) -> list[str]:
    return [name for groups in _NAMES.findall(text) for name in groups if "." in name or "/" in name]


def _names(error: BaseException | None) -> list[str]:
    """Return what may be the missing file's name, from an error and those that led to it."""
    names = []
    for _ in range(5):
        if error is None:
            break
        if isinstance(error, FileNotFoundError) and isinstance(error.filename, str | bytes | os.PathLike):
            names.append(os.fsdecode(error.filename))
        elif _MISSING.search(text := str(error)[:1000]) or isinstance(error, FileNotFoundError):
            names += _paths_in(text)
        error = error.__cause__ or error.__context__
    return names
