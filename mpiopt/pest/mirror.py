"""An evaluation's folder, which mirrors the case's.

Nothing says which of a case's files the model writes to, so none can be shared with the case or between
workers. Each worker copies them once, and hard-links its copies into every folder that it makes. A copy is
made anew if its length or timestamp is no longer the original's.
"""

import contextlib
import os
import shutil
import stat
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from mpiopt.objectives.command.folders import copies_beside
from mpiopt.objectives.command.inputs import Inputs
from mpiopt.objectives.current_trial import current_trial
from mpiopt.pest.fields import Fields
from mpiopt.pest.templates import Template
from mpiopt.system.errors import InputError, WorkerWarning
from mpiopt.system.text import printable

MAX_FILES = 100_000
LARGE = 10**9
"""A case of so many bytes gets a warning, since every worker will copy it."""
LARGE_REWRITTEN = 10**8
"""A file of so many bytes gets one if the model writes to it, since every run will copy it."""


class Mirror(Inputs):
    """The files of each evaluation's folder, which stands for `top`.

    `roots` are the files and folders to copy, among them the case's `folder`, and `links` are those to share.
    The names in `written` and `outputs`, like the model's own, start from the case's folder.
    """

    def __init__(
        self,
        folder: Path,
        roots: Collection[Path],
        links: Collection[Path],
        written: Mapping[str, Template],
        outputs: Collection[str],
        fields: Fields,
    ) -> None:
        super().__init__(folder, (), (), ())
        self._folder, self._written, self._outputs, self._fields = folder, written, outputs, fields
        self.roots = sorted({folder, *roots})
        self._linked = set(links)
        self.top = Path(os.path.commonpath([*self.roots, *(link.parent for link in links)]))
        self.inside = os.path.relpath(folder, self.top)
        """The case's folder within an evaluation's."""
        self.templates = {name: template.text for name, template in written.items()}
        self._subfolders: set[str] = set()
        self._inner_links: dict[str, Path] = {}
        self._keeps_copies = False
        for name in (*written, *outputs):
            if link := next((link for link in links if self.original(name).is_relative_to(link)), None):
                raise InputError(f"{name} would be written into the linked {link}; take that out of links.")

    def originals(self) -> list[Path]:
        return list(self.copies.values())

    def original(self, name: str) -> Path:
        """Return where one of the model's files is in the case."""
        return Path(os.path.normpath(self._folder / name))

    def list_files(self, evaluations: Path, journal: str | os.PathLike[str] | None) -> None:
        """Decide what is mirrored: all but mpiopt's own files, and the model's inputs and stale outputs."""
        self._keeps_copies = journal is not None  # without a journal's lock, another run could use them
        ours = {os.path.realpath(evaluations)}
        if journal is not None:
            ours |= {os.path.realpath(journal) + suffix for suffix in ("", ".vectors", ".lock")}
        replaced = {str(self.original(name)).lower() for name in (*self._written, *self._outputs)}
        pending = [(root, frozenset[str]()) for root in (*self.roots, *self._linked)]
        while pending:
            path, above = pending.pop()
            name = os.path.relpath(path, self.top)
            if str(path) in ours or (above and _is_never_mirrored(path.name)):
                continue
            if path in self._linked or (above and _is_environment(path)):
                self.links[name] = path
            elif above and (inner := self._inner_target(path, replaced)):
                self._inner_links[name] = inner
            elif os.path.isdir(path) and (real := os.path.realpath(path)) not in above | ours:
                self._subfolders.add(name)
                with contextlib.suppress(PermissionError):
                    pending += [(entry, above | {real}) for entry in path.iterdir()]
            elif os.path.isfile(path) and os.access(path, os.R_OK) and str(path).lower() not in replaced:
                self.copies[name] = path
            if len(self.copies) + len(self._subfolders) + len(pending) > MAX_FILES:
                raise InputError(
                    f"{self.top} has more than {MAX_FILES:,} files to copy for the model. Give the case a "
                    "folder of its own, or list the folders that are only read under links in a problem file."
                )
        model_files = (
            os.path.relpath(self.original(name), self.top) for name in (*self._written, *self._outputs)
        )
        self._subfolders |= {os.path.dirname(name) for name in (*model_files, *self.copies, *self.links)}
        self._warn_if_large()

    def _inner_target(self, path: Path, replaced: set[str]) -> Path | None:
        """Return the relative target of a symbolic link to another part of the case, which stays a link."""
        if not path.is_symlink() or any(Path(name).is_relative_to(str(path).lower()) for name in replaced):
            return None
        target = Path(os.path.realpath(path))
        is_inner = any(map(target.is_relative_to, self.roots)) and path.parent == path.parent.resolve()
        return Path(os.path.relpath(target, path.parent)) if is_inner else None

    def _warn_if_large(self) -> None:
        sizes = {}
        for name, path in self.copies.items():
            with contextlib.suppress(OSError):
                sizes[name] = os.path.getsize(path)
        if (total := sum(sizes.values())) >= LARGE:
            text = (
                f"each worker copies the case's {total / 1e9:.1f} GB once; the largest file is "
                f"{max(sizes, key=sizes.__getitem__)}. To share what the model only reads, list it under "
                "links in a problem file."
            )
            warnings.warn(printable(text), stacklevel=1)

    def place(self, folder: Path, values: Mapping[str, Any]) -> None:
        texts = self._fields.texts(values)
        copies = copies_beside(folder, current_trial().worker) if self._keeps_copies else None
        for name in self._subfolders:
            os.makedirs(folder / name, exist_ok=True)
        for name, source in self.copies.items():
            with contextlib.suppress(FileNotFoundError):  # a log, say, that has been deleted since
                if copies is None or not _link(source, f"{copies}/{name}", f"{folder}/{name}"):
                    _copy(source, f"{folder}/{name}")
        for name, source in (self.links | self._inner_links).items():
            (folder / name).symlink_to(source)
        for name, template in self._written.items():
            target = Path(os.path.normpath(folder / self.inside / name))
            target.write_bytes(template.filled(texts))
            target.chmod(template.mode | _mode_of(self.original(name)) | stat.S_IWUSR)


