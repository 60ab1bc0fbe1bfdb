"""The layout of a control file: its sections, their rows and external tables, and the `++` options."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from mpiopt.pest.paths import existing
from mpiopt.pest.text import MEGABYTES, Line, fortran_number, shown
from mpiopt.system.text import read_text

_TABLES = (
    "parameter groups",
    "parameter data",
    "observation groups",
    "observation data",
    "model input",
    "model output",
    "prior information",
)
OF_PESTS_SOLVER = (
    "automatic user intervention",
    "singular value decomposition",
    "lsqr",
    "sensitivity reuse",
    "derivatives command line",
    "randomized jacobian",
    "simultaneous parameter increments",
    "parameter groups",
    "predictive analysis",
    "pareto",
)
"""Sections that do not change the problem. The last two count only in their own modes, which are refused."""
_OTHERS = (
    "control data",
    "control data keyword",
    "model command line",
    "model input/output",
    "regularisation",
)
_SPELLINGS = {"regularization": "regularisation", "model inputoutput": "model input/output"}
_ALIASES = {
    "parameter data": {
        "name": "parnme",
        "transform": "partrans",
        "value": "parval1",
        "lower_bound": "parlbnd",
        "upper_bound": "parubnd",
        "group": "pargp",
    },
    "observation data": {"name": "obsnme", "value": "obsval", "group": "obgnme"},
    "observation groups": {"name": "obgnme"},
}
_COLUMNS_OF_PESTS_SOLVER = ("standard_deviation", "lower_bound", "upper_bound", "drop_violations", "link_to")
_WORD = re.compile(r""""([^"]*)"(?!\S)|'([^']*)'(?!\S)|(\S+)""")
_QUOTED_OR_COMMENT = re.compile(r""""[^"]*"|'[^']*'|(?<!\S)(#)""")
_OPTION = re.compile(r"""\s*(?:\+\+\s*)?(\w+)\s*\(((?:"[^"]*"|'[^']*'|[^()"']|\([^()]*\))*+)\)""")


class Row(NamedTuple):
    """The entries of one line of a table, by PEST's names for them."""

    line: Line
    cells: dict[str, str]

    def name(self, column: str) -> str:
        """Read a name, in which letter case does not count."""
        name = self.cells[column].lower()
        if len(name.split()) != 1 or not name.isprintable():
            raise self.line.error(f"{column.upper()} must be one printable word, not {shown(name)}.")
        return name

    def real(self, column: str, default: float | None = None) -> float:
        """Read a number. One that has a default may be missing."""
        if default is not None and not self.cells.get(column):
            return default
        return self.line.real(column.upper(), self.cells[column])


class Section(NamedTuple):
    """A heading, and the lines under it that are neither blank nor comments."""

    heading: Line
    lines: list[Line]
    external: bool


