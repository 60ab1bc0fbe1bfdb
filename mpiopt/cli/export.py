"""`mpiopt export`: write a journal's evaluations as a table, or the best fit row by row."""

import argparse
import math
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mpiopt.cli.journal_argument import add_journal_argument, find_journal
from mpiopt.cli.output_name import check_suffix
from mpiopt.journal.contents import load_contents
from mpiopt.journal.reader import is_journal
from mpiopt.journal.records import Record
from mpiopt.objectives.command.folders import FOLDER, found_again
from mpiopt.results.result import Summary
from mpiopt.system.errors import InputError
from mpiopt.tables.spelling import choice_cells, guarded
from mpiopt.tables.writing import write_csv, write_workbook

Guard = Callable[[str], str]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_journal_argument(parser)
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="a .csv, .tsv or .xlsx file (default: CSV on stdout)"
    )
    parser.add_argument("--fit", action="store_true", help="write the best fit: measured, modelled, residual")


def execute(arguments: argparse.Namespace) -> int:
    contents = load_contents(find_journal(arguments.journal))
    output = arguments.output
    typed = output is not None and output.lower().endswith(".xlsx")
    guard: Guard = str if typed else guarded
    tables = [
        _fit_table(summary, guard) if arguments.fit else _table(summary, record, contents.journal.path, guard)
        for summary, record in zip(contents.summaries, contents.journal.current, strict=True)
    ]
    if arguments.fit and not any(tables):
        if any(record.description.get("fit") for record in contents.journal.current):
            raise InputError(f"{contents.journal.path} has no residuals of a best point to export.")
        raise InputError("--fit needs a fit: a problem with [observed], or with residuals = true.")
    rows = _rows(contents.summaries, tables, guard)
    if output is None:
        write_csv(rows, sys.stdout)
        return 0
    try:
        if os.path.isfile(output) and is_journal(output):
            raise InputError(f"{output} is a journal, and is left as it is; name another output.")
        suffix = check_suffix(output, (".csv", ".tsv", ".txt", ".xlsx"), "name a .csv, .tsv or .xlsx file")
        if typed:
            write_workbook(list(rows), output)
        else:
            with open(output, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
                write_csv(rows, file, "\t" if suffix == ".tsv" else ",")
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror}.") from None
    return 0


def _rows(summaries: list[Summary], tables: list[dict[str, list[Any]]], guard: Guard) -> Iterator[Any]:
    pairs = zip(summaries, tables, strict=True)
    variables = [name for summary, table in pairs for name in summary.history.names if name in table]
    columns = list(dict.fromkeys(variables + [name for table in tables for name in table]))
    label = "problem"
    while label in columns:
        label += "_"
    yield list(map(guard, [label] * bool(summaries[0].name) + columns))
    for summary, table in zip(summaries, tables, strict=True):
        count = max(map(len, table.values()), default=0)
        cells = [[guard(summary.name)] * count] if summary.name else []
        yield from zip(*cells, *(table.get(name, [""] * count) for name in columns), strict=True)


def _table(summary: Summary, record: Record, journal: Path, guard: Guard) -> dict[str, list[Any]]:
    """Return a problem's columns, with text guarded and a blank for each number that was not computed."""
    space, table = record.space, {}
    for name, column in summary.history._table().items():
        if isinstance(column, np.ndarray):
            table[name] = ["" if math.isnan(number) else number for number in column.tolist()]
        elif name.rstrip("_") == FOLDER and name not in space.names:
            table[name] = [guard(found_again(text, journal.parent)) for text in column]
        elif name not in space.names:
            table[name] = [guard(text.partition("\nTraceback")[0]) for text in column]
        else:
            index = space.names.index(name)
            cells = choice_cells(space.axes[index].labels, guard)
            table[name] = [cells[int(position)] for position in summary.history.x[:, index]]
    label = "number"
    while label in table:
        label += "_"
    table[label] = [result.trial for result in record.results if space.coordinates(result.x) is not None]
    return table


def _fit_table(summary: Summary, guard: Guard) -> dict[str, list[Any]]:
    """Return a row for each residual at the best point, or no columns if it has none."""
    if (rows := summary.fit) is None:
        return {}
    if rows.measured is None or rows.modelled is None:
        return {"row": rows.at.astype(int).tolist(), "residual": rows.residual.tolist()}
    table = {
        "column": list(map(guard, rows.column)),
        "measured": rows.measured.tolist(),
        "modelled": rows.modelled.tolist(),
        "residual": rows.residual.tolist(),
    }
    if rows.sigma is not None:
        table["sigma"] = rows.sigma.tolist()
    if rows.at.dtype.kind == "M":
        unit = next(it for it in ("D", "s", "us") if (rows.at.astype(f"datetime64[{it}]") == rows.at).all())
        at = [str(moment).replace("T", " ") for moment in rows.at.astype(f"datetime64[{unit}]")]
    else:
        at = (rows.at if rows.at_name else rows.at.astype(int)).tolist()
    return {(rows.at_name or "row") + "_" * (rows.at_name in table): at, **table}
