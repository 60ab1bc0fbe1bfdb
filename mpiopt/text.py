"""Reading a user's text file, however their editor saved it."""

import codecs
import os

from mpiopt.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | os.PathLike[str], what: str, megabytes: int) -> str:
    """Return a file's text with plain line ends. `what` names it in errors, and `megabytes` is its limit."""
    try:
        with open(path, "rb") as file:
            data = file.read(megabytes * 2**20 + 1)
    except OSError as error:
        raise InputError(f"cannot read {what} {path}: {error.strerror}.") from None
    if len(data) > megabytes * 2**20:
        raise InputError(f"{what} {path} is larger than the limit of {megabytes} MB.")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{what} {path} is not UTF-8 or UTF-16 at line {line}; save it as UTF-8.") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero half of each ASCII character.
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    return "utf-8" if even == odd == 0 else "utf-16-le" if odd > even else "utf-16-be"
