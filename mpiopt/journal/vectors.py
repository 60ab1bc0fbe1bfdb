"""Long vectors, which are kept as raw doubles in a file beside the journal.

A line of the journal gives a vector's place and checksum. The file is only ever appended to, so a kill leaves
at worst some bytes that no line refers to. A vector that is missing or spoilt fails its checksum.
"""

import contextlib
import os
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpiopt.results.measurements import MAX_RESIDUALS, Vector

SUFFIX = ".vectors"
MOST_IN_A_LINE = 128
"""Vectors up to this length stand in the journal itself."""

_DOUBLE = np.dtype("<f8")


class Stored(NamedTuple):
    """Where a vector is. `written_as` is the name that its file had then."""

    offset: int
    length: int
    crc32: int
    written_as: str


def vectors_path(journal: Path) -> Path:
    """Return the file of a journal's long vectors."""
    return Path(os.path.realpath(journal) + SUFFIX)


class VectorFile:
    """The writing side, which the journal's lock covers. The file is made when it is first needed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor: int | None = None
        self._unsaved = bytearray()
        self._end: int | None = None
        """The file's size once all is saved."""

    def add(self, vector: Vector) -> dict[str, int]:
        """Queue a vector, and return what the journal says of it."""
        if self._end is None:
            self._end = self.path.stat().st_size if self.path.is_file() else 0
        data = vector.astype(_DOUBLE, copy=False).tobytes()
        self._unsaved += data
        self._end += len(data)
        return {"offset": self._end - len(data), "length": len(vector), "crc32": zlib.crc32(data)}

    def flush(self) -> None:
        """Hand the queue to the operating system. What cannot be written is tried again next time."""
        try:
            while self._unsaved and self._end:
                if self._descriptor is None:
                    self._descriptor = os.open(self.path, os.O_WRONLY | os.O_CREAT, 0o666)
                    sync_folder(self.path.parent)
                del self._unsaved[
                    : os.pwrite(self._descriptor, self._unsaved, self._end - len(self._unsaved))
                ]
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.path)) from None

    def sync(self) -> None:
        """Wait until what has been flushed is on the disk."""
        if self._descriptor is not None:
            os.fsync(self._descriptor)

    def close(self) -> None:
        """Close the file, if it was opened."""
        if self._descriptor is not None:
            with contextlib.suppress(OSError):  # the sync before this has reported anything that matters
                os.close(self._descriptor)


def sync_folder(path: Path) -> None:
    """Make a new file's name last through a power cut, where the file system can sync a folder."""
    with contextlib.suppress(OSError):
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def decode(entry: Any, written_as: str) -> Vector | Stored:
    """Return the vector that stands in a line, or its place in the other file."""
    if isinstance(entry, dict):
        stored = Stored(int(entry["offset"]), int(entry["length"]), int(entry["crc32"]), written_as)
        if 0 <= stored.offset < 2**60 and 0 < stored.length <= MAX_RESIDUALS:
            return stored
    elif (vector := np.array(entry, dtype=float)).ndim == 1 and vector.size and np.isfinite(vector).all():
        return vector
    raise ValueError("a vector in it is not finite numbers")


def fetch(journal: Path, vector: Vector | Stored) -> Vector | None:
    """Return a vector, or None if it is lost. A journal that was renamed alone still finds its file."""
    if not isinstance(vector, Stored):
        return vector
    own = vectors_path(journal)
    for path in (own, own.parent / os.path.basename(vector.written_as)):
        try:
            if path.is_file():
                found = np.fromfile(path, _DOUBLE, vector.length, offset=vector.offset)
                if len(found) == vector.length and zlib.crc32(found.data) == vector.crc32:
                    return found
        except (OSError, ValueError):
            continue
    return None
