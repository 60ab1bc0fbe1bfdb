"""Which files of a folder a program may read."""

import contextlib
import os
import re
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial

from mpiopt.journal import FORMAT
from mpiopt.journal.dependencies.files import is_litter
from mpiopt.objectives.opened_files import MOST_FILES

SEARCH_SECONDS = 30.0
"""A folder is searched level by level, for so long or up to MOST_FILES files."""
JUST_MADE_SECONDS = 600.0

SOURCES = tuple(
    f".{suffix}"
    for suffix in "py pyx so sh bash r m jl lua pl rb js tcl awk jar c h cc cpp f f90".split()  # noqa: SIM905
)

_LOG = re.compile(
    r"(slurm|lsf|mpiopt|job|nohup|run|std).*\.out|.*[-_.]\d{3,}\.out|.*\.(log|err|p?[oe]\d+)|core(\.\d+)?"
)
_OURS = re.compile(r".*(\.journal(\.old\d+)?\.jsonl|\.jsonl\.(vectors|lock)|\.evaluations)")
_SNIFFED = (".jsonl", ".toml", ".html", ".csv", ".out", ".txt", ".json")
_OUR_CONTENT = re.compile(
    rb'\A\{"format": "%s"|\Ampiopt: |name="generator" content="mpiopt|\A.*feasible"?,"?cause"?,"?message'
    % FORMAT.encode()
)
_PROBLEM_FILE = re.compile(rb"^\s*\[+\s*(objective|series)\s*\]", re.MULTILINE | re.IGNORECASE)


def tree(root: str, skip: Callable[[os.DirEntry[str]], bool]) -> Iterator[os.DirEntry[str]]:
    """Yield the files and folders below a folder, the nearest first."""
    queue, seen = deque([root]), {os.path.realpath(root)}
    count, deadline = 0, time.monotonic() + SEARCH_SECONDS
    while queue:
        with contextlib.suppress(OSError), os.scandir(queue.popleft()) as entries:
            for entry in entries:
                if (count := count + 1) > MOST_FILES or time.monotonic() > deadline:
                    return warnings.warn(
                        f"{root} holds too many files to watch them all, so a change below the first "
                        f"{count - 1:,} would go unseen on resuming.",
                        stacklevel=1,
                    )
                with contextlib.suppress(OSError):
                    if is_litter(entry.name) or skip(entry):
                        continue
                    if entry.is_dir() and (real := os.path.realpath(entry.path)) not in seen:
                        seen.add(real)
                        queue.append(entry.path)
                    yield entry


class IgnoredFiles:
    """Tells the files that count only if the problem names them: logs, and mpiopt's own."""

    def __init__(self, own_paths: set[str]) -> None:
        self._own_paths = own_paths
        self._streams = set()
        for descriptor in (1, 2):
            with contextlib.suppress(OSError):
                status = os.fstat(descriptor)
                self._streams.add((status.st_dev, status.st_ino))

    def files_in(self, folder: str) -> list[str]:
        """List the files that a program in a folder may read."""
        return [entry.path for entry in tree(folder, partial(self._skip, folder)) if not entry.is_dir()]

    def is_ours(self, path: str) -> bool:
        """Tell whether a path is this run's journal, or in its evaluations' folders."""
        return any(path == own or path.startswith(own + os.sep) for own in self._own_paths)

    def includes(self, path: str) -> bool:
        """Tell whether a file is a log or mpiopt's own."""
        name, status = os.path.basename(path), os.stat(path)
        if self._is_named_so(name, path):
            return True
        # A shell empties the file that a job's output goes to just before the job starts.
        just_emptied = not status.st_size and time.time() - status.st_mtime < JUST_MADE_SECONDS
        if (just_emptied and not is_source(name)) or (status.st_dev, status.st_ino) in self._streams:
            return True
        if name.lower().endswith(_SNIFFED) and os.path.isfile(path):
            with open(path, "rb") as file:
                if name.lower().endswith(".toml"):
                    return bool(_PROBLEM_FILE.search(file.read(2**22)))
                return bool(_OUR_CONTENT.search(file.read(4096)))
        return False

    def _is_named_so(self, name: str, path: str) -> bool:
        return bool(_LOG.fullmatch(name) or _OURS.fullmatch(name)) or path in self._own_paths

    def _skip(self, folder: str, entry: os.DirEntry[str]) -> bool:
        if not entry.is_dir():
            # Further down, where a project may have very many files, they go by their names alone.
            on_top = len(entry.path) <= len(folder) + 1 + len(entry.name)
            return self.includes(entry.path) if on_top else self._is_named_so(entry.name, entry.path)
        environment = any(os.path.exists(f"{entry.path}/{name}") for name in ("pyvenv.cfg", "conda-meta"))
        return (
            entry.name[0] == "."
            or environment
            or bool(_OURS.fullmatch(entry.name))
            or self.is_ours(entry.path)
        )


def is_source(name: str) -> bool:
    """Tell by its name whether a file is code."""
    return name.lower().endswith(SOURCES)
