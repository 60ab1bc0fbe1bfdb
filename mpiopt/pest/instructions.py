"""Instruction files, which say where the observations are in a model's output file."""

import codecs
import math
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from mpiopt.pest.text import MEGABYTES, Line, delimiter, fortran_number, shown
from mpiopt.results.outcome import Cause, EvaluationFailure
from mpiopt.system.text import printable, read_text

DUMMY = "dum"
ADVANCE, PRIMARY, SECONDARY, WHITESPACE, TAB, FIXED, SEMI_FIXED, FREE = range(8)

_COUNTED = re.compile(r"([lt])([0-9]{1,9})")
_IN_COLUMNS = re.compile(r"(?:\[([^\]]+)\]|\((.+)\))([0-9]{1,9}):([0-9]{1,9})")
_NOT_FINITE = re.compile(
    rb"[+-]?(nan|inf)\S*|\*+", re.IGNORECASE
)  # Fortran fills a field that overflows with *


class Instruction(NamedTuple):
    """One item of an instruction file, with its line and its text there.

    `first` is a count of lines or a column, from 1. A primary marker's `markers` are its own and the
    secondary ones that follow it directly. A free observation has the marker that follows it, if any.
    """

    kind: int
    line: int
    text: str
    name: str = ""
    first: int = 0
    last: int = 0
    markers: tuple[bytes, ...] = ()


class _Unmet(Exception):
    """The output does not have what an instruction looks for."""

    def __init__(self, reason: str, cause: Cause = Cause.ERROR) -> None:
        self.reason, self.cause = reason, cause


class Instructions:
    """A checked instruction file. `delimiters` separate numbers in the output, as blanks and commas do."""

    def __init__(self, path: Path, delimiters: str = "") -> None:
        self.path = path
        self.text, legacy = read_text(path, "the instruction file", MEGABYTES)
        self._items = _parse(path, self.text, "cp1252" if legacy else "utf-8")
        self._blanks = b" \t" + delimiters.encode()

    def observations(self) -> Iterator[tuple[str, Line]]:
        """Yield the name and the line of each observation, in the order of `read`."""
        named = (item for item in self._items if item.name and item.name != DUMMY)
        return ((item.name, Line(self.path, item.line)) for item in named)

    def read(self, output: Iterable[bytes], name: str) -> list[float]:
        """Return the observations in the lines of the output file `name`, or raise `EvaluationFailure`."""
        cursor, values = _Cursor(output, self._blanks), []
        steps = (cursor.advance, cursor.primary, cursor.secondary, cursor.whitespace, cursor.tab)
        readers = {FIXED: cursor.fixed, SEMI_FIXED: cursor.semi_fixed, FREE: cursor.free}
        try:
            for item in self._items:
                if not item.name:
                    steps[item.kind](item)
                elif item.name == DUMMY:
                    readers[item.kind](item)
                else:
                    values.append(_number(readers[item.kind](item)))
        except _Unmet as unmet:
            where = f"{self.path.name}, line {item.line}, fails at {name}, line {cursor.number}"
            message = printable(f"gave output that cannot be read: {where}: {item.text} {unmet.reason}")
            raise EvaluationFailure(unmet.cause, message) from None
        return values


