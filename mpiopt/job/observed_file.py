"""Measurements from a table in a file."""

import difflib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mpiopt.results.measurements import MAX_RESIDUALS, Measurements, Vector
from mpiopt.system.errors import InputError
from mpiopt.tables import workbook
from mpiopt.tables.data_table import MISSING, DataTable, Positions, is_datum
from mpiopt.tables.dates import is_date, is_time
from mpiopt.tables.layout import find_header
from mpiopt.tables.numerals import CellError
from mpiopt.tables.sheet import Header, Sheet, read_sheet
from mpiopt.tables.spelling import folded

FILL_VALUES = (-999, -999.9, -9999, -9999.9, -99999)
"""What loggers write where they have no measurement."""

_WHAT = "the file of measurements"

ModelColumn = str | int
"""A column of the model's table, by its name or its number from 1."""


@dataclass(frozen=True)
class Observed:
    """The [observed] table. `at` and `columns` go from the file's names to the model's."""

    file: str
    at: Mapping[str, ModelColumn | tuple[ModelColumn, ...]] = field(default_factory=dict)
    columns: Mapping[str, ModelColumn] = field(default_factory=dict)
    sigma: float | str | Mapping[str, float | str] | None = None
    log: bool = False
    sheet: str | None = None
    date_order: str | None = None

    @property
    def model_at(self) -> list[ModelColumn]:
        """The model's columns that pair the rows. Either table alone may split a date from its time."""
        parts = [it if isinstance(it, tuple) else (it,) for it in self.at.values()]
        return list(dict.fromkeys(name for part in parts for name in part))


class ObservedFile:
    """The measurements of every column that may be compared.

    Without `columns`, that is known only from the model's table. A column of mostly text, or one that has no
    sigma, is then at fault only if the model has it too.
    """

    def __init__(self, observed: Observed) -> None:
        self._observed = observed
        self.faults: dict[str, str] = {}
        """Why each column that was passed over cannot be compared."""
        self._sheet, header = _find_table(observed)
        self._header = header
        at = [self._column(name) for name in observed.at]
        sigma = observed.sigma
        sources = sigma.values() if isinstance(sigma, Mapping) else [sigma]
        errors = [self._column(name) for name in sources if isinstance(name, str)]
        self._sigmas = (
            {self._column(name): it for name, it in sigma.items()} if isinstance(sigma, Mapping) else {}
        )
        columns = {name: self._column(name) for name in observed.columns}
        if len({*columns.values(), *at}) < len(columns) + len(at):
            raise InputError("a column is named twice in at and columns.")
        others = [it for it, name in enumerate(header.names) if name.strip() and it not in at + errors]
        self._table = table = DataTable(self._sheet, header, at + ([*columns.values()] or others), False)
        read = {}
        for name, column in columns.items() or [(header.label(it), it) for it in others]:
            if found := self._read(name, column):
                read[name] = found
        if all(np.isnan(values).all() for values, _ in read.values()):
            raise InputError(next(iter(self.faults.values()), f"{self._sheet.path} has no measurements."))
        values, sigmas = (np.column_stack(side) for side in zip(*read.values(), strict=True))
        row, quantity = np.nonzero(~np.isnan(values))
        if len(row) > MAX_RESIDUALS:
            raise InputError(f"{self._sheet.path} has more than the limit of {MAX_RESIDUALS:,} measurements.")
        self.path, self.row_count = self._sheet.path, len(table)
        self.rows: NDArray[np.intp] = row
        """Each measurement's row."""
        self.lines = np.array(table.lines) - header.line
        """Each row's distance from the header, which counts blank lines too."""
        self.positions = self._positions(at) if at else Positions((row + 1).astype(float))
        self.measurements = Measurements(
            names=tuple(read),
            column=quantity.astype(np.int64),
            at=self.positions.values,
            values=values[row, quantity],
            left_out=tuple(np.isnan(values).sum(axis=0).tolist()),
            sigma=None if sigma is None else sigmas[row, quantity],
            at_name=" ".join(observed.at) + " (hours)" * (self.positions.kind == "times"),
            dates=self.positions.kind == "dates",
            log=observed.log,
        )
        del self._sheet, self._table  # the text takes far more memory than the numbers

    def _column(self, name: str) -> int:
        if (column := self._sheet.single(self._header, name, self._header.find(name))) is None:
            advice = " The file is not UTF-8, which may have garbled it; save it as CSV UTF-8."
            advice *= self._sheet.legacy and not name.isascii()
            raise InputError(
                f"{self._sheet.path}, line {self._header.line}: {no_column(name, self._header)}{advice}"
            )
        return column

    def _read(self, name: str, column: int) -> tuple[Vector, Vector] | None:
        """Return a column's values and their sigma, or None if it is passed over."""
        table, observed = self._table, self._observed
        cells = [cell for cell in table.cells(column) if not MISSING.fullmatch(cell.strip())]
        sigma = self._sigmas.get(column) if isinstance(observed.sigma, Mapping) else observed.sigma
        numeric = sum(is_datum(cell) or cell == workbook.NOT_COMPUTED for cell in cells)
        if cells and not observed.columns and (not numeric or is_date(cells[0]) or is_time(cells[0])):
            return None
        if not observed.columns and len(twins := self._header.find(self._header.names[column])) > 1:
            if not cells:
                return None
            self._sheet.single(self._header, name, twins)
        unweighted = bool(cells) and sigma is None and observed.sigma is not None
        try:
            values = table.measurements(column)
            if unweighted:
                raise InputError(f"sigma has no entry for the column {name!r}; add one, or list the columns.")
            with table.blame(column):
                if observed.log and (wrong := np.flatnonzero(values <= 0)).size:
                    fault = f"{values[wrong[0]]:g} is not positive, so it has no logarithm"
                    raise CellError(wrong[0], f"{fault}; leave it blank, or do without log = true.")
        except InputError as error:
            if observed.columns:
                raise
            if not unweighted and 2 * numeric > len(cells):
                raise InputError(f"{error} If that column is not to be compared, list the columns.") from None
            self.faults[name] = str(error)
            return None
        for row in np.flatnonzero(np.isin(values, FILL_VALUES))[:1].tolist():
            text = f"{table.place(row)}: {values[row]:g} counts as a measurement; if none was made, write NA."
            warnings.warn(text, stacklevel=1)
        return values, self._deviations(sigma, values)

    def _deviations(self, sigma: float | str | None, values: Vector) -> Vector:
        if not isinstance(sigma, str):
            return np.full(len(values), sigma or 1.0)
        deviations = self._table.measurements(column := self._column(sigma))
        with self._table.blame(column):
            for row in np.flatnonzero(~(deviations > 0) & ~np.isnan(values))[:1].tolist():
                found = "missing" if np.isnan(deviations[row]) else f"{deviations[row]:g}"
                raise CellError(row, f"sigma must be positive, but is {found}.")
        return deviations

    def _positions(self, at: Sequence[int]) -> Positions:
        # A row with no measurement needs no place, but its date may show whether the day comes first.
        measured, cells = set(self.rows.tolist()), self._table.cells(at[0])
        rows = [row for row, cell in enumerate(cells) if row in measured or is_date(cell)]
        if len(at) == 1 and self._table.splits_day(at[0]):
            day, clock = (self._header.label(it) for it in (at[0], at[0] + 1))
            text = f"{self.path}: {day!r} repeats, and the times in {clock!r} are not used. To pair by both,"
            warnings.warn(f'{text} write at = ["{day}", "{clock}"].', stacklevel=1)
        positions = self._table.positions(at, self._observed.date_order, rows)
        return positions._replace(values=positions.values[np.searchsorted(rows, self.rows)])


