"""Scripts that change to the folder that they lie in, as OpenFOAM's `Allrun` does.

Run where it is, such a script would leave the evaluation's folder and read the unfilled templates.
"""

import os
import re
from pathlib import Path

from mpiopt.objectives.command.inputs import Inputs
from mpiopt.system.errors import InputError

HEAD = 2**16
"""The bytes of a script that are looked through."""

_OWN_PATH = r"\$\{?0|BASH_SOURCE|__file__|argv\[0\]|@__DIR__|__dir__|FindBin|mfilename"
_COMMENT = re.compile(r"(?m)(?:^|[ \t])#.*")
_ASSIGNMENT = re.compile(r"\b(\w+)[ \t]*=([^\n]*)")
# After an opening bracket it is in a subshell, as in HERE=$(cd "$(dirname "$0")" && pwd).
_CHANGE = re.compile(r"(?m)(?:(?:^|[;&|{]|\b(?:then|do|if))[ \t!]*(?:cd|pushd)[ \t(]|\bchdir\b)([^\n;&|]*)")
_START_FOLDER = re.compile(r"\$\{?PWD|[(`]pwd[)`]|getcwd|\.cwd\(")
_WAY_BACK = re.compile(r"OLDPWD|\bpopd\b|\bcd -(?!\S)")


def changes_to_own_folder(path: Path) -> bool:
    """Tell whether a script goes to its own folder, with no note of the one that it was started in."""
    try:
        with open(path, "rb") as file:
            data = file.read(HEAD)
    except OSError:
        return False
    text = "" if b"\0" in data else _COMMENT.sub("", data.decode(errors="replace"))
    own = _OWN_PATH
    for name, value in _ASSIGNMENT.findall(text):
        if len(own) < 1000 and re.search(own, value):
            own += rf"|\b{name}\b"
    for change in _CHANGE.finditer(text):
        if re.search(own, change[1]):
            return not (_START_FOLDER.search(text, 0, change.start()) or _WAY_BACK.search(text))
    return False


def bring_in(script: Path, base: Path, inputs: Inputs, stdin: str | None) -> str | None:
    """Have such a script copied, and return its path in the evaluation's folder.

    If none of the evaluation's files come from its folder, it goes there for its own, and stays.
    """
    for name, source in inputs.copies.items():
        if script.is_relative_to(source):
            return os.path.join(".", Path(name) / script.relative_to(source))
    listed = {name: inputs.source(name) for name in (*inputs.templates, *inputs.copies) if name != stdin}
    near = {name: it for name, it in listed.items() if it and it.is_relative_to(script.parent)}
    if not near:
        return None
    name = str(script.relative_to(base)) if script.is_relative_to(base) else script.name
    beside = all(Path(name).parent / it.relative_to(script.parent) == Path(own) for own, it in near.items())
    if name not in inputs.templates:
        if not beside or inputs.link_over(name) not in (None, name):
            raise InputError(
                f"{script} changes to its own folder, where it would read the original {next(iter(near))}. "
                "Move its case below the problem's folder, and list the case under inputs."
            )
        inputs.links.pop(name, None)
        inputs.copies[name] = script
    return os.path.join(".", name)
