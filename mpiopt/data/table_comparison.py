"""Comparing a model's tables with a file of measurements, column by column."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mpiopt.data.comparison import Compared, Comparison
from mpiopt.data.evident_keys import is_monotone
from mpiopt.data.model_table import ReturnedTable, named_columns
from mpiopt.data.model_values import ModelColumn, ModelValues, find_column
from mpiopt.data.observed import Observed
from mpiopt.data.observed_file import ObservedFile, Quantity
from mpiopt.data.returned import array_in, invalid
from mpiopt.results.curves import curves_to_keep
from mpiopt.results.measurements import Measurements, Vector
from mpiopt.results.outcome import Cause, EvaluationFailure
from mpiopt.system.errors import InputError
from mpiopt.tables.block import Block
from mpiopt.tables.data_table import DataTable
from mpiopt.tables.heading import Column, Heading
from mpiopt.tables.keys import Columns
from mpiopt.tables.layout import (
    Layout,
    check_table_number,
    choose_table,
    find_blocks,
    join_blocks,
    tables_by_column,
)
from mpiopt.tables.names import without_unit
from mpiopt.tables.sheet import Sheet

_LIST_THEM = 'list those that it has in [observed], as in columns = ["flow"].'
_RENAME = '[observed] takes { measured = "modelled" } for other names.'


class _Request(NamedTuple):
    """The model's columns that pair the rows, and those to compare with each quantity.

    A quantity has one under the empty label, or else one for each of its labels. `leading` are the keys
    with which a table that has no names begins, where the rows pair in order.
    """

    at: list[Column]
    columns: dict[Quantity, dict[str, Column]]
    leading: Sequence[Column] = ()

    @property
    def names(self) -> list[Column]:
        return list(dict.fromkeys(name for names in self.columns.values() for name in names.values()))


class TableComparison(Comparison):
    """A fault of the set-up, such as a missing column, ends the run. Any other fails one evaluation."""

    measurements: Measurements

    def __init__(self, observed: Observed) -> None:
        self._file = ObservedFile(observed)
        self._observed = self._file.observed
        self._layout = replace(observed.model_layout, date_order=observed.layout.date_order)
        self.measurements, self.experiments = self._file.measurements, self._file.experiments
        positions = self._file.rows.keys.positions
        self.zone = positions.zone if positions else None

    def compare(self, returned: Any, who: str) -> Compared:
        where, quantities = f"the table that {who} returned", self._file.quantities
        only = quantities[0].theirs if len(quantities) == 1 else None
        keys = self._observed.model_at or list(self._file.rows.shared)[:1]
        if (named := named_columns(returned, keys, only)) is not None:
            heading, columns = Heading(1, list(named)), list(named.values())
            request = self._by_name([heading], heading, where)
        else:
            columns = list(self._as_rows(array_in(returned, who), who).T)
            heading = Heading(0, [""] * len(columns))
            request = self._by_position(heading, where)
        with _failing():
            table = ReturnedTable(
                heading, columns, _used(heading, request.at + request.names), self._layout, who
            )
            return self._compare(request, lambda name: [table])

    def compare_text(self, sheets: Sequence[Sheet]) -> Compared:
        """Compare the tables in a program's output files."""
        with _failing():
            blocks = find_blocks(sheets, self._sought, self._layout, by_program=True)
            if not blocks:
                raise InputError(f"{' and '.join(sheet.path for sheet in sheets)} holds no table")
            request, blocks = self._request_of(blocks)
            tables = join_blocks(blocks, request.at, self._layout, by_program=True)
            having = tables_by_column(tables, request.names, together=len(sheets) == 1)
            # A run of a log may be counted although it only continues another, or lacks the column.
            runs = {run.block for table in tables for run in table.runs}
            if max(map(len, having.values())) > 1 or abs(self._layout.table or 0) > len(runs):
                check_table_number(having, self._layout)
            opened: dict[object, DataTable] = {}

            def tables_of(name: Column) -> list[Columns]:
                if not (found := having[name]):
                    raise invalid(f"{sheets[0].path} has no table with both {name!r} and {request.at}.")
                # Each file may have the rows of other sites.
                apart = self.measurements.label is not None and self._layout.table is None
                if not (apart and len({table.block.sheet for table in found}) == len(found)):
                    found = [choose_table(found, name, self._layout, "[objective]")]
                for table in found:
                    if table not in opened:
                        used = _used(table.heading, request.at), _used(table.heading, request.names)
                        opened[table] = DataTable(table, *used, self._layout, by_program=True)
                return [opened[table] for table in found]

            return self._compare(request, tables_of)

    def _meaning(self, measured: Measurements) -> list[Any]:
        observed, theirs = self._observed, {each.name: each.theirs for each in self._file.quantities}
        parts: list[Any] = [
            observed.model_at,
            [theirs.get(name, name) for name in measured.names],
            self._layout.date_order,
        ]
        # What earlier releases lacked counts only where it is set, so that their digests hold.
        parts += [observed.mean_over] if observed.mean_over else []
        layout = replace(observed.model_layout, missing=observed.model_layout.missing or None)
        parts += [layout] if layout != Layout() else []
        parts += [self.zone] if self.zone and measured.line is not None else []
        positions = self._file.rows.keys.positions
        if positions and positions.lengths is not None and observed.mean_over is None:
            parts.append(positions.lengths.min(initial=np.inf).item())
        parts += [] if measured.turn is None else [measured.turn, measured.turns]
        return [*super()._meaning(measured), *parts]

    @cached_property
    def _labels(self) -> list[str]:
        """The labels that may be the model's names for columns, as where each well has one."""
        labels = self.measurements.label
        return [] if labels is None else list(dict.fromkeys(labels.tolist()))

    @cached_property
    def _sought(self) -> list[Column]:
        """The names that show a header among a program's messages."""
        names = [*self._observed.model_at, *(quantity.theirs for quantity in self._file.quantities)]
        bare = [without_unit(name) for name in names if isinstance(name, str)]
        return list(dict.fromkeys([*names, *bare, *self._labels[:20]]))

    def _request_of(self, blocks: list[Block]) -> tuple[_Request, list[Block]]:
        """Return what to read, and the blocks in which to look for it."""
        names = [name for name in self._sought if isinstance(name, str)]
        block = max(
            blocks, key=lambda each: (sum(bool(each.heading.find(name)) for name in names), len(each))
        )
        try:
            if not block.heading.line:
                alike = [other for other in blocks if other.width == block.width and not other.heading.line]
                return self._by_position(block.heading, block.sheet.path), alike
            where = f"{block.sheet.path}, line {block.line}"
            return self._by_name([other.heading for other in blocks], block.heading, where), blocks
        except EvaluationFailure as failure:
            # With no rows below it, this may be a message or a header that was cut short.
            if len(block) < 2:
                raise InputError(failure.message) from None
            raise

    def _by_name(self, headings: Sequence[Heading], likeliest: Heading, where: str) -> _Request:
        def found(name: Column) -> Column | None:
            return next(filter(None, (find_column(heading, name) for heading in headings)), None)

        def needed(name: Column) -> Column:
            if (spelled := found(name)) is None:
                raise invalid(f"{where}: {likeliest.lacks(name)} {_RENAME}")
            return spelled

        observed, file, at = self._observed, self._file, self._observed.model_at
        measured = [quantity for quantity in file.quantities if len(quantity.row)]
        if self._labels and found(at[0]) is None and found(self._labels[0]):
            if len(measured) > 1:
                raise invalid(f"{where} has a column for each {at[0]!r}, so list one in [observed] columns.")
            labels = {label: needed(label) for label in self._labels}
            return _Request([needed(name) for name in at[1:]], {measured[0]: labels})
        keys = [needed(name) for name in at]
        if observed.columns:
            return _Request(keys, {each: {"": needed(each.theirs)} for each in file.quantities})

        def shared(name: str) -> Column | None:
            """A header's "2" is a name, and not the model's second column."""
            spelled = found(name)
            return spelled if spelled and any(heading.named(str(spelled)) for heading in headings) else None

        for name, fault in file.faults.items():
            if shared(name):
                raise invalid(fault)
        columns = {each: {"": spelled} for each in file.quantities if (spelled := shared(str(each.theirs)))}
        if not any(quantity in columns for quantity in measured):
            raise invalid(
                f"{where} has none of the columns of {file.path}: {likeliest.lacks(measured[0].name)} "
                'Pair them in [observed], as in columns = { measured = "modelled" }.'
            )
        return _Request(keys, columns)

    def _by_position(self, heading: Heading, where: str) -> _Request:
        """Take columns with no names in the order of the measurements', after any that pair the rows."""
        observed, quantities, width = self._observed, self._file.quantities, len(heading.names)
        if any(isinstance(name, int) for name in (*observed.model_at, *observed.columns.values())):
            return self._by_name([heading], heading, where)
        # Whether the model has a column for one that is empty or unreadable, only its name could tell.
        if not observed.columns and (self._file.in_doubt or not all(len(each.row) for each in quantities)):
            fault = next(iter(self._file.faults.values()), "")
            raise invalid(f"{where} has no names for its columns; {_LIST_THEM} {fault}".strip())
        names = [quantity.name for quantity in quantities]
        if (extra := width - len(names)) not in (0, len(self._leading)):
            raise invalid(
                f"{where} has {width} columns with no names, where it needs "
                f"{', '.join(map(str, [*self._leading, *names]))}. Name them, or give their numbers in "
                f"[observed], as in columns = {{ {names[0]} = 2 }}."
            )
        at: list[Column] = list(range(1, extra + 1)) if observed.at else []
        columns: dict[Quantity, dict[str, Column]] = {
            each: {"": extra + 1 + i} for i, each in enumerate(quantities)
        }
        return _Request(at, columns, self._leading[:extra])

    @property
    def _leading(self) -> Sequence[Column]:
        """The keys with which a table that has no names may begin."""
        shared = self._file.rows.shared
        numeric = [
            name for name, keys in shared.items() if keys.positions and keys.positions.kind == "numbers"
        ]
        return self._observed.model_at or ([] if self._observed.columns else numeric)

    def _as_rows(self, values: Vector, who: str) -> Vector:
        rows, width = len(self._file.rows.every_line), len(self._file.quantities)
        widths = (width, width + len(self._leading))
        if values.size == 1 and not np.isfinite(values).all():
            raise EvaluationFailure(Cause.NOT_FINITE, f"{who} returned {values.item()}")
        if values.ndim > 2:
            raise invalid(f"{who} returned an array of shape {values.shape}, which is no table.")
        if values.ndim < 2 or (len(values) == 1 and values.size == rows * width):
            if values.size == rows * widths[1] and not self._observed.at:
                return values.reshape(rows, -1)
            if values.size % width:
                raise invalid(f"{who} returned {values.size} values, for {rows} rows of {width} columns.")
            return values.reshape(-1, width)
        return values.T if values.shape[1] not in widths and len(values) in widths else values

    def _compare(self, request: _Request, tables_of: Callable[[Column], Sequence[Columns]]) -> Compared:
        every, model = self.measurements, ModelValues(self._file, request.at, request.leading)
        modelled, kept = np.empty(len(every)), np.zeros(len(every), bool)
        for quantity, names in request.columns.items():
            columns = [
                ModelColumn(table, name, label) for label, name in names.items() for table in tables_of(name)
            ]
            modelled[quantity.entries], kept[quantity.entries] = model.values(quantity, columns), True
        first, where = next(iter(request.columns)), columns[0].table.path
        if len(request.columns) > 1 and not self._observed.columns:
            if not request.at:
                _refuse_key_as_values(every, first, modelled, where)
            model.notes += _doubtful_keys(every, list(request.columns), modelled, kept)
        if every.log and (wrong := np.flatnonzero(kept & (modelled <= 0))).size:
            found = f"It is {modelled[wrong[0]]:g} for {every.describe(int(wrong[0]))}."
            raise EvaluationFailure(Cause.NOT_FINITE, f"{where} holds a value that has no logarithm\n{found}")
        only = (
            () if len(request.columns) == len(every.names) else tuple(each.name for each in request.columns)
        )
        notes = tuple(dict.fromkeys(model.notes))
        return Compared(modelled[kept], only, notes, curves_to_keep(model.own_rows), model.by_turn)


