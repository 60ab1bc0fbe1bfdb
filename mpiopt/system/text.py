"""A user's text: reading it however their editor saved it, and showing it safely."""

import codecs
import os

from mpiopt.system.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = (
    ((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), "a workbook, a document or an archive"),
    ((b"\x1f\x8b", b"\xfd7zXZ"), "compressed"),
    ((b"{\\rtf",), "rich text"),
    ((b"\x93NUMPY", b"\x89HDF", b"PAR1\x15", b"%PDF-"), "binary"),
)


def read_text(path: str | os.PathLike[str], what: str, megabytes: int) -> tuple[str, bool]:
    """Return a file's text with plain line ends, and whether its code page is only a guess.

    A file that is not Unicode is read as Western Windows text, so the caller must not rely on what is not
    ASCII in it. `what` names the file in errors, and `megabytes` is its limit.
    """
    data = _read_bytes(path, what, megabytes)
    for starts, kind in _NOT_TEXT:
        if data.startswith(starts):
            raise InputError(f"{what} {path} is {kind}; save it as plain text (for a table, CSV).")
    encoding = encoding_of(data)
    try:
        text, legacy = data.decode(encoding), False
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(
                f"{what} {path} is broken {encoding} at line {line}; save it as UTF-8."
            ) from None
        text, legacy = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace"), True
    # Old Windows programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n"), legacy


def _read_bytes(path: str | os.PathLike[str], what: str, megabytes: int) -> bytes:
    limit = megabytes * 2**20
    try:
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size <= limit and len(data := file.read(limit + 1)) <= limit:
                return data
    except OSError as error:
        raise InputError(f"cannot read {what} {path}: {error.strerror}.") from None
    raise InputError(f"{what} {path} is larger than the limit of {megabytes} MB.")


def printable(text: str) -> str:
    """Escape control characters, so that a name or a message cannot steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def encoding_of(data: bytes) -> str:
    """Tell UTF-16 and UTF-32 from the first bytes of a text. Anything else is taken for UTF-8."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero half of each ASCII character.
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if abs(even - odd) <= len(data[:400]) // 10:
        return "utf-8"
    return "utf-16-le" if odd > even else "utf-16-be"
