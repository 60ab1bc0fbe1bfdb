"""All that a job's objectives may depend on as a run starts, and how it differs from a journal's record."""

import contextlib
import os
import re
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from mpiopt.job.problem import Task
from mpiopt.journal.dependencies.files import OWN, Files, FileTable, differ, shown
from mpiopt.journal.dependencies.folder import IgnoredFiles, is_source, tree
from mpiopt.journal.dependencies.values import Cache, Values
from mpiopt.journal.own_state import OwnState
from mpiopt.journal.records import Journal, Record
from mpiopt.objectives.command.bound import BoundCommand
from mpiopt.objectives.command.command import Command
from mpiopt.objectives.command.folders import DEFAULT_ROOT
from mpiopt.objectives.compiled import Compiled
from mpiopt.system.user_code import is_users_file

_CONSTRAINTS = ("checks", "returned", "equalities")
_QUOTED = re.compile(r"""["']([^"'\n]{1,255}\.\w{1,8})["']""")
_SEPARATORS = re.compile(r"""[\s=;&|<>"']+""")


class Snapshot:
    """`objectives` has the journal's entry for each problem, and `files` the files of all of them."""

    def __init__(self, tasks: Sequence[Task], journal: Journal) -> None:
        self._tasks, self._earlier = tasks, journal.files
        self.files = files = Files(_project_folder(tasks[0], os.path.abspath(journal.path)))
        self._walks = self._walk()
        self._own_state = OwnState(journal, tasks, self._walks)
        reached = {id(walk): walk for walks in self._walks for walk in walks}.values()
        self._values = list(reached)
        commands = [_commands(walks) for walks in self._walks]
        self._commands = [command for own in commands for command in own]
        ours = {os.path.abspath(journal.path), *(task.known for task in tasks if isinstance(task.known, str))}
        ours |= {str(command._root or command._base / DEFAULT_ROOT) for command in self._commands}
        ours |= {path for command in self._commands for path in command._unwatched()}
        self.ignored = IgnoredFiles(set(map(os.path.abspath, ours)))
        self.objectives: list[dict[str, Any]] = [
            {
                "name": getattr(task.objective.fun, "__qualname__", type(task.objective.fun).__qualname__),
                "values": self._own_state.digests(index),
                "files": sorted(
                    {files.name(path) for command in commands[index] for path in command._named_files()}
                ),
            }
            for index, task in enumerate(tasks)
        ]
        funs = (own.objective.fun for task in tasks for own in task.evaluated)
        self._calls_python = any(not isinstance(fun, BoundCommand | Compiled) for fun in funs)
        self._named = {name for entry in self.objectives for name in entry["files"]}
        self.read_only = {
            files.name(str(path)) for command in self._commands for path in command._inputs.originals()
        }
        """The files that a command gets copies of, and so cannot change."""
        self._differences: dict[int, list[str]] = {}

    def changes(self, index: int, record: Record | None) -> list[str]:
        """Name what differs for a problem since its record's last run, or changed in the course of a run."""
        if record is None or (table := record.files) is None:
            return []
        old, new = record.description["objective"], self.objectives[index]
        edited = [name for _, names in record.edits for name in names if table.digests.get(name) != OWN]
        named_before = {table.renamed(name, self.files.folder) for name in old["files"]}
        names = edited + self.concerning(index, self._changed_files(table))
        names += [name for name in new["files"] if name not in named_before]
        labels = {label for label, _ in old["values"].items() ^ new["values"].items()}
        return list(dict.fromkeys([*map(shown, names), *sorted(labels)]))

    def concerning(self, index: int, names: Sequence[str]) -> list[str]:
        """Leave out the data files that only other commands of a series name."""
        if not isinstance(self._tasks[index].objective.fun, BoundCommand):
            return list(names)
        own = set(self.objectives[index]["files"])
        return [
            name for name in names if is_source(name) or _below(name, own) or not _below(name, self._named)
        ]

    def complete(self, begins: bool, changed: bool) -> None:
        """Digest the files to watch from now on.

        Files that the problem does not name count only if they are there when it `begins`. Code that has
        appeared since counts once something has `changed`, for the change may have brought it into use.
        """
        files = self.files
        if self._earlier:
            self._changed_files(self._earlier)
        names = [*self._named, *map(files.name, self._sources())]
        for root in filter(os.path.isdir, map(files.path, self._named)):
            entries = tree(root, lambda entry: self.ignored.is_ours(entry.path))
            names += [files.name(entry.path) for entry in entries]
        if begins or changed:
            names += self._mentioned()
            folders = {str(command._base) for command in self._commands}
            folders |= {files.folder for task in self._tasks if isinstance(task.objective.fun, Compiled)}
            found = (path for folder in folders for path in self.ignored.files_in(folder))
            names += [files.name(path) for path in found if begins or is_source(path)]
        files.add(names)

    def run_entry(self) -> dict[str, Any]:
        """Return the files' part of a `run` line, which has only what differs from the last run's."""
        old = self._earlier.digests if self._earlier else {}
        new = self.files.digests
        news = {name: digest for name, digest in new.items() if old.get(name) != digest}
        return {"folder": self.files.folder, "files": dict.fromkeys(old.keys() - new.keys()) | news}

    def note_own_state(self) -> None:
        """Note, after a run, which values the objectives have changed by themselves."""
        self._own_state.note(self._walk())

    def _walk(self) -> list[list[Values]]:
        cache: Cache = {}
        walked: dict[tuple[str, int], tuple[Any, Values]] = {}  # the problems of a series share most of it
        roots = [list(_roots(task)) for task in self._tasks]
        for own in roots:
            for label, value in own:
                if (label, id(value)) not in walked:
                    walked[label, id(value)] = value, Values(label, value, self.files.folder, cache)
        return [[walked[label, id(value)][1] for label, value in own] for own in roots]

    def _changed_files(self, table: FileTable) -> list[str]:
        if id(table) not in self._differences:
            files = self.files
            old = {table.renamed(name, files.folder): digest for name, digest in table.digests.items()}
            for name, digest in old.items():
                if digest == OWN and name not in self.read_only:
                    files.disown(name)
            files.add(old)
            changed = (name for name, digest in old.items() if differ(digest, files.digests[name]))
            self._differences[id(table)] = sorted(changed)
        return self._differences[id(table)]

    def _sources(self) -> Iterator[str]:
        """Yield the user's source files that this process has loaded, if any objective is Python."""
        paths = {path for walk in self._values for path in walk.sources}
        if paths:
            modules = (getattr(module, "__dict__", {}) for module in list(sys.modules.values()))
            paths |= {path for names in modules if isinstance(path := names.get("__file__"), str)}
        scripts = os.path.join(sysconfig.get_path("scripts"), "")
        for path in map(os.path.abspath, paths):
            if is_users_file(path) and not path.startswith(scripts) and os.path.isfile(path):
                yield path

    def _mentioned(self) -> Iterator[str]:
        """Yield the files that strings name. Compiled code may read them, which Python does not see."""
        files = self.files
        texts = {text for walk in self._values if walk.sources or self._calls_python for text in walk.texts}
        for source in {path for walk in self._values if walk.blind for path in walk.sources}:
            with contextlib.suppress(OSError), open(source, errors="replace") as file:
                texts.update(_QUOTED.findall(file.read()))
        for text in self._counting(texts):
            yield files.name(os.path.normpath(text)) if os.path.isabs(text) else files.name_here(text)
        paths = {os.path.join(files.folder, text) for text in texts}
        words = {word for command in self._commands for word in (*command._words[1:], *command._env.values())}
        for word in words | {text for walk in self._values if self._commands for text in walk.texts}:
            paths.update(part for part in (word, *_SEPARATORS.split(word)) if os.path.isabs(part))
        for script in [*filter(is_source, paths), *filter(is_source, map(files.path, self._named))]:
            with contextlib.suppress(OSError, ValueError):  # a script may load its neighbours
                folder = os.path.dirname(script)
                if self._commands and os.path.isfile(script):
                    paths.update(os.path.join(folder, name) for name in os.listdir(folder) if is_source(name))
        yield from (files.name(os.path.normpath(path)) for path in self._counting(paths))

    def _counting(self, paths: Iterable[str]) -> Iterator[str]:
        for path in paths:
            with contextlib.suppress(OSError, ValueError):
                whole = os.path.abspath(path)
                if os.path.isfile(whole) and is_users_file(whole) and not self.ignored.includes(whole):
                    yield path


