"""`mpiopt export`: write a journal's evaluations as CSV."""

import argparse
import csv
import math
import os
import sys
from typing import Any, TextIO

import numpy as np

from mpiopt.box.space import Space
from mpiopt.journal.contents import Contents, load_contents
from mpiopt.journal.reader import is_journal
from mpiopt.results.result import Summary
from mpiopt.system.errors import InputError
from mpiopt.tables.spelling import choice_cells, guarded


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("journal", help="the journal, which is only read")
    parser.add_argument("-o", "--output", metavar="FILE", help="where to write (default: stdout)")


def execute(arguments: argparse.Namespace) -> int:
    contents = load_contents(arguments.journal)
    if arguments.output is None:
        _write(contents, sys.stdout)
        return 0
    try:
        if os.path.isfile(arguments.output) and is_journal(arguments.output):
            raise InputError(f"{arguments.output} is a journal, and is left as it is; name another output.")
        with open(arguments.output, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            _write(contents, file)
    except OSError as error:
        raise InputError(f"cannot write {arguments.output}: {error.strerror}.") from None
    return 0


def _write(contents: Contents, file: TextIO) -> None:
    summaries = contents.summaries
    tables = [
        _table(it, record.space) for it, record in zip(summaries, contents.journal.current, strict=True)
    ]
    variables = [name for summary in summaries for name in summary.history.names]
    columns = list(dict.fromkeys(variables + [name for table in tables for name in table]))
    label = "problem"
    while label in columns:
        label += "_"
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(map(guarded, [label] * bool(summaries[0].name) + columns))
    for summary, table in zip(summaries, tables, strict=True):
        count = len(summary.history)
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
