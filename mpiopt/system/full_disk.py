"""Telling whether files may have been cut short by a full disk. Many programs exit with 0 all the same."""

import contextlib
import errno
import os
import resource
import shutil
import tempfile
from pathlib import Path

NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
PROBE = 2**14
"""A disk or quota that cannot take so many more bytes is full."""
NEARLY_FULL = 2**26
"""With fewer bytes free, the disk may have been full a moment ago, before another process deleted a file."""
SECTOR = 512
"""A write that fails for want of room ends at a multiple of this."""


def lack_of_room(folder: Path) -> str:
    """Name what may have cut short the files that were just written in a folder. Return "" if nothing has."""
    full = full_disk(folder)
    try:
        # Only a write shows a quota, and a network file system may not report it before the file is closed.
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(os.urandom(PROBE))
    except OSError as error:
        if error.errno in NO_ROOM:
            return full
    with contextlib.suppress(OSError):
        if (limit := resource.getrlimit(resource.RLIMIT_FSIZE)[0]) != resource.RLIM_INFINITY:
            for path in _files(folder):
                if path.stat().st_size == limit:
                    return f"the limit on a file's size (ulimit -f), which {path} has reached"
        if shutil.disk_usage(folder).free < NEARLY_FULL and any(map(_ends_at_sector, _files(folder))):
            return full
    return ""


def full_disk(folder: Path) -> str:
    """Name the disk of a folder as the reason for a stop."""
    return f"the full disk or quota of {folder.parent}"


def _files(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file() and not path.is_symlink()]


def _ends_at_sector(path: Path) -> bool:
    """Tell whether a text file ends in the middle of a line, just where a failed write would leave it."""
    size = path.stat().st_size
    if not size or size % SECTOR:
        return False
    with open(path, "rb") as file:
        file.seek(size - SECTOR)
        end = file.read()
    return end.isascii() and b"\0" not in end and not end.endswith(b"\n")
