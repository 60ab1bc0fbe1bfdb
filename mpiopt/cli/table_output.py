"""A history as a table, and the writing of tables, for the commands that have `-o`."""

import argparse
import math
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mpiopt.cli.output_name import check_suffix
from mpiopt.journal.reader import is_journal
from mpiopt.objectives.command.folders import FOLDER, found_again
from mpiopt.report.fit_tables import Guard, Table
from mpiopt.results.history import History, free_name
from mpiopt.results.result import Summary
from mpiopt.system.errors import InputError
from mpiopt.tables.spelling import choice_cells, guarded
from mpiopt.tables.writing import write_csv, write_workbook


def add_output_argument(parser: argparse.ArgumentParser) -> None:
    """Add the argument that the other functions take as `output`."""
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="a .csv, .tsv or .xlsx file (default: CSV on stdout)"
    )


def guard_for(output: str | None) -> Guard:
    """Return what keeps a spreadsheet from taking text for a formula. A workbook's cells have types."""
    return str if output is not None and output.lower().endswith(".xlsx") else guarded


def check_output(output: str) -> str:
    """Refuse a file that must not be written, and return its suffix."""
    if os.path.isfile(output) and os.access(output, os.R_OK) and is_journal(output):
        raise InputError(f"{output} is a journal, and is left as it is; name another output.")
    return check_suffix(output, (".csv", ".tsv", ".txt", ".xlsx"), "name a .csv, .tsv or .xlsx file")


def write_tables(
    summaries: Sequence[Summary], tables: Sequence[Table], output: str | None, variables_first: bool = True
) -> None:
    """Write one table for each problem, under one header."""
    rows = _rows(summaries, tables, guard_for(output), variables_first)
    if output is None:
        return write_csv(rows, sys.stdout)
    try:
        if (suffix := check_output(output)) == ".xlsx":
            write_workbook(list(rows), output)
        else:
            with open(output, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
                write_csv(rows, file, "\t" if suffix == ".tsv" else ",")
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror}.") from None


def history_table(history: History, journal: Path, guard: Guard) -> Table:
    """Return a history's columns, with text guarded and a blank for each number that was not computed."""
    table = {}
    for name, column in history._table().items():
        if isinstance(column, np.ndarray):
            table[name] = ["" if math.isnan(number) else number for number in column.tolist()]
        elif name.rstrip("_") == FOLDER and name not in history.names:
            table[name] = [guard(found_again(text, journal.parent)) for text in column]
        elif name not in history.names:
            table[name] = [guard(text.partition("\nTraceback")[0]) for text in column]
        else:
            index = history.names.index(name)
            cells = choice_cells(history._axes[index].labels, guard)
            table[name] = [cells[int(position)] for position in history.x[:, index]]
    return table


def _rows(
    summaries: Sequence[Summary], tables: Sequence[Table], guard: Guard, variables_first: bool
) -> Iterator[Any]:
    pairs = zip(summaries, tables, strict=True)
    variables = [name for summary, table in pairs for name in summary.history.names if name in table]
    names = [name for table in tables for name in table]
    columns = list(dict.fromkeys(variables + names if variables_first else names))
    yield list(map(guard, [free_name("problem", columns), *columns] if summaries[0].name else columns))
    for summary, table in zip(summaries, tables, strict=True):
        count = max(map(len, table.values()), default=0)
        cells = [[guard(summary.name)] * count] if summary.name else []
        yield from zip(*cells, *(table.get(name, [""] * count) for name in columns), strict=True)