def _roots(task: Task) -> Iterator[tuple[str, Any]]:
    """Yield what an evaluation calls, and with what. A fit's measurements have a digest of their own."""
    objective = task.objective
    yield "the objective", objective.fun
    yield from ((f"args[{position}]", value) for position, value in enumerate(objective.args))
    yield from ((f"the constant {name}", value) for name, value in objective.constants.items())
    for part, own in task.experiments.items():
        yield "the objective", own.objective.fun
        yield (whose := f"experiment {part.name!r}"), part.name
        for name, value in own.objective.constants.items():
            if name not in objective.constants or value is not objective.constants[name]:
                yield f"the constant {name} of {whose}", value
    yield "jac", objective.jac
    yield from (("the constraints", getattr(objective, name)) for name in _CONSTRAINTS)
    # A choice that is a function or an object is part of the objective, and its label says little of it.
    for axis in task.space.axes:
        for label, choice in zip(axis.labels, axis.choices, strict=True):
            if not isinstance(choice, str | int | float | None):
                yield f"the choice {axis.name} = {label}", choice


def concerning_experiment(name: str, changes: Iterable[str]) -> list[str]:
    """Leave out the changes to other experiments' constants."""
    own = f"experiment {name!r}"
    return [change for change in changes if own in change or not re.search("experiment ['\"]", change)]


def _commands(walks: Iterable[Values]) -> list[Command]:
    found = (getattr(command, "_command", command) for walk in walks for command in walk.commands)
    return [command for command in found if isinstance(command, Command)]


def _project_folder(task: Task, journal: str) -> str:
    """Return the folder whose move is no change: the command's, or that of the function's source file."""
    fun, beside_journal = task.objective.fun, os.path.dirname(journal)
    if isinstance(fun, BoundCommand):
        return str(fun._command._base)
    if isinstance(fun, Compiled):
        return beside_journal
    fun = getattr(fun, "func", fun)
    module = sys.modules.get(str(getattr(fun, "__module__", "")))
    source = getattr(fun, "__globals__", getattr(module, "__dict__", {})).get("__file__")
    if not isinstance(source, str) or not is_users_file(source := os.path.abspath(source)):
        return os.getcwd()
    return beside_journal if source.startswith(beside_journal + os.sep) else os.path.dirname(source)


def _below(name: str, roots: set[str]) -> bool:
    while name not in roots and (parent := os.path.dirname(name)) != name:
        name = parent
    return name in roots