def _refuse_key_as_values(every: Measurements, first: Quantity, modelled: Vector, where: str) -> None:
    """Refuse a table with no names whose first column is the key, which it was not expected to have."""
    theirs = modelled[first.entries]
    if every.at_name and len(theirs) and np.allclose(theirs, every.at[first.entries], rtol=1e-9, atol=0):
        found = f"holds {every.at_name!r} where {first.name!r} belongs"
        raise invalid(f"{where} has no names for its columns, and {found}; {_LIST_THEM}")


def _doubtful_keys(
    every: Measurements, compared: list[Quantity], modelled: Vector, kept: Any
) -> Iterator[str]:
    """Warn of columns that the model only repeats, and of a first one that looks like a key."""
    if np.allclose(modelled[kept], every.values[kept], rtol=1e-6):
        return
    for quantity in compared:
        ours, theirs, name = every.values[quantity.entries], modelled[quantity.entries], quantity.name
        first = quantity is compared[0] and not (every.at_name or quantity.rows.shared)
        if first and (is_monotone(ours) or np.array_equal(np.sort(ours), np.sort(theirs))):
            yield (
                f'{name!r} counts as a measurement. If it pairs the rows, set at = "{name}" in [observed]; '
                "if not, list the columns."
            )
        elif len(ours) > 1 and ours.any() and np.array_equal(ours, theirs):
            yield (
                f"the model only repeats {name!r}, which counts as a measurement and makes the errors too "
                "small. If it is a key or an input, name it in at, or list the other columns in [observed]."
            )


def _used(heading: Heading, names: Sequence[Column]) -> list[int]:
    return [column for name in names for column in heading.find(name)[:1]]


@contextmanager
def _failing() -> Iterator[None]:
    """Make a table that cannot be read one failed evaluation."""
    try:
        yield
    except InputError as error:
        raise EvaluationFailure(Cause.ERROR, str(error)) from None
