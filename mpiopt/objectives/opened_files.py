"""The files that a Python objective opens, seen through the interpreter's audit events (PEP 578)."""

import contextlib
import functools
import importlib.util
import os
import shutil
import stat
import sys
import time
import traceback
from collections.abc import Callable
from itertools import islice
from threading import get_ident
from typing import Any

from mpiopt.results.outcome import Opened, Outcome
from mpiopt.system.user_code import is_users_file

READ, WRITTEN, SPAWNED = "read", "written", "spawned"

_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
_CLOCK_REALTIME_COARSE = 5
"""Linux stamps files by this clock, which is up to a tick behind the usual one."""
CLOCK_TICK = 0.01
MOST_FILES = 200_000


class _Evaluation:
    """Collects what one evaluation opens. Files that are younger than it are its own work."""

    def __init__(self, reported: set[tuple[str, str]]) -> None:
        linux = sys.platform == "linux"
        self.began = time.clock_gettime_ns(_CLOCK_REALTIME_COARSE) if linux else time.time_ns()
        self.reported = reported
        self.found: dict[tuple[str, str], Opened] = {}
        self.listed: set[str] = set()

    def add(self, use: str, given: Any, if_missing: bool = False) -> None:
        given = os.fsdecode(given)
        path = os.path.abspath(given)
        if f"{os.sep}__pycache__{os.sep}" in path:
            path, if_missing = importlib.util.source_from_cache(path), False
        if (use, path) in self.reported or (use, path) in self.found:
            return
        if not is_users_file(path) or path.startswith(("/proc/", "/sys/")):
            return
        try:
            status = os.stat(path)
        except FileNotFoundError:
            if if_missing:
                self.found[use, path] = Opened(use, path, not os.path.isabs(given))
            return
        if stat.S_ISREG(status.st_mode) and not self.began <= status.st_ctime_ns <= time.time_ns():
            self.found[use, path] = Opened(use, path, not os.path.isabs(given), status.st_mtime_ns)

    def open(self, path: Any, _: object, flags: int) -> None:
        if not isinstance(path, int):
            self.add(WRITTEN if flags & _WRITING else READ, path, if_missing=not flags & _WRITING)
            return
        # multiprocessing and loky start a fresh process with no event but that of opening a pipe to it.
        callers = islice(traceback.walk_stack(sys._getframe()), 4)
        if any(".popen_" in frame.f_globals.get("__name__", "") for frame, _ in callers):
            self.spawn([])

    def add_listed_folders(self) -> None:
        """Add the folders that it has searched for files to read, where a new file would be read too."""
        used = {(use, os.path.dirname(path)) for use, path in self.found}
        # These folders fill with logs, and `import` lists them.
        crowded = {os.getcwd(), *map(os.path.abspath, map(str, sys.path))}
        for given in list(self.listed):
            path = os.path.abspath(given)
            only_read = (READ, path) in used and (WRITTEN, path) not in used and path not in crowded
            if only_read and (status := os.stat(path)).st_ctime_ns < self.began:
                self.found[READ, path] = Opened(READ, path, not os.path.isabs(given), status.st_mtime_ns)

    def spawn(self, words: Any, folder: Any = None) -> None:
        if (SPAWNED, "") not in self.reported:
            self.found[SPAWNED, ""] = Opened(SPAWNED, "")
        texts = map(os.fsdecode, words if isinstance(words, list | tuple) else [words])
        parts = (part for text in texts for part in dict.fromkeys([text, *text.split()]))
        for position, word in enumerate(parts):
            with contextlib.suppress(OSError, ValueError):
                path = os.path.join(os.fsdecode(folder or ""), word)
                self.add(READ, (position == 0 and shutil.which(word)) or path)


_running: dict[int, _Evaluation] = {}
_reported: dict[str, set[tuple[str, str]]] = {}
"""What this process has told the master of the latest run."""


def traced(run: str, call: Callable[[], Outcome]) -> Outcome:
    """Make an evaluation, and add to its outcome the files that it is the first of the run to open here."""
    _install_hook()
    if (reported := _reported.get(run)) is None:
        _reported.clear()
        reported = _reported[run] = set()
    thread = get_ident()
    outer = _running.get(thread)  # an objective may itself call `minimize`
    try:
        evaluation = _running[thread] = _Evaluation(reported)
        outcome = call()
    finally:
        if outer:
            _running[thread] = outer
        else:
            _running.pop(thread, None)
    if evaluation.found and len(reported) < MOST_FILES:
        with contextlib.suppress(OSError):
            evaluation.add_listed_folders()
        # A missing file is an optional input only if the evaluation did without it, and did not make it.
        outcome.opened = tuple(
            it
            for it in list(evaluation.found.values())
            if it.use != READ or it.mtime_ns is not None or not (outcome.cause or os.path.lexists(it.path))
        )
        reported.update((file.use, file.path) for file in outcome.opened)
    return outcome


@functools.cache
def _install_hook() -> None:
    sys.addaudithook(_hook)  # Python cannot remove a hook, so it does nothing outside an evaluation


def _hook(event: str, arguments: tuple[Any, ...]) -> None:
    if not _running or event not in _EVENTS:
        return
    # An exception here would surface in the objective's own call.
    with contextlib.suppress(Exception):
        # A thread that the objective has started belongs to some evaluation, and any will do.
        evaluation = _running.get(get_ident()) or next(iter(_running.values()))
        _EVENTS[event](evaluation, *arguments)


_EVENTS: dict[str, Any] = {
    "open": _Evaluation.open,
    "os.rename": lambda evaluation, _, target, *__: evaluation.add(WRITTEN, target),
    "import": lambda evaluation, _, extension, *__: extension and evaluation.add(READ, extension),
    "ctypes.dlopen": lambda evaluation, path: evaluation.add(READ, path),
    "sqlite3.connect": lambda evaluation, path: evaluation.add(READ, path),
    "subprocess.Popen": lambda evaluation, _, words, folder, __: evaluation.spawn(words, folder),
    "os.posix_spawn": lambda evaluation, _, words, __: evaluation.spawn(words),
    "os.fork": lambda evaluation: evaluation.spawn([]),
    "os.listdir": lambda evaluation, path: evaluation.listed.add(os.fsdecode(path)),
    "os.scandir": lambda evaluation, path: evaluation.listed.add(os.fsdecode(path)),
    "os.system": lambda evaluation, command: evaluation.spawn(command),
}
