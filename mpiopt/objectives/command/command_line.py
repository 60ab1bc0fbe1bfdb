"""A command's words, and the files that they name. The program runs elsewhere than the user wrote them."""

import os
import re
import shlex
import shutil
from collections.abc import Container
from pathlib import Path

from mpiopt.objectives.command.inputs import Inputs
from mpiopt.objectives.command.placeholders import PLACEHOLDER
from mpiopt.system.errors import InputError

_SCRIPTS = (".awk", ".bash", ".jar", ".jl", ".js", ".lua", ".m", ".pl", ".py", ".r", ".rb", ".sh", ".tcl")
_INTERPRETER = re.compile(r"(python|pypy)[\d.]*|(ba|da|k|z)?sh|perl|ruby|lua|node|julia|Rscript|octave")
_LAUNCHER = re.compile(r"mpiexec.*|mpirun.*|srun")
_OPTION = re.compile(r"[\w.-]+=(?=.*[./])")  # as in --mesh=wing.msh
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
            "> or name a shell, as in sh -c './prepare && ./simulate', and list those programs under links."
        )
    try:
        words = shlex.split(PLACEHOLDER.sub(lambda match: match[0].replace(" ", "\0"), command))
    except ValueError as error:
        raise InputError(f"cannot split the command {command!r}: {str(error).lower()}.") from None
    return [word.replace("\0", " ") for word in words]


def find_program(word: str, base: Path, inputs: Inputs, search_path: str | None = None) -> str:
    """Return the path by which the program runs from an evaluation's folder."""
    if "/" not in word and (found := shutil.which(word, path=search_path)):
        return os.path.abspath(found)
    path = inputs.source(word) or base / os.path.expanduser(word)
    if not os.path.isfile(path):
        if "/" in word:
            raise InputError(f"cannot find the program {os.path.normpath(path)}.")
        hint = " To set a variable, use env." if "=" in word else ""
        raise InputError(f"cannot find the program {word!r} on the PATH or in {base}.{hint}")
    if not os.access(path, os.X_OK):
        raise InputError(
            f"the program {path} is not executable; run chmod +x on it, or name its interpreter."
        )
    return os.path.join(".", word) if word in inputs else str(path)


def check_inner_program(words: list[str], base: Path, inputs: Inputs) -> None:
    """Refuse an interpreter whose script is missing, or a launcher whose program is."""
    runner, inner = os.path.basename(words[0]), []
    if _INTERPRETER.fullmatch(runner):
        inner = [word for word in words[1:2] if word.lower().endswith(_SCRIPTS)]
    elif _LAUNCHER.fullmatch(runner):
        inner = [word for word in words[3:4] if words[1] in ("-n", "-np") and "/" in word]
    for word in inner:
        there = word in inputs or os.path.exists(base / word) or shutil.which(word, os.F_OK)
        if not (there or word.startswith("-") or PLACEHOLDER.search(word)):
            raise InputError(f"cannot find the program {os.path.normpath(base / word)} for {runner} to run.")


def find_arguments(
    words: list[str], base: Path, inputs: Inputs, outputs: Container[str]
) -> tuple[list[str], set[str]]:
    """Return the arguments, and the unlisted data files that they name, which must be copied.

    Programs and scripts stay where they are, beside what they import. A data file is copied rather than
    shared, because the program may write to it.
    """
    arguments, copies = [], set()
    for word in words:
        option = match[0] if (match := _OPTION.match(word)) and not os.path.isfile(base / word) else ""
        given = word.removeprefix(option)
        path, name = base / given, os.path.normpath(given)
        unlisted = not (os.path.isabs(given) or name in inputs or name in outputs) and os.path.isfile(path)
        if unlisted and (name.startswith("..") or is_code(path)):
            word = f"{option}{path}"
        elif unlisted:
            copies.add(name)
        arguments.append(word)
    return arguments, copies


def is_code(path: Path) -> bool:
    """Tell whether a file is a script or a program."""
    if path.suffix.lower() in _SCRIPTS:
        return True
    # On a disk from Windows every file is executable, so the first bytes must agree.
    if not os.access(path, os.X_OK | os.R_OK):
        return False
    with open(path, "rb") as file:
        return file.read(4).startswith((b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe"))