class _Cursor:
    """A place in the output: the line's `number` from 1, and how many of its bytes have been `passed`."""

    def __init__(self, output: Iterable[bytes], blanks: bytes) -> None:
        self._lines = enumerate(output, start=1)
        self.number, self.line, self.passed = 0, b"", 0
        self._separators = blanks + b","
        blank, separator = re.escape(blanks), re.escape(self._separators)
        self._word = re.compile(b"[^%s]+" % separator).search
        self._after_blanks = re.compile(b"[%s][^%s]" % (blank, blank)).search
        self._after_comma = re.compile(b",[^%s]" % separator).search

    def advance(self, item: Instruction) -> None:
        wanted = self.number + item.first
        for number, line in deque(islice(self._lines, item.first), maxlen=1):
            self._enter(number, line)
        if self.number < wanted:
            raise _Unmet("goes past the end of the file")

    def primary(self, item: Instruction) -> None:
        own, *others = item.markers
        for number, line in self._lines:
            if own in line:
                self._enter(number, line)
                if all(map(self._find, item.markers)):
                    return
        raise _Unmet(f"is on no later line{' with the markers that follow it' if others else ''}")

    def secondary(self, item: Instruction) -> None:
        if not self._find(item.markers[0]):
            raise _Unmet("is not in the rest of the line")

    def whitespace(self, item: Instruction) -> None:
        # The manual counts a comma as whitespace, but PEST and PEST++ pass over it to the next blank.
        match = self._after_blanks(self.line, self.passed) or self._after_comma(self.line, self.passed)
        if not match:
            raise _Unmet("finds nothing after further whitespace")
        self.passed = match.end() - 1

    def tab(self, item: Instruction) -> None:
        if item.first > len(self.line):
            raise _Unmet("is past the end of the line")
        if item.first < self.passed:
            raise _Unmet(f"goes backwards from column {self.passed}")
        self.passed = item.first

    def fixed(self, item: Instruction) -> bytes:
        self.passed = min(item.last, len(self.line))
        return self.line[item.first - 1 : item.last].strip(self._separators)

    def semi_fixed(self, item: Instruction) -> bytes:
        match = self._word(self.line, item.first - 1)
        if not match or match.start() >= item.last:
            raise _Unmet("finds nothing in its columns")
        start, self.passed = match.span()
        while start and self.line[start - 1] not in self._separators:
            start -= 1
        return self.line[start : self.passed]

    def free(self, item: Instruction) -> bytes:
        if not (match := self._word(self.line, self.passed)):
            raise _Unmet("finds nothing in the rest of the line")
        start, end = match.span()
        for marker in item.markers:
            if (found := self.line.find(marker, start + 1, end + len(marker))) >= 0:
                end = found
        self.passed = end
        return self.line[start:end]

    def _enter(self, number: int, line: bytes) -> None:
        self.number, self.passed = number, 0
        self.line = (line.removeprefix(codecs.BOM_UTF8) if number == 1 else line).rstrip(b"\r\n")

    def _find(self, marker: bytes) -> bool:
        if (found := self.line.find(marker, self.passed)) >= 0:
            self.passed = found + len(marker)
        return found >= 0


def _number(word: bytes) -> float:
    try:
        value = None if b"_" in word else float(word)
    except ValueError:
        value = fortran_number(word.decode("latin-1"))
    if value is not None and math.isfinite(value):
        return value
    overflows = value is not None or _NOT_FINITE.fullmatch(word)
    reason = (
        f"finds {shown(word.decode(errors='replace'))}, which is no {'finite ' if overflows else ''}number"
    )
    raise _Unmet(reason, Cause.NOT_FINITE if overflows else Cause.ERROR)


def _parse(path: Path, text: str, encoding: str) -> list[Instruction]:
    first, *lines = text.split("\n")
    mark = delimiter(Line(path, 1, first), ("pif", "jif"), forbidden="![]():&")
    word = re.compile(r"{0}[^{0}]*{0}?|![^!\s{0}]+!|[^\s{0}]+".format(re.escape(mark)))
    items: list[Instruction] = []
    for number, content in enumerate(lines, start=2):
        line, words = Line(path, number), word.findall(content)
        continues = words[:1] == ["&"]
        if continues and not items:
            raise line.error("& has no line to continue.")
        for position, given in enumerate(words[1:] if continues else words):
            begins = not (position or continues)
            item = _marker(line, given, begins, encoding) if given[0] == mark else _instruction(line, given)
            if begins and item.kind not in (ADVANCE, PRIMARY):
                raise line.error(
                    f"a line begins with a line advance, a marker or &, not with {shown(given)}."
                )
            if item.kind == SECONDARY and items[-1].kind in (PRIMARY, FREE):
                items[-1] = items[-1]._replace(markers=items[-1].markers + item.markers)
                if items[-1].kind == PRIMARY:
                    continue
            items.append(item)
    return items


def _marker(line: Line, given: str, primary: bool, encoding: str) -> Instruction:
    if len(given) < 3 or given[-1] != given[0]:
        raise line.error(f"the marker {shown(given)} is empty, or lacks its closing {given[0]}.")
    marker = given[1:-1].encode(encoding, "replace")
    return Instruction(PRIMARY if primary else SECONDARY, line.number, given, markers=(marker,))


def _instruction(line: Line, given: str) -> Instruction:
    text = given.lower()
    if len(text) > 2 and text[0] == text[-1] == "!":
        return Instruction(FREE, line.number, given, text[1:-1])
    if text == "w":
        return Instruction(WHITESPACE, line.number, given)
    if (match := _COUNTED.fullmatch(text)) and int(match[2]):
        return Instruction(ADVANCE if match[1] == "l" else TAB, line.number, given, first=int(match[2]))
    if match := _IN_COLUMNS.fullmatch(text):
        first, last = int(match[3]), int(match[4])
        if not 0 < first <= last:
            raise line.error(f"the columns of {shown(given)} must count from 1, and ascend.")
        return Instruction(
            FIXED if match[1] else SEMI_FIXED, line.number, given, match[1] or match[2], first, last
        )
    raise line.error(f"{shown(given)} is no instruction.")