class Sections:
    """A control file, split up. `options` has each `++` option or keyword by name, with its value as text."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.options: dict[str, Line] = {}
        self.tables: list[Path] = []
        """The external tables that have been read."""
        self.unused_columns: dict[str, None] = {}
        """Those of their columns that only PEST++'s ensembles and linear analysis use."""
        self._sections: dict[str, Section] = {}
        lines = _significant(path, read_text(path, "the control file", MEGABYTES)[0])
        self.last = first = next(lines, Line(path, 1))
        if first.text.lower().split()[:1] != ["pcf"]:
            raise first.error(f"a PEST control file begins with pcf, not with {shown(first.text)}.")
        section = None
        for line in lines:
            self.last = line
            if line.text.startswith("++"):
                self._add_options(line)
            elif line.text.startswith("*"):
                section = self._add_section(line)
            elif section:
                section.lines.append(line)
            else:
                raise line.error(f"expected the heading '* control data', not {shown(line.text)}.")
        for line in self.lines("control data keyword"):
            name, *value = line.text.split(maxsplit=1)
            self._add_option(name, line._replace(text="".join(value)))

    def __contains__(self, name: str) -> bool:
        return name in self._sections

    def __getitem__(self, name: str) -> Section:
        if name not in self._sections:
            raise self.last.error(f"the file ends here, and has had no section '* {name}'.")
        return self._sections[name]

    def lines(self, name: str) -> list[Line]:
        """Return the lines of a section that may be missing."""
        return self._sections[name].lines if name in self else []

    def rows(self, name: str, columns: Sequence[str], optional: Sequence[str] = ()) -> list[Row]:
        """Return a table's rows. In the control file itself, the `optional` columns follow the others."""
        if self[name].external:
            return [row for line in self[name].lines for row in self._external_rows(line, name, columns)]
        return [row_of(line, columns, optional) for line in self[name].lines]

    def _add_section(self, heading: Line) -> Section:
        title = " ".join(heading.text[1:].lower().split())
        name = title.removesuffix(" external")
        external, name = name != title, _SPELLINGS.get(name, name)
        if name == "svd assist":
            raise heading.error("SVD-assist is not supported; run the control file of the base parameters.")
        if name not in _TABLES and (external or name not in _OTHERS + OF_PESTS_SOLVER):
            raise heading.error(f"the section {shown(heading.text)} is unknown.")
        if name in self:
            raise heading.error(f"the section '* {name}' is on line {self[name].heading.number} already.")
        self._sections[name] = Section(heading, [], external)
        return self[name]

    def _add_options(self, line: Line) -> None:
        text, position = line.text[2:].strip(), 0
        while position < len(text) and not text.startswith("#"):
            if not (match := _OPTION.match(text, position)):
                raise line.error(f"expected an option such as forecasts(a,b), not {shown(text[position:])}.")
            self._add_option(match[1], line._replace(text=match[2].strip()))
            position = match.end()

    def _add_option(self, name: str, line: Line) -> None:
        if (name := name.lower()) in ("forecasts", "predictions") and name in self.options:
            line = line._replace(text=f"{self.options[name].text},{line.text}")
        self.options[name] = line

    def _external_rows(self, line: Line, name: str, columns: Sequence[str]) -> Iterator[Row]:
        given, *rest = words_of(line.text)
        rest = [part for word in rest for part in word.split("=", 1) if part]
        settings = dict(zip(map(str.lower, rest[::2]), rest[1::2], strict=False))
        separator = settings.pop("sep", ",").lower()
        missing = {settings.pop("missing_values", "").lower(), "nan"}
        if settings or len(rest) % 2 or len(separator) != 1:
            raise line.error(
                "after a table's name come only sep, with one character or w, and missing_values."
            )
        path = existing(line, self.path.parent, "table", given)
        self.tables.append(path)
        records = _records(path, separator)
        top, header = next(records, (Line(path, 1), []))
        header = [cell.lower() for cell in header]
        aliases = {alias: own for alias, own in _ALIASES.get(name, {}).items() if own not in header}
        header = [aliases.get(cell, cell) for cell in header]
        unused = (f"the column {cell} of * {name}" for cell in header if cell in _COLUMNS_OF_PESTS_SOLVER)
        self.unused_columns |= dict.fromkeys(unused)
        for column in columns:
            if header.count(column) != 1:
                hint = f" To name its separator, write as in '{given} sep ;'." if len(header) == 1 else ""
                raise top.error(f"the header must have the column {column} once.{hint}")
        for place, cells in records:
            if len(cells) != len(header):
                raise place.error(f"it has {len(cells)} entries, but the header has {len(header)}.")
            pairs = zip(header, cells, strict=True)
            yield Row(
                place,
                {key: "" if key not in columns and cell.lower() in missing else cell for key, cell in pairs},
            )


def words_of(text: str) -> list[str]:
    """Split a line at blanks outside quotes.

    >>> words_of('a.tpl  "my model.in"')
    ['a.tpl', 'my model.in']
    """
    return ["".join(groups) for groups in _WORD.findall(text)] if "'" in text or '"' in text else text.split()


def row_of(line: Line, columns: Sequence[str], optional: Sequence[str] = ()) -> Row:
    """Name the entries of a line by their positions.

    Further words on the line of a group's member are a note, unless a number is in the group's place.
    """
    words = words_of(line.text)
    group = dict(zip(columns, words, strict=False)).get("pargp" if "pargp" in columns else "obgnme")
    if group and len(columns) > 1 and fortran_number(group) is None:
        words = words[: len(columns) + len(optional)]
    if not len(columns) <= len(words) <= len(columns) + len(optional):
        wanted = " ".join([*columns, *(f"[{column}]" for column in optional)]).upper()
        raise line.error(f"expected {wanted}, not {shown(' '.join(line.text.split()))}.")
    return Row(line, dict(zip([*columns, *optional], words, strict=False)))


def _significant(path: Path, text: str) -> Iterator[Line]:
    for number, line in enumerate(text.split("\n"), start=1):
        if "\0" in line:
            raise Line(path, number).error("it has a zero byte, so the file is damaged or is no text.")
        if "#" in line:
            comments = (match.start() for match in _QUOTED_OR_COMMENT.finditer(line) if match[1])
            line = line[: next(comments, len(line))]
        if line := line.strip():
            yield Line(path, number, line)


def _records(path: Path, separator: str) -> Iterator[tuple[Line, list[str]]]:
    text = read_text(path, "the table", MEGABYTES)[0]
    if separator == "w":
        yield from ((line, words_of(line.text)) for line in _significant(path, text))
        return
    try:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != " ")
    except ValueError:
        raise Line(path, 1).error(f"{separator!r} cannot be the separator.") from None
    try:
        for record in reader:
            if any(cells := [cell.strip() for cell in record]) and not cells[0].startswith("#"):
                yield Line(path, reader.line_num), cells
    except csv.Error as error:
        raise Line(path, reader.line_num).error(f"it is no valid CSV: {error}.") from None
