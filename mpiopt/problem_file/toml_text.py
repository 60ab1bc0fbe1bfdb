"""TOML as editors and people in a hurry write it, parsed with the line of each key.

One pass over the tokens mends what can mean only one thing, and notes the lines. `tomllib` does the rest.
"""

import re
import tomllib
from typing import Any

from mpiopt.problem_file.table import Located, our_key
from mpiopt.problem_file.toml_values import quoted, respell_string, respell_word
from mpiopt.system.errors import InputError

MAX_DEPTH = 50

_DOUBLE, _SINGLE = '"\u201c\u201d\u201e\u00ab\u00bb', "'\u2018\u2019\u201a"
_BLANK = "\u200b\u2060\ufeff"
_TOKEN = re.compile(
    rf"""(?P<space>(?:[^\S\n]|[{_BLANK}])+)|(?P<comment>\#.*)|(?P<mark>[\[\]{{}}=,\n])
    |(?P<long>"{{3}}(?:[^"\\]|\\[\s\S]|"(?!""))*+"{{3,5}}|'{{3}}[\s\S]*?'{{3,5}})
    |(?P<string>"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'
        |[{_DOUBLE}][^{_DOUBLE}\n]*+[{_DOUBLE}]|[{_SINGLE}][^{_SINGLE}\n]*+[{_SINGLE}])
    |(?P<word>(?:\d{{4}}-\d\d-\d\d[ ](?=\d\d:))?[^\s\[\]{{}}=,\#{_DOUBLE}{_SINGLE}{_BLANK}]+)""",
    re.VERBOSE,
)
_DECIMALS = re.compile(r",\d+(?:[eE][-+]?\d+)?(?:,\d+)*+(?=[^\S\n]*+(?:[,}#\n]|\Z))")
_COMMA_LIST = re.compile(r"\[\s*+(?:[-+]?\d++(?:,\d++)?(?:[eE][-+]?\d+)?(?:[,;]\s++|\s*+(?=\]))){2,}+\]")
_USERS_OWN = ("variables", "constants", "x0")
_NAMED_BY_THE_USER = ("record", "env", "at", "columns", "sigma", "weight")
"""The keys within these tables are the user's names, even where one is spelled like a key of ours."""

Place = tuple[str | int, ...]


def parse_toml(text: str, legacy: bool) -> Located:
    """Parse a problem file. `legacy` says that its code page is a guess, so only ASCII may count."""
    scanner = _Scanner(text, legacy)
    try:
        mended = scanner.document()
    except InputError as error:
        raise InputError(f"line {scanner.line}: {error}") from None
    try:
        data: Located = _located(tomllib.loads(mended), (), scanner.lines)
    except (ValueError, RecursionError) as error:
        cause, _, where = str(error).partition(" (at ")
        line = int(found[0]) if (found := re.findall(r"\d+", where)) else text.rstrip().count("\n") + 1
        shown = text.split("\n")[line - 1].strip()[:60]
        raise InputError(f"line {line}: {shown!r} is not valid TOML: {cause[:100].lower()}.") from None
    return data


def _located(value: Any, place: Place, lines: dict[Place, int]) -> Any:
    if isinstance(value, list):
        return [_located(item, (*place, i), lines) for i, item in enumerate(value)]
    if not isinstance(value, dict):
        return value
    table = Located({key: _located(item, (*place, key), lines) for key, item in value.items()})
    table.line, table.lines = lines.get(place, 0), {key: lines.get((*place, key), 0) for key in value}
    return table


