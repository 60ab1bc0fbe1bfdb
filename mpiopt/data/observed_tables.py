"""Finding the table that has each measured column."""

from typing import NamedTuple

from mpiopt.data.observed import Observed
from mpiopt.system.errors import InputError
from mpiopt.tables.block import Block
from mpiopt.tables.heading import Heading
from mpiopt.tables.layout import (
    Found,
    Run,
    check_table_number,
    choose_table,
    find_blocks,
    join_blocks,
    tables_by_column,
)
from mpiopt.tables.sheet import Sheet, read_sheet
from mpiopt.tables.workbook import is_workbook, read_workbook

_WHAT = "the file of measurements"


class Tables(NamedTuple):
    """For each table to read and its key columns, its measured ones by name. Replicates are several.

    `faults` are the columns that several tables have, and `passed_over` all those of the tables not read.
    """

    path: str
    columns: dict[tuple[Found, tuple[int, ...]], dict[str, list[int]]]
    faults: dict[str, str]
    passed_over: list[str]


def find_tables(observed: Observed) -> Tables:
    """Read the file, and choose a table for each column that is listed, or else for each that is there."""
    layout, keys = observed.layout, [*observed.at, *(observed.experiment or ())[:1]]
    blocks = find_blocks(_sheets(observed), [*keys, *observed.columns], layout, by_program=False)
    tables = join_blocks(blocks, keys, layout, by_program=False)
    if not (keys or observed.columns):
        tables = _largest([table for table in tables if table.heading.line] or tables)
    if not tables:
        raise _no_table(blocks, keys, observed)
    largest = max(tables, key=lambda table: table.size)
    names = list(observed.columns) or _names([table.heading for table in tables], [*keys, *observed.helpers])
    if not (names or largest.heading.line):
        raise _no_table([], keys, observed)
    having = tables_by_column(tables, names, together=bool(observed.columns))
    check_table_number(having, layout)
    chosen: dict[tuple[Found, tuple[int, ...]], dict[str, list[int]]] = {}
    faults = {}
    for name in names:
        if not having[name]:
            raise _no_table([table.block for table in tables], [name], observed)
        try:
            table = choose_table(having[name], name, layout, "[observed]")
            columns = table.heading.find(name)
            at = tuple(table.heading.nearest(key, columns[0]) for key in observed.at)
            chosen.setdefault((table, at), {})[name] = columns
        except InputError as error:
            if observed.columns:
                raise
            faults[name] = str(error)
    read = {run.block for table, _ in chosen for run in table.runs}
    rest = [block.heading for block in blocks if block not in read and len(block) > 1 and block.fits]
    others = _names(rest, [*keys, *observed.helpers, *names])
    return Tables(largest.block.sheet.path, chosen, faults, [*faults, *others])


def single_column(found: Found, name: str, replicates: bool = False) -> int:
    """Return the position of a column that must be there once, or with `replicates` under one merged cell."""
    if not (columns := found.heading.find(name)):
        advice = ""
        if found.block.sheet.legacy and not name.isascii():
            advice = " The file is not UTF-8, which may have garbled it; save it as CSV UTF-8."
        raise InputError(f"{found.place}: {found.heading.lacks(name)}{advice}")
    if len(columns) > 1 and not (replicates and found.heading.are_replicates(columns)):
        raise InputError(
            f"{found.place}: columns {columns[0] + 1} and {columns[1] + 1} are both named {name!r}; give one "
            f'by its number, as in {{ {columns[0] + 1} = "{name}" }}.'
        )
    return columns[0]


def _sheets(observed: Observed) -> list[Sheet]:
    if is_workbook(observed.file):
        return read_workbook(observed.file, _WHAT, observed.sheet)
    if observed.sheet is not None:
        raise InputError(f"sheet goes with a workbook, which {observed.file} is not.")
    return [read_sheet(observed.file, _WHAT)]


def _largest(tables: list[Found]) -> list[Found]:
    """With no name to go by, pass over lists of settings: keep the largest table and those shaped like it."""
    largest = max(tables, key=lambda table: table.size * len(table.block.values), default=None)
    return [table for table in tables if largest and table.block.values == largest.block.values]


def _names(headings: list[Heading], taken: list[str]) -> list[str]:
    """Return the names of the tables' other columns."""
    names = []
    for heading in headings:
        used = {column for name in taken for column in heading.find(name)}
        names += [heading.spellings(i)[:1] for i in range(len(heading.names)) if i not in used]
    return list(dict.fromkeys(name for found in names for name in found))


def _no_table(blocks: list[Block], names: list[str], observed: Observed) -> InputError:
    """Say what the likeliest table lacks."""
    line = observed.layout.header
    blocks = [block for block in blocks if not line or block.line == line]
    block = max(
        blocks, key=lambda block: (sum(bool(block.heading.find(n)) for n in names), len(block)), default=None
    )
    for name in names:
        if block is not None and (block.heading.line or name.isdecimal()):
            try:
                single_column(Found([Run(block, 0, 0)], []), name)
            except InputError as error:
                if observed.experiment and name == observed.experiment[0]:
                    return InputError(
                        f"{error} If all its rows are of one experiment, set experiment = false."
                    )
                return error
    if line:
        return InputError(f"{observed.file}, line {line} heads no rows of numbers, though header says so.")
    example = ",".join([*observed.at, *observed.columns]) or "time,flow"
    return InputError(
        f"{observed.file} has no table with a header, such as {example}, above its rows of numbers. If there "
        'is none, set header = false and give the columns by number: at = { 1 = "time" }, columns = '
        '{ 2 = "flow" }.'
    )