def _is_never_mirrored(name: str) -> bool:
    return name == ".git" or name.endswith(".evaluations") or (".journal." in name and ".jsonl" in name)


def _is_environment(path: Path) -> bool:
    """Tell whether a folder holds installed programs, which are many and do not work elsewhere."""
    return any(os.path.exists(path / sign) for sign in ("pyvenv.cfg", "conda-meta"))


def _mode_of(path: Path) -> int:
    return os.stat(path).st_mode if os.path.isfile(path) else 0


def _link(source: Path, copy: str, target: str) -> bool:
    """Link the worker's copy of a file. Return False on a file system that has no hard links."""
    original = os.stat(source)
    try:
        kept = os.stat(copy)
    except FileNotFoundError:
        os.makedirs(os.path.dirname(copy), exist_ok=True)
        _copy(source, copy)
    else:
        if (kept.st_size, kept.st_mtime_ns) != (original.st_size, _stamp(original)):
            trial = current_trial()
            if original.st_size >= LARGE_REWRITTEN and trial.worker <= 1 and not trial.slot:
                text = (
                    f"the model writes to {source}, so each run copies it; delete it if it is an old result."
                )
                warnings.warn(printable(text), WorkerWarning, stacklevel=1)
            os.unlink(copy)  # the folder of the evaluation that wrote to it keeps what it wrote
            _copy(source, copy)
    try:
        os.link(copy, target)
    except OSError:
        return False
    return True


def _copy(source: Path, target: str) -> None:
    original = os.stat(source)
    shutil.copyfile(source, target)
    os.chmod(target, original.st_mode | stat.S_IWUSR)
    os.utime(target, ns=(original.st_atime_ns, _stamp(original)))


def _stamp(original: os.stat_result) -> int:
    """Return a copy's timestamp in nanoseconds. Some scratch file systems keep only whole seconds."""
    return original.st_mtime_ns // 10**9 * 10**9