class _Scanner:
    """Copies the text token by token. Every line keeps its number."""

    def __init__(self, text: str, legacy: bool) -> None:
        self.line = 1
        self.lines: dict[Place, int] = {}
        self._text, self._legacy = text, legacy
        self._out: list[str] = []
        self._defined: set[Place] = set()
        self._lengths: dict[Place, int] = {}
        self._kind, self._token, self._end = "", "", 0

    def document(self) -> str:
        table: Place = ()
        self._next()
        while self._skip_lines():
            if self._token == "[":
                table = self._header()
            else:
                self._assignment(table)
            if self._token not in ("\n", ""):
                raise InputError(
                    f"{self._token[:40]!r} follows where the line should end; text goes in quotes, a list in "
                    "[ ] and a comment after #, and a number has no spaces."
                )
        return "".join(self._out)

    def _next(self, written: str | None = None) -> None:
        """Write the present token, or something in its place, and go on to the next that counts."""
        written = self._token if written is None else written
        self._write(written)
        self.line += self._token.count("\n")
        while self._end < len(self._text):
            if not (match := _TOKEN.match(self._text, self._end)):
                raise InputError("a quote is not closed; end the text with the quote that begins it.")
            self._kind, self._token, self._end = match.lastgroup or "", match[0], match.end()
            if self._kind not in ("space", "comment"):
                return
            self._out.append(" ")
        self._kind = self._token = ""

    def _write(self, text: str) -> None:
        if self._legacy and not text.isascii():
            raise InputError(f"the file is not UTF-8, so {text[:40]} may be garbled; save it as UTF-8.")
        self._out.append(text)

    def _skip_lines(self) -> bool:
        while self._token == "\n":
            self._next()
        return bool(self._token)

    def _expect(self, mark: str, fault: str) -> None:
        if self._token != mark:
            raise InputError(fault)
        self._next()

    def _header(self) -> Place:
        self._next()
        if listed := self._token == "[":
            self._next()
        *parents, last = self._key()
        place: Place = ()
        for name in parents:
            place = (*place, name)
            self.lines.setdefault(place, self.line)
            place += (self._lengths[place] - 1,) if place in self._lengths else ()
        place = (*place, last)
        if listed:
            self.lines.setdefault(place, self.line)
            self._lengths[place] = self._lengths.get(place, 0) + 1
            place = (*place, self._lengths[place] - 1)
        fix = "write [[series]] before each problem" if our_key(last) == "series" else "merge the two"
        self._define(place, f"the table [{last}]", fix)
        for _ in range(1 + listed):
            self._expect("]", f"the name of the table lacks its closing {']' * (1 + listed)}.")
        return place

    def _key(self) -> list[str]:
        """Read a dotted key. Its parts may have spaces and any letters, which TOML allows only in quotes."""
        parts, bare = [""], False
        while self._kind in ("word", "string"):
            if self._kind == "string":
                parts[-1] += _decoded(respell_string(self._token, ""))
            else:
                first, *rest = self._token.split(".")
                parts[-1] += f" {first}" if bare and parts[-1] and first else first
                parts += rest
            bare = self._kind == "word"
            self._next("")
        if not all(parts):
            raise InputError("a name is missing; write name = value, [table], or # before a comment.")
        self._write(".".join(map(quoted, parts)))
        return parts

    def _define(self, place: Place, what: str, fix: str) -> None:
        if place in self._defined:
            raise InputError(f"{what} is given twice, first on line {self.lines[place]}; {fix}.")
        if len(place) > MAX_DEPTH:
            raise InputError(f"this is nested deeper than the limit of {MAX_DEPTH}.")
        self._defined.add(place)
        self.lines[place] = self.line

    def _assignment(self, table: Place) -> None:
        key = self._key()
        name = ".".join(key)[:40]
        self._expect("=", f"{name!r} lacks its = sign; write name = value, or # before a comment.")
        self._define(place := (*table, *key), f"the key {name!r}", "delete one")
        for depth in range(len(table) + 1, len(place)):
            self.lines.setdefault(place[:depth], self.line)
        self._value(place)

    def _value(self, place: Place) -> None:
        names = [our_key(part) for part in place if isinstance(part, str)]
        ours = "" if {*names} & {*_USERS_OWN} else names[-1]
        if self._token == "[":
            self._list(place, doubtful=not ours)
        elif self._token == "{":
            self._inline_table(place)
        elif self._kind == "word":
            if isinstance(place[-1], str) and (decimals := _DECIMALS.match(self._text, self._end)):
                self._token, self._end = self._token + decimals[0], decimals.end()
            self._next(respell_word(self._token, ours))
        elif self._kind == "string":
            if ours and len(names) > 1 and names[-2] in _NAMED_BY_THE_USER:
                ours = names[-2]
            self._next(respell_string(self._token, ours))
        elif self._kind == "long":
            self._next()
        else:
            raise InputError(f"a value of {names[-1]} is missing; fill it in, or delete the line.")

    def _list(self, place: Place, doubtful: bool) -> None:
        match = _COMMA_LIST.match(self._text, self._end - 1) if doubtful else None
        if match and (pair := re.search(r"(\d+),(\d+)", match[0])):
            raise InputError(
                f"{pair[0]} in this list may have a decimal comma; write {pair[1]}.{pair[2]} for one number, "
                f"or {pair[1]}, {pair[2]} for two."
            )
        first, count = self.line, 0
        self._next()
        while self._skip_lines() and self._token != "]":
            self._define((*place, count), "the entry", "delete one")
            self._value((*place, count))
            count += 1
            self._skip_lines()
            if self._token != ",":
                break
            self._next()
        if self._token != "]":
            self.line = first
            raise InputError("the list that begins here lacks a comma between two entries, or its closing ].")
        self._next()

    def _inline_table(self, place: Place) -> None:
        self._next()
        while self._token not in ("}", "\n", ""):
            self._assignment(place)
            if self._token != ",":
                break
            self._next("")
            self._write("" if self._token == "}" else ",")
        self._expect("}", "a table in { } needs commas between its keys, and must close on the same line.")


def _decoded(string: str) -> str:
    try:
        return str(tomllib.loads(f"key = {string}")["key"])
    except ValueError:
        raise InputError(f"{string[:40]!r} cannot be a name; remove its control characters.") from None
