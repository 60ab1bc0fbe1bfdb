"""`mpiopt export`: write a journal's evaluations as CSV."""

import argparse
import csv
import math
import os
import sys
from typing import Any, TextIO

import numpy as np

from mpiopt.errors import InputError
from mpiopt.journal.contents import load_contents
from mpiopt.journal.reader import is_journal
from mpiopt.result import Summary

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("journal", help="the journal, which is only read")
    parser.add_argument("-o", "--output", metavar="FILE", help="where to write (default: stdout)")


def execute(arguments: argparse.Namespace) -> int:
    summaries = load_contents(arguments.journal).summaries
    if arguments.output is None:
        _write(summaries, sys.stdout)
        return 0
    try:
        if os.path.isfile(arguments.output) and is_journal(arguments.output):
            raise InputError(f"{arguments.output} is a journal, and is left as it is; name another output.")
        with open(arguments.output, "w", encoding="utf-8", newline="") as file:
            _write(summaries, file)
    except OSError as error:
        raise InputError(f"cannot write {arguments.output}: {error.strerror}.") from None
    return 0


def _write(summaries: list[Summary], file: TextIO) -> None:
    tables = [summary.history._table() for summary in summaries]
    variables = [name for summary in summaries for name in summary.history.names]
    columns = list(dict.fromkeys(variables + [name for table in tables for name in table]))
    label = "problem"
    while label in columns:
        label += "_"
    # Quoting all text keeps a spreadsheet that splits at semicolons from finding a formula inside it.
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(map(_cell, [label] * bool(summaries[0].name) + columns))
    for summary, table in zip(summaries, tables, strict=True):
        count = len(summary.history)
        cells = [[summary.name] * count] if summary.name else []
        for name in columns:
            column = table.get(name, [""] * count)
            cells.append(column.tolist() if isinstance(column, np.ndarray) else column)
        writer.writerows(map(_cell, row) for row in zip(*cells, strict=True))


def _cell(value: Any) -> Any:
    """Keep text as text: an apostrophe goes before whatever a spreadsheet might take for a formula."""
    if isinstance(value, str):
        value = value.partition("\nTraceback")[0]
        return (
            f"'{value}"
            if value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS)
            else value
        )
    return "" if isinstance(value, float) and math.isnan(value) else value
