"""The model's command line, as a shell here can run it."""

import os
import re
import shlex
import shutil
from collections.abc import Mapping
from pathlib import Path

from mpiopt.objectives.command.command_line import is_code
from mpiopt.pest.paths import mended
from mpiopt.system.errors import InputError

_WINDOWS = (".bat", ".cmd", ".exe")
_WINDOWS_SHELL = ("cmd", "call", "start")
_TOKEN = re.compile(r"""(?P<operator>[<>]&?|[;&|()\n])|(?:"[^"]*"|'[^']*'|\\[ ;&|()<>]|[^\s;&|()<>])+""")
_PLAIN = re.compile(r""""([^"$`]+)"|'([^']+)'|((?:[^"'$`*?~\\]|\\[\w.])[^"'$`*?\s]*)""")
# The folder and the commands are arguments, so no name is ever read as code. As on Windows, a program may be
# in the working folder.
_SCRIPT = 'cd "./$1" && shift && export PATH="$PATH:." && for line; do /bin/sh -c "$line" || exit; done'


def shell_words(folder: str, commands: list[str]) -> list[str]:
    """Return the words that run commands one after another in a subfolder, until one fails."""
    return ["/bin/sh", "-c", _SCRIPT, "sh", folder, *commands]


def mend_command(command: str, folder: Path, model_files: Mapping[str, str]) -> tuple[str, list[Path]]:
    """Return a command with its paths as they are spelled here, and the files and folders that it names.

    `model_files` has the model's inputs and outputs, which may not exist yet, by their names in lower case.
    """
    parts, named, end = [], [], 0
    here, program = folder, ""
    for token in _TOKEN.finditer(command):
        word = token[0]
        if token["operator"]:
            program = program if word[0] in "<>" else ""
        elif program or not re.match(r"\w+=", word):
            plain = _PLAIN.fullmatch(word)
            given = "".join(filter(None, plain.groups())) if plain else ""
            is_path = not program or program == "cd" or re.search(r"[./\\]", given)
            path = _spelled_here(given, here, folder, model_files) if given and is_path else None
            if not program:
                path = _program(given or word, path, here)
            if path is not None:
                named.append(Path(os.path.normpath(here / path)))
                word = word if path == given and "\\" not in word else shlex.quote(path)
                here = named[-1] if program == "cd" else here
            program = program or word
            if program.lower() in _WINDOWS_SHELL and given.lower().endswith(_WINDOWS):
                raise _for_windows(given)
        parts += [command[end : token.start()], word]
        end = token.end()
    return "".join(parts) + command[end:], named


def _spelled_here(given: str, here: Path, folder: Path, model_files: Mapping[str, str]) -> str | None:
    """Return the relative path that a word stands for, or None if it names nothing of the case."""
    if os.path.isabs(given):
        real = Path(os.path.realpath(os.path.dirname(given)), os.path.basename(given))
        return f"./{os.path.relpath(real, here)}" if real.is_relative_to(folder) else None
    if os.path.lexists(here / given) or (here == folder and given in model_files.values()):
        return given
    path = mended(here, given)
    listed = model_files.get(path.lower()) if here == folder else None
    in_subfolder = "\\" in given and "/" in path and os.path.isdir(here / os.path.dirname(path))
    if os.path.isabs(path) or not (listed or in_subfolder or os.path.lexists(here / path)):
        return None
    prefix = "./" if given.startswith(("./", ".\\")) else ""
    return prefix + (listed or path)


def _program(given: str, path: str | None, here: Path) -> str | None:
    """Return the path of the program, or None to leave its name alone. Refuse one that needs Windows."""
    if shutil.which(given) and "/" not in given:
        return None
    windows = [given] if given.lower().endswith(_WINDOWS) else []
    if path is None or os.path.isdir(here / path):
        if "/" not in given and shutil.which(given.lower()) and not windows:
            return given.lower()
        windows += [
            given + suffix for suffix in _WINDOWS if os.path.isfile(here / mended(here, given + suffix))
        ]
    found = here / (path or given)
    if windows and given != "cd" and not (os.path.isfile(found) and is_code(found)):
        raise _for_windows(windows[0])
    return path


def _for_windows(name: str) -> InputError:
    return InputError(
        f"{name} is for Windows. Say what runs the model here with --command, as in "
        '--command "python forward_run.py".'
    )
