"""The names of the evaluations' folders: STATE-OWNER-POINT-RANDOM.

The owner stands for a problem and its journal, whose lock makes one run the only user of those folders. With
the point's digest, a resumed run can tell which folder is the best one, however the last run ended.
"""

import contextlib
import hashlib
import os
from pathlib import Path

from mpiopt.box.space import Coordinates

DEFAULT_ROOT = "mpiopt.evaluations"
RUNNING, FAILED, BEST, EARLIER, CHECKED = "running", "failed", "best", "earlier", "checked"
KEPT = "kept"
"""Where every folder is kept, a success is in this state, and the trial's number follows it."""
COPIES = "copies"
"""In place of a state: the folder holds a worker's copies of the inputs, which its evaluations link to."""
FOLDER = "folder"
"""The recorded output that then holds each folder's path."""


class Folders:
    """The folders of one problem, under a root that other problems and runs may share."""

    def __init__(self, root: Path, owner: str = "") -> None:
        self.root = root
        self._owner = _digest(owner)

    def create(self, x: Coordinates = ()) -> Path:
        """Make a folder that no evaluation has had."""
        self.root.mkdir(parents=True, exist_ok=True)
        while True:
            folder = self.root / f"{RUNNING}-{self._owner}-{point_tag(x)}-{os.urandom(4).hex()}"
            with contextlib.suppress(FileExistsError):
                folder.mkdir()
                return folder

    def own(self, state: str) -> list[Path]:
        """List this owner's folders in a state."""
        return sorted(self.root.glob(f"{state}-{self._owner}-????????-????????"))


def copies_beside(folder: Path, worker: int) -> Path:
    """Return where the worker that has made an evaluation's folder keeps its copies of the inputs."""
    return folder.with_name(f"{COPIES}-{folder.name.split('-')[1]}-{point_tag(())}-{worker:08d}")


def point_tag(x: Coordinates) -> str:
    """Return the part of a folder's name that stands for a point."""
    return _digest(repr([float(value) + 0.0 for value in x]))


def tag_of(folder: Path) -> str:
    """Return the tag of the point that a folder was made for."""
    return folder.name.split("-")[2]


def mark(folder: Path, state: str) -> Path:
    """Put a folder in another state, and return where it is now."""
    try:
        return folder.rename(folder.with_name(f"{state}-{folder.name.partition('-')[2]}"))
    except OSError:
        return folder


def found_again(recorded: str, beside: Path) -> str:
    """Return where a recorded folder is now, if its project has been moved or copied to `beside`."""
    moved = os.path.abspath(beside.joinpath(*Path(recorded).parts[-2:]))
    return moved if Path(recorded).name.startswith((KEPT, FAILED)) and os.path.isdir(moved) else recorded


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:8]
