"""Long vectors, which stay on disk and are read again whenever they are needed."""

import os
import tempfile
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]

MOST_IN_MEMORY = 2**22
"""The bytes of one problem's vectors that are kept in memory where there is no journal."""
BLOCK = 2**19
"""The most numbers in a block of a matrix."""


def blocks(rows: int, width: int) -> list[slice]:
    """Split the rows of a matrix, so that work on a large one needs no copy of the whole."""
    size = max(BLOCK // max(width, 1), 1)
    return [slice(start, min(start + size, rows)) for start in range(0, rows, size)]


def compact(matrix: Vector) -> Vector:
    """Return a very tall matrix's triangle, whose columns have the same inner products, or else itself."""
    parts, width = blocks(*matrix.shape), matrix.shape[1]
    if len(parts) < 2 or parts[0].stop < 16 * width:
        return matrix
    triangles = [np.linalg.qr(matrix[rows], mode="r") for rows in parts]
    return np.asarray(np.linalg.qr(np.vstack(triangles), mode="r"))


class LostVector(Exception):
    """The file that held a vector is missing, cut short or damaged."""


class OnDisk:
    """A vector that `np.asarray` reads, which may raise `LostVector`. It is pickled as its numbers."""

    __slots__ = ("_length", "_read")

    def __init__(self, read: Callable[[], Vector], length: int) -> None:
        self._read, self._length = read, length

    def __len__(self) -> int:
        return self._length

    def __array__(self, dtype: Any = None, copy: Any = None) -> Vector:
        return self._read()

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self._read(),)


Outputs = Vector | OnDisk


def converted(vector: Outputs, convert: Callable[[Vector], Vector], length: int) -> Outputs:
    """Apply a function to a vector: at once if that is in memory, and otherwise each time that it is read."""
    if isinstance(vector, OnDisk):
        return OnDisk(lambda: convert(np.asarray(vector)), length)
    return convert(vector)


class Spool:
    """Keeps the first vectors in memory, and the others in a temporary file that has no name."""

    def __init__(self) -> None:
        self._in_memory = self._end = 0
        self._descriptor: int | None = None

    def keep(self, vector: Outputs) -> Outputs:
        """Return what stands for a vector from now on. One that cannot be written stays in memory."""
        if isinstance(vector, OnDisk):
            return vector
        self._in_memory += vector.nbytes
        try:
            if self._in_memory <= MOST_IN_MEMORY or self._write(vector.tobytes()) < vector.nbytes:
                return vector
        except OSError:
            return vector
        offset, self._end = self._end, self._end + vector.nbytes
        return OnDisk(partial(self._read, offset, vector.nbytes), len(vector))

    def _write(self, data: bytes) -> int:
        if self._descriptor is None:
            with tempfile.TemporaryFile(prefix="mpiopt-") as file:
                self._descriptor = os.dup(file.fileno())
            weakref.finalize(self, os.close, self._descriptor)
        return os.pwrite(self._descriptor, data, self._end)

    def _read(self, offset: int, size: int) -> Vector:
        assert self._descriptor is not None
        return np.frombuffer(os.pread(self._descriptor, size, offset))