def no_column(name: str, header: Header) -> str:
    """Say that a header lacks a name, and what it has instead."""
    labels = [label for column in range(len(header.names)) if (label := header.label(column))]
    near = difflib.get_close_matches(folded(name), [folded(it) for it in labels], n=1)
    hint = f" Did you mean {labels[[folded(it) for it in labels].index(near[0])]!r}?" if near else ""
    listed = ", ".join(repr(label[:40]) for label in labels[:12]) + ", ..." * (len(labels) > 12)
    return f"no column is named {name!r}; there are {listed or 'none'}.{hint}"


def _find_table(observed: Observed) -> tuple[Sheet, Header]:
    if observed.file.lower().endswith(workbook.SUFFIXES):
        sheets = workbook.read_workbook(observed.file, _WHAT, observed.sheet)
    elif observed.sheet is not None:
        raise InputError(f"sheet goes with an .xlsx file, which {observed.file} is not.")
    else:
        sheets = [read_sheet(observed.file, _WHAT)]
    names = [*observed.at, *observed.columns]
    tables = [(sheet, header) for sheet in sheets if (header := find_header(sheet, names))]
    if not tables:
        raise InputError(
            f"{observed.file} has no table with a header: it needs a row of names, such as "
            f"{','.join(names) or 'time,flow'}, above its rows of numbers."
        )
    whole = [(sheet, header) for sheet, header in tables if all(map(header.find, names))]
    if len(whole) > 1:
        raise InputError(
            f'both {whole[0][0].path} and {whole[1][0].path} fit; choose one with sheet = "...".'
        )
    return (whole or tables)[0]
