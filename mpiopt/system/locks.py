"""A lock on a whole file that other nodes see too. It ends with the descriptor, however the process ends.

On GPFS, `flock` holds on one node only, and a record lock on all. Earlier releases know `flock` alone, so
both are taken. The record lock is Linux's open file description lock, since the classic kind would end when
this process closed any other descriptor of the file.
"""

import contextlib
import errno
import fcntl
import struct

_FLOCK_STRUCT = "hhqqi0q"  # type, whence, start, length (0: to the end), pid


def lock(descriptor: int) -> None:
    """Take the lock. Raise BlockingIOError if it is held, or another OSError if the file system has none."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except OSError:
        if not _lock_records(descriptor):
            raise
        return
    try:
        _lock_records(descriptor)
    except BlockingIOError:
        # Some network file systems make a record lock of `flock`, so ours may be the one in the way.
        fcntl.flock(descriptor, fcntl.LOCK_UN)
        _lock_records(descriptor)


def is_locked(descriptor: int) -> bool:
    """Tell whether another holds either lock. This leaves a shared one until the descriptor is closed."""
    try:
        with contextlib.suppress(AttributeError, OSError):
            holder = fcntl.fcntl(descriptor, fcntl.F_OFD_GETLK, _whole_file(fcntl.F_RDLCK))
            if struct.unpack(_FLOCK_STRUCT, holder)[0] != fcntl.F_UNLCK:
                return True
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _lock_records(descriptor: int) -> bool:
    """Take the record lock, or return False where there is no such thing."""
    try:
        fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, _whole_file(fcntl.F_WRLCK))
    except AttributeError:
        return False
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise BlockingIOError(errno.EAGAIN, error.strerror) from None
        return False
    return True


def _whole_file(kind: int) -> bytes:
    return struct.pack(_FLOCK_STRUCT, kind, 0, 0, 0, 0)
