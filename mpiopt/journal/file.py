"""The journal's file: locked, appended to, and synced to the disk."""

import contextlib
import errno
import itertools
import os
import stat
import threading
import time
import warnings
from pathlib import Path
from typing import Any

from mpiopt.journal.vectors import MOST_IN_A_LINE, VectorFile, sync_folder, vectors_path
from mpiopt.results.measurements import Vector
from mpiopt.system.errors import InputError, RunError
from mpiopt.system.forking import forget, keep_private
from mpiopt.system.locks import is_locked, lock

SYNC_SECONDS = 1.0
NOTABLE_BYTES = 10**7


class JournalFile:
    """An open journal. The kernel holds the lock, so it ends with the process however that ends."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._unsaved = b""
        self._sent = 0
        self._dirty = False
        self._sync_error: OSError | None = None
        self._closing = threading.Event()
        self.vectors = VectorFile(vectors_path(path))
        self._open()
        self._mention_left_vectors()
        # A thread, because a master that evaluates is away for hours at a time.
        self._syncer = threading.Thread(target=self._keep_synced, daemon=True)
        self._syncer.start()

    def set_aside(self) -> Path | None:
        """Rename what is there to the first free numbered name, and start an empty file."""
        if not os.fstat(self._descriptor).st_size:
            return None
        real = self.path.resolve()
        names = (real.with_name(f"{real.stem}.old{n}{real.suffix}") for n in itertools.count(1))
        aside = next(name for name in names if not any(map(os.path.lexists, (name, vectors_path(name)))))
        try:
            real.rename(aside)
            with contextlib.suppress(FileNotFoundError):
                self.vectors.path.rename(vectors_path(aside))
        except OSError as error:
            raise InputError(f"cannot set the journal {self.path} aside: {error.strerror}.") from None
        old = self._descriptor
        self._open()
        _close(old)
        return aside

    def repair(self, length: int) -> None:
        """Cut off a torn last line, and make sure that the next line starts on its own."""
        if os.fstat(self._descriptor).st_size > length:
            os.ftruncate(self._descriptor, length)
        if length and os.pread(self._descriptor, 1, length - 1) != b"\n":
            self.append(b"\n")

    def store(self, vector: Vector) -> Any:
        """Return the entry for a vector in a line. A long one is written when the next line is."""
        return (
            vector.tolist() if len(vector) <= MOST_IN_A_LINE or not self.regular else self.vectors.add(vector)
        )

    def defer(self, line: bytes) -> None:
        """Put a line before the next one that is appended, if there ever is one."""
        self._unsaved += line

    def append(self, line: bytes) -> None:
        """Hand a line to the operating system. What cannot be written is kept, and tried again next time."""
        self._unsaved += line
        try:
            try:
                self.vectors.flush()
            finally:  # a value is worth keeping even without its residuals
                while self._sent < len(self._unsaved):
                    self._sent += os.write(self._descriptor, self._unsaved[self._sent :])
                    self._dirty = True
                self._unsaved, self._sent = b"", 0
            if self._sync_error:
                raise self._sync_error
        except OSError as error:
            raise self._failure(error) from None

    @property
    def unsaved(self) -> bytes:
        """The lines that are not in the file yet, or only in part."""
        return self._unsaved[self._unsaved.rfind(b"\n", 0, self._sent) + 1 :]

    def close(self) -> None:
        """Sync the file and release the lock."""
        self._closing.set()
        self._syncer.join()
        self._sync()
        self.vectors.close()
        _close(self._descriptor)
        if self._sync_error:
            raise self._failure(self._sync_error)

    def _mention_left_vectors(self) -> None:
        """Point out the vectors of a journal that is gone. They stay, as it may only have been renamed."""
        with contextlib.suppress(OSError):
            size = self.vectors.path.stat().st_size
            if size >= NOTABLE_BYTES and not os.fstat(self._descriptor).st_size:
                warnings.warn(
                    f"{self.vectors.path} holds {size / 1e6:,.0f} MB from a journal that was deleted or "
                    "renamed, and a fit adds to it. To free the space, delete it together with the journal.",
                    stacklevel=1,
                )

    def _failure(self, error: OSError) -> RunError:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = "The disk or quota is full: make room" if full else "Mend that"
        path = error.filename if error.filename == str(self.vectors.path) else self.path
        return RunError(f"cannot write the journal {path}: {error.strerror}. {advice}, then run again.")

    def _open(self) -> None:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self.path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o666)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise self._failure(error) from None
            raise InputError(f"cannot open the journal {self.path}: {error.strerror}.") from None
        keep_private(descriptor)
        try:
            self._lock(descriptor)
        except BaseException:
            _close(descriptor)
            raise
        self._descriptor = descriptor
        self.regular = stat.S_ISREG(os.fstat(descriptor).st_mode)
        sync_folder(self.path.parent)

    def _lock(self, descriptor: int) -> None:
        # `in_use` holds the lock for a moment, and a run just killed may take as long to go.
        for _ in range(10):
            try:
                return lock(descriptor)
            except BlockingIOError:
                time.sleep(0.05)
            except OSError as error:
                text = f"cannot lock {self.path} ({error.strerror}); make sure that only one run uses it."
                return warnings.warn(text, stacklevel=1)
        raise InputError(f"the journal {self.path} is in use by another run; wait for it, or name another.")

    def _keep_synced(self) -> None:
        while not self._closing.wait(SYNC_SECONDS):
            self._sync()

    def _sync(self) -> None:
        if self._dirty and self.regular:
            self._dirty = False
            try:
                self.vectors.sync()
                os.fsync(self._descriptor)
            except OSError as error:
                self._sync_error = error


def in_use(path: Path) -> bool:
    """Tell whether a run holds the journal, as far as this host can see."""
    with open(path, "rb") as file:
        return is_locked(file.fileno())


def _close(descriptor: int) -> None:
    forget(descriptor)
    with contextlib.suppress(OSError):  # the sync before this has reported anything that matters
        os.close(descriptor)
