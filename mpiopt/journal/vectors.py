"""Long vectors, which are kept as raw doubles in a file beside the journal.

A line of the journal gives a vector's place and checksum. The file is only ever appended to, so a kill leaves
at worst some bytes that no line refers to. A vector that is missing or spoilt fails its checksum.
"""

import contextlib
import os
import zlib
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mpiopt.results.curves import Curves
from mpiopt.results.measurements import MAX_RESIDUALS
from mpiopt.results.vectors import LostVector, OnDisk, Outputs, Vector

SUFFIX = ".vectors"
MOST_IN_A_LINE = 128
"""Vectors up to this length stand in the journal itself."""

_DOUBLE = np.dtype("<f8")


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
                written = os.pwrite(self._descriptor, self._unsaved, self._end - len(self._unsaved))
                del self._unsaved[:written]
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


def decode(entry: Any, journal: Path, written_as: str) -> Outputs:
    """Return the vector that stands in a line, or what reads it from the other file.

    `written_as` is the name that this file had then, by which a journal that was renamed alone finds it.
    """
    if isinstance(entry, dict):
        offset, length, crc32 = int(entry["offset"]), int(entry["length"]), int(entry["crc32"])
        if 0 <= offset < 2**60 and 0 < length <= MAX_RESIDUALS:
            return OnDisk(partial(_fetch, journal, written_as, offset, length, crc32), length)
    elif (vector := np.array(entry, dtype=float)).ndim == 1 and vector.size and np.isfinite(vector).all():
        return vector
    raise ValueError("a vector in it is not finite numbers")


def decode_curves(entries: Any, journal: Path, written_as: str) -> Curves | None:
    """Return the curves of a result's line, each of which has its column, its label and its vector."""
    curves = {(str(column), str(label)): decode(rows, journal, written_as) for column, label, rows in entries}
    if any(len(rows) % 2 for rows in curves.values()):
        raise ValueError("a curve in it has not as many values as places")
    return curves or None


def _fetch(journal: Path, written_as: str, offset: int, length: int, crc32: int) -> Vector:
    own = vectors_path(journal)
    for path in (own, own.parent / os.path.basename(written_as)):
        try:
            if path.is_file():
                found = np.fromfile(path, _DOUBLE, length, offset=offset)
                if len(found) == length and zlib.crc32(found.data) == crc32:
                    return found
        except (OSError, ValueError):
            continue
    raise LostVector
