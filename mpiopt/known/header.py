"""The row of a CSV file of known points that names the variables."""

import difflib
from collections.abc import Iterator, Sequence

from mpiopt.box.space import Space
from mpiopt.job.problem import Task
from mpiopt.known.point_table import PointTable
from mpiopt.system.errors import InputError
from mpiopt.tables.sheet import Sheet


def find_variables(
    sheet: Sheet, tables: list[PointTable], space: Space, with_values: bool = True
) -> tuple[PointTable, list[int | None]]:
    """Return the table that names the variables, and each one's column. A fixed one may have none."""
    fits: list[tuple[PointTable, list[tuple[str, list[int]]]]] = []
    best: tuple[int, PointTable | None, list[str]] = (0, None, [])
    for table in tables:
        for names in _spellings(space, table):
            found = [(name, table.find(name, names)) for name in names]
            pairs = zip(found, space.axes, strict=True)
            missing = [name for (name, columns), axis in pairs if not columns and axis.low < axis.high]
            count = sum(bool(columns) for _, columns in found)
            if count and not missing and len(table.names) > with_values:
                fits.append((table, found))
            elif count > best[0]:
                best = count, table, missing
        if fits and fits[-1][0].has_values:
            break
    if not fits:
        raise _no_header(sheet, space, with_values, *best[1:])
    # A title may name the variables too, but hardly the column of values.
    table, found = next((fit for fit in fits if fit[0].has_values), fits[0])
    return table, [table.single(name, columns) if columns else None for name, columns in found]


def constant_columns(table: PointTable, task: Task, variables: list[int | None]) -> dict[str, int]:
    """Return the column of each of a problem's constants that has one."""
    return {
        name: found[0]
        for name in task.objective.constants
        if (found := table.find(name, task.space.names)) and found[0] not in variables
    }


def _no_header(
    sheet: Sheet, space: Space, with_values: bool, nearest: PointTable | None, missing: list[str]
) -> InputError:
    foreign = sheet.legacy and not "".join(space.names).isascii()
    advice = " The file is not UTF-8, which may have garbled it; save it as CSV UTF-8." if foreign else ""
    if nearest and missing:
        near = difflib.get_close_matches(missing[0], nearest.names, n=1)
        hint = f"rename {near[0]!r} if that is the one" if near else "add one, or rename it"
        fault = f", line {nearest.line}: no column is named {missing[0]!r}; {hint}."
    else:
        example = ",".join([*space.names[:6], "fun"] if with_values else space.names[:6])
        fault = f" has no header that names the variables: it needs a row such as {example}."
    return InputError(f"{sheet.path}{fault}{advice}")


def _spellings(space: Space, table: PointTable) -> Iterator[Sequence[str]]:
    """Yield the lists of names that the variables may go by."""
    yield space.names
    if not space.named:
        count = len(space.names)
        for stem in ("x", "x_"):
            # One column too many means that the file is of a problem with more variables.
            zero, last, beyond = (bool(table.find(f"{stem}{i}")) for i in (0, count, count + 1))
            if zero != last and not beyond:
                yield [f"{stem}{i + last}" for i in range(count)]
        if count == 1:
            yield ["x"]
