"""Comparing a model's table with a table of measurements."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from mpiopt.job.comparison import Compared, Comparison
from mpiopt.job.model_table import ModelTable, ReturnedTable, named_columns
from mpiopt.job.observed_file import ModelColumn, Observed, ObservedFile, no_column
from mpiopt.job.pairing import in_order, interpolated
from mpiopt.job.returned import array_in, invalid
from mpiopt.results.measurements import Measurements, Vector
from mpiopt.results.outcome import Cause, EvaluationFailure
from mpiopt.system.errors import InputError
from mpiopt.tables.data_table import DataTable
from mpiopt.tables.layout import find_in_log, numbered_header
from mpiopt.tables.sheet import Header, Sheet, without_unit

_LIST_THEM = 'list those that it has in [observed], as in columns = ["flow"].'


class _Choice(NamedTuple):
    """The positions in the model's table of the columns that pair rows, and of those that are compared."""

    at: list[int]
    compared: dict[str, int]

    @property
    def used(self) -> list[int]:
        return [*self.at, *self.compared.values()]


class TableComparison(Comparison):
    """A fault of the set-up, such as a missing column, ends the run. Any other fails one evaluation."""

    measurements: Measurements

    def __init__(self, observed: Observed) -> None:
        self._observed = observed
        self._file = ObservedFile(observed)
        self.measurements = self._file.measurements

    def compare(self, returned: Any, who: str) -> Compared:
        where = f"the table that {who} returned"
        if named := named_columns(returned, str(next(iter(self._observed.model_at), ""))):
            header, columns = named
            choice = self._by_name(header, where)
        else:
            columns = list(self._as_rows(array_in(returned, who), who).T)
            choice = self._by_position(len(columns), where)
        with _failing():
            return self._compare(ReturnedTable(columns, choice.used, who), choice, where)

    def compare_text(self, sheet: Sheet) -> Compared:
        """Compare the table in a program's output."""
        at = [it for it in self._observed.model_at if isinstance(it, str)]
        names = [it for name in self.measurements.names if isinstance(it := self._in_model(name), str)]
        sheet, header = find_in_log(sheet, [*at, *names, *map(without_unit, names)] or [""])
        named = header is not None
        if not (header := header or numbered_header(sheet)):
            raise EvaluationFailure(Cause.ERROR, f"{sheet.path} holds no table")
        with _failing():
            try:
                where = f"{sheet.path}, line {header.line}" if named else sheet.path
                choice = (
                    self._by_name(header, where) if named else self._by_position(len(header.names), where)
                )
            except EvaluationFailure as failure:
                # With no rows below it, this may be a message or a header that was cut short.
                if len(DataTable(sheet, header, range(len(header.names)), by_program=True)) < 2:
                    raise InputError(failure.message) from None
                raise
            table = DataTable(sheet, header, choice.used, by_program=True)
            if len(choice.at) == 1 and table.splits_day(choice.at[0]):
                choice.at.append(choice.at[0] + 1)
            return self._compare(table, choice, sheet.path)

    def _meaning(self) -> list[Any]:
        theirs = [self._in_model(name) for name in self.measurements.names]
        return [*super()._meaning(), self._observed.model_at, theirs, self._observed.date_order]

    def _in_model(self, name: str) -> ModelColumn:
        return self._observed.columns.get(name, name)

    def _by_name(self, header: Header, where: str) -> _Choice:
        observed, file = self._observed, self._file
        at = [_needed(header, it, where) for it in observed.model_at]
        if observed.columns:
            return _Choice(at, {name: _needed(header, it, where) for name, it in observed.columns.items()})
        for name, fault in file.faults.items():
            if _find(header, name, where) is not None:
                raise invalid(fault)
        found = {
            name: it for name in self.measurements.names if (it := _find(header, name, where)) is not None
        }
        if not found or not len(self.measurements.only(list(found))):
            first = no_column(self.measurements.names[self.measurements.column[0]], header)
            raise invalid(
                f"{where} has none of the columns of {file.path}: {first} "
                'Pair them in [observed], as in columns = { measured = "modelled" }.'
            )
        return _Choice(at, found)

    def _by_position(self, width: int, where: str) -> _Choice:
        """Take columns with no names in the order of the measurements', after any that pairs the rows."""
        names, at = self.measurements.names, self._observed.model_at
        if any(isinstance(it, int) for it in (*at, *self._observed.columns.values())):
            return self._by_name(Header(",", 0, [""] * width), where)
        # Whether the model has a column for one that is empty or unreadable, only its name could tell.
        whole = len(np.unique(self.measurements.column)) == len(names) and not self._file.faults
        if not (whole or self._observed.columns):
            raise invalid(f"{where} has no names for its columns; {_LIST_THEM}")
        if (extra := width - len(names)) not in (0, len(at)):
            wanted = ", ".join([*self._observed.at, *names])
            raise invalid(
                f"{where} has {width} columns with no names, where it needs {wanted}. Name them, or give "
                f"their numbers in [observed], as in columns = {{ {names[0]} = 2 }}."
            )
        return _Choice(list(range(extra)), {name: extra + i for i, name in enumerate(names)})

    def _as_rows(self, values: Vector, who: str) -> Vector:
        rows, width = self._file.row_count, len(self.measurements.names)
        if values.size == 1 and not np.isfinite(values).all():
            raise EvaluationFailure(Cause.NOT_FINITE, f"{who} returned {values.item()}")
        if values.ndim > 2:
            raise invalid(f"{who} returned an array of shape {values.shape}, which is no table.")
        if values.ndim < 2 or (len(values) == 1 and values.size == rows * width):
            if values.size % width:
                raise invalid(f"{who} returned {values.size} values, for {rows} rows of {width} columns.")
            return values.reshape(-1, width)
        widths = (width, width + len(self._observed.model_at))
        return values.T if values.shape[1] not in widths and len(values) in widths else values

    def _compare(self, table: ModelTable, choice: _Choice, where: str) -> Compared:
        file, every = self._file, self.measurements
        measured = every.only(list(choice.compared))
        kept = np.isin(every.column, [every.names.index(name) for name in measured.names])
        if not len(table):
            raise InputError(f"{where} has no rows")
        columns = [table.numbers(choice.compared[name]) for name in measured.names]
        if choice.at:
            positions = table.positions(choice.at, self._observed.date_order)
            modelled = interpolated(measured, file.positions, positions, columns, where)
        else:
            modelled = in_order(measured, file, file.rows[kept], columns, where)
        if self._observed.at and not choice.at and not self._observed.columns and len(columns) > 1:
            first = measured.column == 0
            if np.allclose(modelled[first], measured.at[first], rtol=1e-9, atol=0):
                found = f"holds {measured.at_name!r} where {measured.names[0]!r} belongs"
                raise invalid(f"{where} has no names for its columns, and {found}; {_LIST_THEM}")
        if measured.log and (wrong := np.flatnonzero(modelled <= 0)).size:
            name = measured.names[measured.column[wrong[0]]]
            found = f"{name!r} is {modelled[wrong[0]]:g} at {measured.place(measured.at[wrong[0]])}"
            raise EvaluationFailure(Cause.NOT_FINITE, f"{where} holds a value that has no logarithm\n{found}")
        return Compared(measured.residuals(modelled), () if measured is every else measured.names)


@contextmanager
def _failing() -> Iterator[None]:
    """Make a table that cannot be read one failed evaluation."""
    try:
        yield
    except InputError as error:
        raise EvaluationFailure(Cause.ERROR, str(error)) from None


def _find(header: Header, name: ModelColumn, where: str) -> int | None:
    if isinstance(name, int):
        return name - 1 if name <= len(header.names) else None
    # "flow (m3/s)" is the model's "flow", but not its "flow (l/s)".
    bare: Sequence[int] = [it for it in header.find(without_unit(name)) if not header.has_unit(it)]
    if len(columns := header.find(name) or bare) > 1:
        raise invalid(f"{where}: columns {columns[0] + 1} and {columns[1] + 1} are both named {name!r}.")
    return columns[0] if columns else None


def _needed(header: Header, name: ModelColumn, where: str) -> int:
    if (column := _find(header, name, where)) is not None:
        return column
    if isinstance(name, int):
        raise invalid(f"{where}: there is no column {name}, but only {len(header.names)}.")
    raise invalid(
        f'{where}: {no_column(name, header)} [observed] takes {{ measured = "modelled" }} for other names.'
    )
