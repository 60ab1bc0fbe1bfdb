"""The names and units of a table's columns, from the one or two lines above its rows."""

import difflib
import re
from collections.abc import Collection, Sequence

from mpiopt.tables.cells import is_rule, trimmed
from mpiopt.tables.names import Names, first_few, spaced_names
from mpiopt.tables.sheet import Line
from mpiopt.tables.spelling import folded
from mpiopt.tables.units import looks_like_unit, parse_unit, unit_in

Column = str | int
"""A column, by its name or its number from 1."""


class Heading:
    """The line of names, with any second line above or below it.

    A column answers to its name in either line, or in both together. `line` is 0 if there are no names.
    `merged` are the columns that share their name with the one before, as a merged cell of a workbook.
    """

    def __init__(
        self,
        line: int,
        names: Sequence[str],
        above: Sequence[str] = (),
        below: Sequence[str] = (),
        merged: Collection[int] = (),
    ) -> None:
        self.line, self.names = line, list(names)
        above, below = ([*cells, *[""] * len(names)][: len(names)] for cells in (above, below))
        self.units = [unit_in(name) for name in names]
        only_units = is_units(below)
        # The row under the names of the US Geological Survey has formats, such as 14n.
        self._under = [re.sub(r"(?i)^(1|\d+[snd])$", "", cell.strip().strip("#()[]-")) for cell in below]
        for column, unit in enumerate(self._under):
            if unit and (only_units or (parse_unit(unit) and not unit.isupper())):
                self.units[column] = unit
        below = [""] * len(names) if only_units else below
        for column in sorted(merged):
            self.names[column], self.units[column] = self.names[column - 1], self.units[column - 1]
        other = below if any(below) else above
        upper, lower = (self.names, below) if any(below) else (above, self.names)
        # A name above several columns stands only over the first.
        upper = list(upper)
        for column in range(1, len(upper)):
            upper[column] = upper[column].strip() or upper[column - 1]
        joined = [
            f"{top} {name}".strip() if name.strip() else "" for top, name in zip(upper, lower, strict=True)
        ]
        self.units = [unit or unit_in(name) for unit, name in zip(self.units, other, strict=True)]
        self._lines = [Names(cells) for cells in (self.names, joined, other) if any(cells)]
        self._replicates = {
            column
            for column in merged
            if re.fullmatch(r"(?i)(rep\w*|r|run)?[\s.#]*\d*", below[column].strip())
        }

    @property
    def identity(self) -> list[str]:
        """What a header that is repeated on a new page has too: the names of both its lines."""
        return [folded(name) for header in self._lines[:2] for name in header.names] or self.names

    def add_units(self, cells: Sequence[str]) -> None:
        """Take the units from a further line of the header, if it has nothing else."""
        filled = {column: cell for column, cell in enumerate(cells[: len(self.units)]) if cell.strip()}
        if all(map(looks_like_unit, filled.values())):
            for column, cell in filled.items():
                # Capitals alone rather name groups of columns, as A and C.
                if parse_unit(unit := cell.strip().strip("#()[]")) and not (
                    unit.isalpha() and unit.istitle()
                ):
                    self.units[column] = self.units[column] or unit

    def unit_of(self, column: int, name: Column) -> str:
        """Return a column's unit. A word under the line that has its `name` is one, known or not."""
        is_above = isinstance(name, str) and bool(self._lines) and self._lines[0].find(name) == [column]
        return self.units[column] or (self._under[column] if is_above else "")

    def differs_in_units(self, other: "Heading") -> bool:
        """Tell whether two headings of the same names state different units."""
        return any(
            ours and theirs and ours != theirs for ours, theirs in zip(self.units, other.units, strict=True)
        )

    def find(self, column: Column) -> list[int]:
        """Return the positions of a name or a number. "column 3", and "3" if no column is so named, count."""
        if isinstance(column, str):
            if found := self.named(column):
                return found
            if not (number := re.fullmatch(r"(?:column )?([1-9]\d{0,3})", column)):
                return []
            column = int(number[1])
        return [column - 1] if column <= len(self.names) else []

    def named(self, name: str) -> list[int]:
        """Return the positions of a name, even if that is a number."""
        return next(filter(None, (header.find(name) for header in self._lines)), [])

    def nearest(self, key: Column, column: int) -> int:
        """Return the key column of another. Tables side by side, as ngspice's vectors, have their own."""
        twins = self.find(key)
        return max((twin for twin in twins if twin < column), default=twins[0])

    def are_replicates(self, columns: Sequence[int]) -> bool:
        """Tell whether columns of one name stand under one merged cell, with nothing to tell them apart."""
        return self._replicates.issuperset(columns[1:])

    def spellings(self, column: int) -> list[str]:
        """Return a column's names, and first the one that tells it from the others."""
        names = list(dict.fromkeys(filter(None, (header.label(column) for header in self._lines))))
        names.sort(key=lambda name: not self.are_replicates(self.find(name)))
        return names

    def label(self, column: int) -> str:
        """Return a column's name as a message shows it."""
        return next(iter(self.spellings(column)), f"column {column + 1}")

    def lacks(self, column: Column) -> str:
        """Say that a column is not there, and what is there instead."""
        if isinstance(column, int) or column.isdecimal():
            return f"there is no column {column}, but only {len(self.names)}."
        labels = [names[0] for position in range(len(self.names)) if (names := self.spellings(position))]
        loose = [folded(label) for label in labels]
        near = difflib.get_close_matches(folded(column), loose, n=1)
        hint = f" Did you mean {labels[loose.index(near[0])]!r}?" if near else ""
        if labels and len(labels) < len(self.names):
            hint += f" Columns can also be given by their numbers, from 1 to {len(self.names)}."
        return f"no column is named {column!r}; there are {first_few(labels) or 'none'}.{hint}"


