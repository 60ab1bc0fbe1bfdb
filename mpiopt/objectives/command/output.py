"""Numbers in a program's output, which is read from its end so that its size does not matter."""

import codecs
import contextlib
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from mpiopt.system.text import encoding_of

BLOCK = 2**20
OVERLAP = 2**17
"""Blocks share so many bytes. A pattern is sure to be found if its match takes half as many."""
TAIL_LINES = 10
TAIL_LETTERS = 1000

# Fortran writes D or Q for the exponent, and no letter at all before one of three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.IGNORECASE | re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf)(inity|q|\(\w*\))?", re.IGNORECASE)
_COLOUR = re.compile(rb"\x1b\[[0-9;?]*[A-Za-z]")
_WIDE = re.compile(rb"(?:\xff\xfe|\xfe\xff\0)?((?:[\t-\r -~]\0){3,})")  # UTF-16 amid plain text
# gfortran follows an error with its stack, which would push the cause out of a message.
_BACKTRACE = re.compile(r"\n?\n(Error termination\. Backtrace|Backtrace for this error):(\n(#\d|\tat ).*)+")
_PLAIN_END = re.compile(rb"[ -~]\r?\n\Z")
_CONTROLS = bytes([*range(9), 11, 12, *range(14, 32), 127])
_PLAIN = bytes.maketrans(b"\r" + _CONTROLS, b"\n" + b" " * len(_CONTROLS))


def parse_numbers(text: str) -> list[float]:
    """Return the numbers of a text that holds nothing else, or else none.

    >>> parse_numbers(" 1.5D+03, -2.5-101"), parse_numbers("stopped at step 42")
    ([1500.0, -2.5e-101], [])
    """
    numbers = []
    for word in re.findall(r"[^\s,;]+", text.replace("\N{MINUS SIGN}", "-")):
        if len(word) < 1000 and (match := _NUMBER.fullmatch(word)):
            numbers.append(float(f"{match[1]}e{match[2] or match[3] or 0}"))
        elif match := _NOT_FINITE.fullmatch(word):
            numbers.append(float(word[: match.end(1)]))
        else:
            return []
    return numbers


def last_line(path: Path) -> str:
    """Return the last line that is not blank, or nothing."""
    for text in _blocks(path):
        if text := text.rstrip():
            return text.rpartition("\n")[2].strip()
    return ""


def last_match(path: Path, pattern: re.Pattern[str]) -> re.Match[str] | None:
    """Return a pattern's last match, if it has any."""
    for text in _blocks(path):
        last = None
        for match in pattern.finditer(text):
            last = match
        if last:
            return last
    return None


def captured(match: re.Match[str]) -> str:
    """Return the groups of a match, or all of it if it has no groups."""
    return " ".join(match.string[start:end] for start, end in spans(match))


def spans(match: re.Match[str]) -> list[tuple[int, int]]:
    """Return where those are. A group within another is only a part of its number, such as the exponent."""
    found: list[tuple[int, int]] = []
    for start, end in map(match.span, range(1, match.re.groups + 1) or [0]):
        if start < end and not any(left <= start and end <= right for left, right in found):
            found.append((start, end))
    return found


def tail(path: Path) -> str:
    """Return the last few lines, for a message."""
    try:
        text = next(filter(None, map(str.rstrip, _blocks(path))), "")
    except OSError:
        return ""
    return "\n".join(_BACKTRACE.sub("", text[-OVERLAP:])[-TAIL_LETTERS:].split("\n")[-TAIL_LINES:])


def _blocks(path: Path) -> Iterator[str]:
    """Yield overlapping blocks of clean text, the last first. None begins or ends within a line or word."""
    with _as_utf8(path) as file:
        size = end = file.seek(0, 2)
        while end:
            start = file.seek(max(0, end - BLOCK - OVERLAP))
            data = file.read(min(size, end + OVERLAP) - start)
            first = _boundary(data, OVERLAP) if start else 0
            yield clean(data[first : _boundary(data, len(data)) if start + len(data) < size else None])
            end = start + first


@contextlib.contextmanager
def _as_utf8(path: Path) -> Iterator[IO[bytes]]:
    """Open a file, or a converted copy if it is UTF-16 or UTF-32 from its start to its end."""
    with open(path, "rb") as file:
        encoding = encoding_of(file.read(400))
        file.seek(max(0, file.seek(0, 2) - 400))
        end = file.read(400)
        if encoding == "utf-8" or not 3 * end.count(0) > len(end) or _PLAIN_END.search(end):
            yield file
            return
        file.seek(0)
        with tempfile.TemporaryFile() as copy:
            for text in codecs.iterdecode(iter(lambda: file.read(BLOCK), b""), encoding, "replace"):
                copy.write(text.encode())
            yield copy


def _boundary(data: bytes, before: int) -> int:
    """Return the last position up to `before` at which a line begins; failing one nearby, a word."""
    for blank in (b"\n", b"\r", b" "):
        if (position := data.rfind(blank, max(0, before - OVERLAP // 2), before)) >= 0:
            return position + 1
    return before


def clean(data: bytes) -> str:
    """Decode, with plain line ends, no colours, and a blank for each stray byte."""
    if b"\0" in data:
        data = _WIDE.sub(lambda match: match[1][::2], data)
    data = _COLOUR.sub(b"", data).replace(b"\r\n", b"\n").translate(_PLAIN)
    return data.decode(errors="replace").replace("\ufffd", " ").replace("\ufeff", " ")
