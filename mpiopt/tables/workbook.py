"""The sheets of an .xlsx workbook, as the text of CSV files with a line for each row."""

import csv
import datetime
import io
import warnings
import zipfile
from contextlib import closing
from typing import Any

from mpiopt.system.errors import InputError, missing_extra, unknown
from mpiopt.tables.sheet import MAX_ROWS, MEGABYTES, Sheet
from mpiopt.tables.spelling import folded

SUFFIXES = (".xlsx", ".xlsm")
NOT_COMPUTED = "a formula with no saved value"
"""Stands for such a cell. A program that writes formulas leaves them so until a spreadsheet saves them."""


def read_workbook(path: str, what: str, name: str | None) -> list[Sheet]:
    """Return the sheet of this name, or with no name all that are visible and not empty."""
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(str(missing_extra(f"reading {path}", "openpyxl", "xlsx"))) from None
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(part.file_size for part in archive.infolist()) > MEGABYTES * 2**20:
                raise InputError(f"{what} {path} unpacks to more than the limit of {MEGABYTES} MB.")
        with (
            warnings.catch_warnings(action="ignore"),  # about styles and other parts that do not matter here
            closing(load_workbook(path, read_only=True, data_only=True)) as values,
            closing(load_workbook(path, read_only=True)) as formulas,
        ):
            titles = _chosen(path, values.worksheets, name)
            texts = {title: _text(path, values[title], formulas[title]) for title in titles}
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {what} {path}: {error.strerror or error}.") from None
    except Exception as error:  # a damaged workbook brings errors of many kinds
        raise InputError(f"{what} {path} is no readable .xlsx workbook ({error}); save it again.") from None
    sheets = [Sheet(f"{path}, sheet {title!r}", text) for title, text in texts.items() if text.strip(",\n")]
    return sheets or [Sheet(path, "")]


def _chosen(path: str, sheets: list[Any], name: str | None) -> list[str]:
    if name is None:
        return [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]
    titles = [sheet.title for sheet in sheets]
    if not (found := [title for title in titles if folded(title) == folded(name)]):
        raise InputError(f"{path}: {unknown('sheet', name, titles)}")
    return [name] if name in found else found


def _text(path: str, values: Any, formulas: Any) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs declare a wrong size
    for number, (row, sources) in enumerate(zip(values.rows, formulas.values, strict=True), start=1):
        cells = [_cell(cell, source) for cell, source in zip(row, sources, strict=True)]
        if number > MAX_ROWS and any(cells):
            raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows.")
        writer.writerow(cells if any(cells) else [])
    return text.getvalue().rstrip("\n")


def _cell(cell: Any, source: Any) -> str:
    if (value := cell.value) is None:
        # A formula that gave empty text has the type of text.
        return NOT_COMPUTED if source is not None and cell.data_type == "n" else ""
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float):
        return f"{value:.17e}"  # unlike 1.234, this cannot be taken for thousands
    return " ".join(str(value).split())