def names_among(columns: Sequence[Column]) -> list[str]:
    """Return the columns that are given by name."""
    return [
        name for name in columns if isinstance(name, str) and not re.fullmatch(r"(column )?\d{1,3}", name)
    ]


def is_units(cells: Sequence[str]) -> bool:
    """Tell whether a line is a row of units."""
    filled = [cell for cell in cells if cell.strip()]
    return bool(filled) and 2 * sum(map(looks_like_unit, filled)) >= len(filled)


def names_in(cells: list[str], delimiter: str, row: list[str]) -> list[str]:
    """Return the names that a line gives to the cells of a row, in which OpenFOAM's vectors have brackets."""
    if delimiter != " ":
        return cells
    names = spaced_names(cells)
    if not any(cell.startswith("(") for cell in row):
        return names
    sizes = [len(re.findall(r"[^\s()]+", part)) for part in re.findall(r"\(+[^()]*\)+|\S+", " ".join(row))]
    if len(names) != len(sizes):  # the components have names of their own
        return re.findall(r"[^\s()]+", " ".join(names))
    suffixes = {1: [""], 3: ["_x", "_y", "_z"]}
    return [
        name + suffix
        for name, size in zip(names, sizes, strict=True)
        for suffix in suffixes.get(size, [f"_{number + 1}" for number in range(size)])
    ]


def second_line(line: Line | None, delimiter: str, width: int) -> list[str]:
    """Return the cells of a line next to the names, if they stand in the same columns."""
    if line is None or is_rule(cells := line[1]):
        return []
    if delimiter != " ":
        return (
            cells
            if 1 < len(trimmed(cells)) <= width or (len(cells) == width and (width == 1 or is_units(cells)))
            else []
        )
    if len(cells := cells[cells[0] == "#" :]) != width:
        cells = re.findall(r"\(.*?\)|\[.*?\]|\S+", " ".join(cells))
    return cells if len(cells) == width else []


def grace_heading(lines: Sequence[Line], width: int) -> Heading | None:
    """Return the names that the @ lines of an .xvg file give, as GROMACS writes them."""
    texts = {
        tuple(cells[1:3]): (line, cells[3]) for line, cells in lines if cells[0] == "@" and len(cells) == 4
    }
    if not (x_axis := texts.get(("xaxis", "label"))) and ("s0", "legend") not in texts:
        return None
    y_axis = texts.get(("yaxis", "label"), (0, ""))[1]
    names = [texts.get((f"s{number}", "legend"), (0, ""))[1] for number in range(width - 1)]
    if names == [""]:
        names = [y_axis]
    heading = Heading(max(texts.values())[0], [x_axis[1] if x_axis else "time", *names])
    # The label of the axis lists each unit once, so it says which column has which only if it has one or all.
    units = re.findall(r"\(([^()]+)\)", re.sub(r"\\[SsN]", "", y_axis))
    if len(units) in (1, len(names)):
        for column in range(1, width):
            heading.units[column] = heading.units[column] or units[(column - 1) % len(units)]
    return heading
