"""Paths as Windows reads them: with backslashes, and in any letter case."""

import contextlib
import os
import re
from pathlib import Path

from mpiopt.pest.text import Line, shown

_ABSOLUTE = re.compile(r"[A-Za-z]:[\\/]|[\\/]")


def is_absolute(given: str) -> bool:
    """Tell whether a path is absolute, here or on Windows."""
    return bool(_ABSOLUTE.match(given))


def mended(folder: Path, given: str) -> str:
    """Return a path with slashes, and with each part that exists under `folder` spelled as it is there."""
    found = ""
    for part in Path(os.path.normpath(given.replace("\\", "/"))).parts:
        if not os.path.lexists(folder / found / part):
            with contextlib.suppress(OSError, ValueError):
                alike = (name for name in os.listdir(folder / found) if name.lower() == part.lower())
                part = min(alike, default=part)
        found = os.path.join(found, part)
    return found or "."


def existing(line: Line, folder: Path, what: str, given: str) -> Path:
    """Return a file that a line of the control file names."""
    path = folder / mended(folder, given)
    if not os.path.isfile(path):
        raise line.error(f"cannot find the {what} {shown(given)} in {os.path.abspath(folder)}.")
    return path
