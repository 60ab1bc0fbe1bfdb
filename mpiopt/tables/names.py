"""A line of names, and finding a column in it however its name is spelled."""

import re
from collections.abc import Sequence

from mpiopt.tables.spelling import folded, guarded

_UNIT = re.compile(r"(?:\s[(\[]|[(\[](?!\d+[)\]])).{0,20}[)\]]\s*\Z")  # but x[0] has an index
_OPEN_BRACKET = re.compile(r"\([^)]*$|\[[^]]*$")


class Names:
    """The names of columns. `loose` has the columns of each folded name, with its unit and without."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self._exact: dict[str, list[int]] = {}
        self.loose: dict[str, list[int]] = {}
        for column, name in enumerate(names):
            self._exact.setdefault(name, []).append(column)
            self.loose.setdefault(_loose(name), []).append(column)
        whole = set(self.loose)
        for column, name in enumerate(names):
            if (bare := _loose(without_unit(name))) not in whole:
                self.loose.setdefault(bare, []).append(column)

    def label(self, column: int) -> str:
        """Return a column's name as a message shows it."""
        return " ".join(self.names[column].lstrip("# ").split())

    def find(self, name: str, others: Sequence[str] = ()) -> list[int]:
        """Return the columns of a name: spelled exactly, or else loosely unless one of `others` fits too."""
        if columns := self._exact.get(guarded(name).replace("\r", "\n")) or self._exact.get(name):
            return columns
        columns = self.loose.get(_loose(name), [])
        if columns and any(other != name and folded(other) == folded(name) for other in others):
            return [column for column in columns if self.names[column].strip() == name]
        return columns


def _loose(name: str) -> str:
    return folded(name.lstrip("# "))  # numpy.savetxt puts a hash before the header


def without_unit(name: str) -> str:
    """Return a column's name without a unit in brackets at its end."""
    return name[: unit.start()].strip() if (unit := _UNIT.search(name)) else name


def spaced_names(cells: list[str]) -> list[str]:
    """Return the names in a line that spaces separate. A hash is no name, and a unit is part of one."""
    names: list[str] = []
    for cell in cells[cells[0] in ("#", "%", "!") :]:
        if names and (cell.startswith(("(", "[")) or _OPEN_BRACKET.search(names[-1])):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names


def first_few(names: Sequence[str]) -> str:
    """List names in a message, cut short if they are long or many."""
    listed = ", ".join(repr(name[:40]) for name in names[:12])
    return f"{listed}, ..." if len(names) > 12 else listed
