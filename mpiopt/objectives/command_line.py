"""A command's words, and the files that they name. The program runs elsewhere than the user wrote them."""

import os
import re
import shlex
import shutil
from collections.abc import Container
from pathlib import Path

from mpiopt.errors import InputError
from mpiopt.objectives.inputs import Inputs
from mpiopt.objectives.placeholders import PLACEHOLDER

_SCRIPTS = (".awk", ".bash", ".jar", ".jl", ".js", ".lua", ".m", ".pl", ".py", ".r", ".rb", ".sh", ".tcl")
_QUOTED = re.compile(r"""\\.|'[^']*'|"(?:\\.|[^"\\])*\"""")
_OPERATOR = re.compile(r"(?<!\S)[12&]?[<>]+|\|+|&&|[;&](?!\S)")


def split(command: str) -> list[str]:
    """Split a command at blanks outside quotes and placeholders.

    >>> split("./sim --title 'a b' -x={{ x }}")
    ['./sim', '--title', 'a b', '-x={{ x }}']
    """
    if operator := _OPERATOR.search(_QUOTED.sub("_", PLACEHOLDER.sub("_", command))):
        raise InputError(
            f"the command has {operator[0]!r}, but no shell runs it. Use stdin and output in place of < and "
            "> or name a shell, as in sh -c './prepare && ./simulate'."
        )
    try:
        words = shlex.split(PLACEHOLDER.sub(lambda match: match[0].replace(" ", "\0"), command))
    except ValueError as error:
        raise InputError(f"cannot split the command {command!r}: {str(error).lower()}.") from None
    return [word.replace("\0", " ") for word in words]


def find_program(word: str, base: Path, inputs: Inputs) -> str:
    """Return the path by which the program runs from an evaluation's folder."""
    if "/" not in word and (found := shutil.which(word)):
        return os.path.abspath(found)
    path = inputs.source(word) or base / os.path.expanduser(word)
    if not os.path.isfile(path):
        if "/" in word:
            raise InputError(f"cannot find the program {os.path.normpath(path)}.")
        hint = " To set a variable, begin the command with env." if "=" in word else ""
        raise InputError(f"cannot find the program {word!r} on the PATH or in {base}.{hint}")
    if not os.access(path, os.X_OK):
        raise InputError(
            f"the program {path} is not executable; run chmod +x on it, or name its interpreter."
        )
    return os.path.join(".", word) if word in inputs else str(path)


def find_arguments(
    words: list[str], base: Path, inputs: Inputs, outputs: Container[str]
) -> tuple[list[str], set[str]]:
    """Return the arguments, and the unlisted data files that they name, which must be copied.

    Programs and scripts stay where they are, beside what they import. A data file is copied rather than
    shared, because the program may write to it.
    """
    arguments, copies = [], set()
    for word in words:
        path, name = base / word, os.path.normpath(word)
        unlisted = not (os.path.isabs(word) or name in inputs or name in outputs) and os.path.isfile(path)
        if unlisted and (path.suffix.lower() in _SCRIPTS or name.startswith("..") or _is_program(path)):
            word = str(path)
        elif unlisted:
            copies.add(name)
        arguments.append(word)
    return arguments, copies


def _is_program(path: Path) -> bool:
    # On a disk from Windows every file is executable, so the first bytes must agree.
    if not os.access(path, os.X_OK | os.R_OK):
        return False
    with open(path, "rb") as file:
        return file.read(4).startswith((b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe"))
