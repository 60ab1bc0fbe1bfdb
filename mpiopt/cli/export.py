"""`mpiopt export`: write a journal's evaluations as CSV, or the best fit row by row."""

import argparse
import csv
import math
import os
import sys
from typing import Any, TextIO

import numpy as np

from mpiopt.box.space import Space
from mpiopt.journal.contents import load_contents
from mpiopt.journal.reader import is_journal
from mpiopt.results.result import Summary
from mpiopt.system.errors import InputError
from mpiopt.tables.spelling import choice_cells, guarded


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("journal", help="the journal, which is only read")
    parser.add_argument("-o", "--output", metavar="FILE", help="where to write (default: stdout)")
    parser.add_argument("--fit", action="store_true", help="write the best fit: measured, modelled, residual")


def execute(arguments: argparse.Namespace) -> int:
    contents = load_contents(arguments.journal)
    tables = [
        _fit_table(summary) if arguments.fit else _table(summary, record.space)
        for summary, record in zip(contents.summaries, contents.journal.current, strict=True)
    ]
    if arguments.fit and not any(tables):
        if any(record.description.get("fit") for record in contents.journal.current):
            raise InputError(f"{contents.journal.path} has no residuals of a best point to export.")
        raise InputError("--fit needs a fit: a problem with [observed], or with residuals = true.")
    if arguments.output is None:
        _write(contents.summaries, tables, sys.stdout)
        return 0
    try:
        if os.path.isfile(arguments.output) and is_journal(arguments.output):
            raise InputError(f"{arguments.output} is a journal, and is left as it is; name another output.")
        with open(arguments.output, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            _write(contents.summaries, tables, file)
    except OSError as error:
        raise InputError(f"cannot write {arguments.output}: {error.strerror}.") from None
    return 0


def _write(summaries: list[Summary], tables: list[dict[str, list[Any]]], file: TextIO) -> None:
    pairs = zip(summaries, tables, strict=True)
    variables = [name for summary, table in pairs for name in summary.history.names if name in table]
    columns = list(dict.fromkeys(variables + [name for table in tables for name in table]))
    label = "problem"
    while label in columns:
        label += "_"
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(map(guarded, [label] * bool(summaries[0].name) + columns))
    for summary, table in zip(summaries, tables, strict=True):
        count = max(map(len, table.values()), default=0)
        cells = [[guarded(summary.name)] * count] if summary.name else []
        writer.writerows(zip(*cells, *(table.get(name, [""] * count) for name in columns), strict=True))


def _table(summary: Summary, space: Space) -> dict[str, list[Any]]:
    """Return a problem's columns, with text guarded and a blank for each number that was not computed."""
    table = {}
    for name, column in summary.history._table().items():
        if isinstance(column, np.ndarray):
            table[name] = ["" if math.isnan(number) else number for number in column.tolist()]
        elif name not in space.names:
            table[name] = [guarded(text.partition("\nTraceback")[0]) for text in column]
        else:
            index = space.names.index(name)
            cells = choice_cells(space.axes[index].labels)
            table[name] = [cells[int(position)] for position in summary.history.x[:, index]]
    return table


def _fit_table(summary: Summary) -> dict[str, list[Any]]:
    """Return a row for each residual at the best point, or no columns if it has none."""
    if (rows := summary.fit) is None:
        return {}
    if rows.measured is None or rows.modelled is None:
        return {"row": rows.at.astype(int).tolist(), "residual": rows.residual.tolist()}
    table = {
        "column": list(map(guarded, rows.column)),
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
