"""Digests of files, under names that survive a move of the project."""

import hashlib
import os
import stat
import time
from collections.abc import Iterable
from dataclasses import dataclass, field

LARGEST_HASHED = 16 * 2**20
"""A larger file's length and timestamp stand for its content."""
MOST_HASHED, HASHING_SECONDS = 512 * 2**20, 5.0
"""Files are hashed from the smallest up, until one of these is spent. The others count as large."""

ABSENT, OWN = "absent", "own"
"""In place of a digest: there is no such file, or the objective itself writes it."""
HERE = f".{os.sep}"

Stamp = tuple[int, int, int]


@dataclass
class FileTable:
    """A digest for each file, as "length:timestamp:hash". That of a folder covers the names in it.

    A name is relative to `folder`, or absolute, or begins with "./" if the objective looks in the working
    folder, wherever that is.
    """

    folder: str = ""
    digests: dict[str, str] = field(default_factory=dict)

    def name(self, path: str) -> str:
        """Return the name of an absolute path."""
        return path.removeprefix(os.path.join(self.folder, ""))

    def renamed(self, name: str, folder: str) -> str:
        """Return a file's name once the project is in `folder`. A file outside it may have moved along."""
        if folder != self.folder and os.path.isabs(name):
            moved = os.path.normpath(os.path.join(folder, os.path.relpath(name, self.folder)))
            return moved if os.path.exists(moved) else name
        return name


def differ(old: str, new: str) -> bool:
    """Tell whether two digests are of different contents."""
    if old == new or OWN in (old, new):
        return False
    (old_stamp, _, old_hash), (new_stamp, _, new_hash) = old.rpartition(":"), new.rpartition(":")
    return old_hash != new_hash if old_hash and new_hash else old_stamp != new_stamp


def shown(name: str) -> str:
    """Return a name as messages give it."""
    return name.removeprefix(HERE)


class Files(FileTable):
    """The files as they are now. `stamps` tell cheaply whether one has been touched since."""

    def __init__(self, folder: str) -> None:
        super().__init__(folder)
        self.working_folder = os.getcwd()
        self.stamps: dict[str, Stamp | None] = {}

    def path(self, name: str) -> str:
        """Return where a file is."""
        if name.startswith(HERE):
            return os.path.normpath(os.path.join(self.working_folder, name))
        return name if name.startswith(os.sep) else f"{self.folder}{os.sep}{name}"

    def name_here(self, path: str) -> str:
        """Return the name of a file that the objective finds from the working folder."""
        return HERE + os.path.relpath(path, self.working_folder)

    def add(self, names: Iterable[str]) -> dict[str, str]:
        """Digest the files that are new, and return those digests."""
        stamps = {name: self.stamp(name) for name in names if name not in self.digests}
        room, deadline = MOST_HASHED, time.monotonic() + HASHING_SECONDS
        added = {}
        for name, stamp in sorted(stamps.items(), key=lambda item: item[1][0] if item[1] else 0):
            room -= stamp[0] if stamp else 0
            added[name] = self.digest(name, stamp, hashed=room >= 0 and time.monotonic() < deadline)
        self.digests |= added
        self.stamps |= stamps
        return added

    def disown(self, name: str) -> None:
        """Stop watching a file that the objective itself writes."""
        self.digests[name] = OWN
        self.stamps.pop(name, None)

    def stamp(self, name: str) -> Stamp | None:
        """Return a file's length and times. A folder's length is -1, and a pipe or a device is absent."""
        try:
            status = os.stat(self.path(name))
        except (OSError, ValueError):
            return None
        if stat.S_ISDIR(status.st_mode):
            return -1, status.st_mtime_ns, status.st_ctime_ns
        return (
            (status.st_size, status.st_mtime_ns, status.st_ctime_ns) if stat.S_ISREG(status.st_mode) else None
        )

    def digest(self, name: str, stamp: Stamp | None, hashed: bool = True) -> str:
        """Return a file's digest."""
        if stamp is None:
            return ABSENT
        content = None
        try:
            if stamp[0] < 0:
                names = sorted(entry for entry in os.listdir(self.path(name)) if not is_litter(entry))
                content = os.fsencode("/".join(names))
            elif hashed and stamp[0] <= LARGEST_HASHED:
                with open(self.path(name), "rb", buffering=0) as file:
                    content = file.readall()
        except OSError:
            pass
        return f"{stamp[0]}:{stamp[1]}:{'' if content is None else hashlib.sha256(content).hexdigest()[:16]}"


def is_litter(name: str) -> bool:
    """Tell by its name whether a file or folder is left by an editor, a cache or a file system."""
    return name.endswith(("~", ".swp", ".swo", "__pycache__")) or name.startswith(_LITTER)


_LITTER = (".#", "#", ".nfs", ".~lock", "~$", ".DS_Store", ".git", ".ipynb_checkpoints")
