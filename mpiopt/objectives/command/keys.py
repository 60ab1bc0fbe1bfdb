"""Checking what is given for the keys of a command."""

import os
import re
from collections.abc import Mapping
from typing import Any

from mpiopt.objectives.command.folders import FOLDER
from mpiopt.objectives.command.formats import text_of
from mpiopt.objectives.command.inputs import Inputs
from mpiopt.objectives.command.placeholders import PLACEHOLDER
from mpiopt.objectives.current_trial import MAX_NAME, MAX_OUTPUTS
from mpiopt.system.errors import InputError, expect


def text(key: str, given: Any) -> str:
    """Check a text or a path."""
    found = os.fspath(given) if isinstance(given, os.PathLike) else given
    expect(key, given, isinstance(found, str) and "\0" not in found, "text")
    return str(found)


def texts(key: str, given: Any) -> list[str]:
    """Check none, one or several of those."""
    entries = given if isinstance(given, list | tuple) else [] if given is None else [given]
    return [text(key, entry) for entry in entries]


def compiled(pattern: str) -> re.Pattern[str]:
    """Check a regular expression."""
    try:
        return re.compile(pattern, re.MULTILINE)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"the pattern '{pattern}' is not a regular expression: {error}.") from None


def output_file(given: str, inputs: Inputs) -> str:
    """Check the name of the file that holds the result."""
    name = os.path.normpath(given)
    if os.path.isabs(name) or name.split(os.sep)[0] in (".", "..") or inputs.link_over(name):
        raise InputError(f"output must be a file in the evaluation's own folder, and {given} is not.")
    if PLACEHOLDER.search(name):
        raise InputError(f"output cannot have a placeholder, as {given} does; each folder is new anyway.")
    if inputs.source(name):
        raise InputError(f"{name} cannot be both an input and the output: its old contents might be read.")
    return name


def environment(given: Any) -> dict[str, str]:
    """Check environment variables, whose values may be numbers too."""
    found = {}
    for name, value in _table("env", given, """{ OMP_NUM_THREADS = "4" }""").items():
        if "=" in name:
            raise InputError(f"env: {name!r} cannot be the name of a variable.")
        found[name] = text_of(value, "") if isinstance(value, int | float) else text(f"env {name}", value)
    return found


def recorded(given: Any, keeps_all: bool) -> dict[str, re.Pattern[str]]:
    """Check the names and patterns of the outputs to record."""
    table = _table("record", given, r"{ drag = 'Cd = (\S+)' }")
    if len(table) >= MAX_OUTPUTS or any(len(name) > MAX_NAME for name in table):
        raise InputError(f"record takes fewer than {MAX_OUTPUTS} names, of at most {MAX_NAME} characters.")
    if keeps_all and FOLDER in table:
        raise InputError(f'record cannot have the name {FOLDER!r}, which keep = "all" records; rename it.')
    return {name: compiled(text(f"record {name}", pattern)) for name, pattern in table.items()}


def _table(key: str, given: Any, example: str) -> Mapping[str, Any]:
    expect(key, given, isinstance(given, Mapping | None), f"a table such as {example}")
    for name in given or ():
        expect(
            f"{key}: a name", name, isinstance(name, str) and name and name.isprintable(), "printable text"
        )
    return given or {}
