"""The sheets of a workbook, as text with a line for each row and tabs between the cells.

python-calamine reads the cells. It does not say which rows are hidden or which formulas were never
computed, so those are looked up in an .xlsx file's own XML.
"""

import csv
import datetime
import io
import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

from mpiopt.system.errors import InputError, unknown
from mpiopt.tables.cells import NOT_COMPUTED
from mpiopt.tables.sheet import MAX_ROWS, MEGABYTES, TITLE_ROWS, Sheet
from mpiopt.tables.spelling import folded

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
MAX_CELLS = 30_000_000
"""A sheet is held whole, with the empty cells between its first and its last."""

_DAY_ZERO = datetime.datetime(1899, 12, 31)
_FILLED = re.compile(rb'c r="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_FORMULA = re.compile(
    rb'c r="([A-Z]+)(\d+)"([^>]*)><(?:\w+:)?f\b[^>]*(?:/>|>[^<]*<[^>]*>)(?:<(?:\w+:)?v>([^<]*))?'
)
_HIDDEN = re.compile(rb'<(?:\w+:)?row (?=[^>]*\bhidden="(?:1|true)")[^>]*?\br="(\d+)"')


@dataclass
class _Marks:
    """What a sheet has beyond its values, by lines from 1 and columns from 0."""

    hidden: set[int] = field(default_factory=set)
    filtered: bool = False
    uncomputed: list[tuple[int, int]] = field(default_factory=list)


class Worksheet(Sheet):
    """A sheet of a workbook."""

    is_workbook = True


def is_workbook(path: str) -> bool:
    """Tell a workbook by its name. Instruments also give the name .xls to plain text."""
    if not path.lower().endswith(".xls"):
        return path.lower().endswith(SUFFIXES)
    try:
        with open(path, "rb") as file:
            return file.read(2) in (b"\xd0\xcf", b"PK")
    except OSError:
        return True


def read_workbook(path: str, what: str, name: str | None, shown: str = "") -> list[Sheet]:
    """Return the sheet of this name, or with no name all that are visible. `shown` is their short path."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        with open(path, "rb") as file:
            data = file.read(MEGABYTES * 2**20 + 1)
        archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
        if (sum(part.file_size for part in archive.infolist()) if archive else len(data)) > MEGABYTES * 2**20:
            raise InputError(f"{what} {path} unpacks to more than the limit of {MEGABYTES} MB.")
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        every = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        titles = [
            sheet.name for sheet in every if name is not None or sheet.visible == SheetVisibleEnum.Visible
        ]
        if name is not None:
            if not (found := [title for title in titles if folded(title) == folded(name)]):
                raise InputError(f"{path}: {unknown('sheet', name, titles)}")
            titles = [name] if name in found else found
        # Calamine reads no merged cells of an .ods file.
        sheets, has_merged = [], not (archive and "content.xml" in archive.namelist())
        for title in titles:
            where = f"{shown or path}, sheet {title!r}"
            marks = _marks(archive, title, where) if archive else _Marks()
            source = book.get_sheet_by_name(title, load_merged_cells=has_merged)
            sheets.append(_as_text(where, source, marks, source.merged_cell_ranges if has_merged else []))
            if archive and _hides_rows(archive):
                sheets[-1].notes = [f"{path} has hidden rows, which count like the others."]
        return sheets
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {what} {path}: {error.strerror or error}.") from None
    except Exception as error:  # a damaged workbook brings errors of many kinds
        raise InputError(f"{what} {path} is no readable workbook ({error}); save it again.") from None


def _hides_rows(archive: zipfile.ZipFile) -> bool:
    """Tell whether an .ods file has hidden rows."""
    content = archive.read("content.xml") if "content.xml" in archive.namelist() else b""
    return re.search(rb'table-row [^>]*visibility="(?:collapse|filter)"', content) is not None


def _marks(archive: zipfile.ZipFile, title: str, where: str) -> _Marks:
    if "xl/workbook.xml" not in archive.namelist():
        return _Marks()
    book = archive.read("xl/workbook.xml")
    sheet = next(
        sheet for sheet in ElementTree.fromstring(book).iterfind(".//{*}sheet") if sheet.get("name") == title
    )
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(entry.get("Target", "") for entry in links if entry.get("Id") == link)
    xml = archive.read(posixpath.normpath(posixpath.join("xl", target)).lstrip("/"))
    columns, last = set(), b"0"
    for cell in _FILLED.finditer(xml):
        columns.add(cell[1])
        last = cell[2]
    if int(last) > MAX_ROWS + TITLE_ROWS or int(last) * max(map(_column, columns), default=0) > MAX_CELLS:
        raise InputError(f"{where} spans more than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells.")
    formulas = _FORMULA.findall(xml)
    # XlsxWriter stores 0 for every formula, and asks the spreadsheet to compute them on opening.
    stand_ins = b"fullCalcOnLoad" in book and all(value in (b"", b"0") for *_, value in formulas)
    uncomputed = [
        (int(line), _column(letters))
        for letters, line, attributes, value in formulas
        if (stand_ins or not value) and b't="str"' not in attributes  # a formula may give empty text
    ]
    return _Marks(
        set(map(int, _HIDDEN.findall(xml))), b"autoFilter" in xml or b"tablePart" in xml, uncomputed
    )


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def _as_text(where: str, source: Any, marks: _Marks, ranges: list[Any]) -> Sheet:
    rows = source.to_python(skip_empty_area=False)
    _mend_long_times(rows)
    width = max([len(rows[0]) if rows else 0, *(column + 1 for _, column in marks.uncomputed)])
    rows += [[] for _ in range(max((line for line, _ in marks.uncomputed), default=0) - len(rows))]
    for row in rows:
        row[:] = [*map(_text, row), *[""] * (width - len(row))]
    for line, column in marks.uncomputed:
        rows[line - 1][column] = NOT_COMPUTED
    hidden = sorted(line for line in marks.hidden if line <= len(rows) and any(rows[line - 1]))
    merged = {
        (row + 1, column): (left, rows[top][left])
        for (top, left), (bottom, right) in ranges
        for row in range(top, min(bottom + 1, len(rows)))
        for column in range(left, min(right + 1, width))
    }
    for line in hidden if marks.filtered else ():
        rows[line - 1] = []
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(row if any(row) else [] for row in rows)
    sheet = Worksheet(where, text.getvalue())
    sheet.merged = merged
    if hidden:
        fate = "by a filter, and are left out" if marks.filtered else "but count like the others"
        sheet.notes = [f"{where}: {len(hidden):,} of the rows, from line {hidden[0]} on, are hidden {fate}."]
    return sheet


def _mend_long_times(rows: list[list[Any]]) -> None:
    """Make durations of times past 24:00 in the format h:mm, which are read as days of January 1900."""
    for column in range(len(rows[0]) if rows else 0):
        dated = [row for row in rows if isinstance(row[column], datetime.date) and row[column].year <= 1900]
        whole_days = not any(isinstance(row[column], datetime.time | datetime.datetime) for row in rows)
        if dated and not whole_days and all(row[column].month < 3 for row in dated):
            for row in dated:
                row[column] = datetime.datetime.fromisoformat(row[column].isoformat()) - _DAY_ZERO


def _text(value: Any) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 might be taken for 1234
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return " ".join(str(value).split())
