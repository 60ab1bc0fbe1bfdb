"""Writing rows as CSV or as a workbook, so that text stays text."""

import csv
import math
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

from mpiopt.system.errors import InputError, missing_extra

# The limits of a sheet in Excel.
_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS = 1_048_576, 16_384, 32_767


def write_csv(rows: Iterable[Sequence[Any]], file: TextIO, delimiter: str = ",") -> None:
    """Write rows whose text has been guarded."""
    csv.writer(file, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(rows)


def write_workbook(rows: Sequence[Sequence[Any]], path: str) -> None:
    """Write an .xlsx file. Its cells have types, so text needs no guard."""
    try:
        from openpyxl import Workbook
        from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
    except ImportError:
        raise InputError(str(missing_extra(f"writing {path}", "openpyxl", "xlsx"))) from None
    if len(rows) > _MOST_ROWS or len(rows[0]) > _MOST_COLUMNS:
        raise InputError(
            f"a workbook holds {_MOST_ROWS:,} rows and {_MOST_COLUMNS:,} columns; write a .csv file."
        )

    def cell(value: Any) -> Any:
        if value == "" or isinstance(value, bool):
            return None if value == "" else value
        text = ILLEGAL_CHARACTERS_RE.sub(lambda it: repr(it[0])[1:-1], str(value))
        made = WriteOnlyCell(sheet, text.encode(errors="backslashreplace").decode()[:_MOST_CHARACTERS])
        # Left to itself, openpyxl takes "=..." for a formula and drops a number's last digit.
        made.data_type = "s" if isinstance(value, str) or not math.isfinite(value) else "n"
        return made

    with open(path, "wb") as file:
        book = Workbook(write_only=True)
        sheet = book.create_sheet("mpiopt")
        sheet.freeze_panes = "A2"
        for row in rows:
            sheet.append(list(map(cell, row)))
        book.save(file)
