"""Measurements from the tables of a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpiopt.data import doubts
from mpiopt.data.evident_keys import counters, evident_keys
from mpiopt.data.measured_rows import Rows, of_experiment, place_rows
from mpiopt.data.observed import Observed, Source
from mpiopt.data.observed_tables import find_tables, single_column
from mpiopt.results.measurements import MAX_RESIDUALS, Measurements, Vector
from mpiopt.system.errors import InputError
from mpiopt.tables.cells import is_datum, is_value
from mpiopt.tables.data_table import DataTable
from mpiopt.tables.dates import is_date, is_time
from mpiopt.tables.heading import Column, Heading
from mpiopt.tables.keys import is_text
from mpiopt.tables.layout import Found
from mpiopt.tables.units import scaled_unit, size_ratio


@dataclass(eq=False)
class Quantity:
    """A measured column. For each measurement, `row` is its position in `rows` and `entries` that in the fit.

    `unit` is the one in the file, and `scale` is None unless the user gave one.
    """

    name: str
    theirs: Column
    unit: str
    scale: float | None
    rows: Rows
    row: NDArray[np.intp]
    entries: NDArray[np.intp]


class _Read(NamedTuple):
    """One column's part of each row."""

    values: Vector
    sigma: Vector
    weight: Vector
    censored: NDArray[np.int64]


class ObservedFile:
    """The measurements of every column that may be compared.

    Without `columns`, that is known only from the model's table. A column that cannot be read is then at
    fault only if the model has it too.
    """

    def __init__(self, observed: Observed) -> None:
        tables = find_tables(observed)
        self.observed = observed
        self.quantities: list[Quantity] = []
        self.faults = tables.faults
        """Why each column that was passed over cannot be compared."""
        self.in_doubt = False
        """Whether one of those has numbers, so that a model's columns cannot be told by their order."""
        self.experiments: dict[str, bool] = {}
        """Every name in a long table's column of experiments, and whether its rows are read."""
        self.at_scale: float | None = None
        self._notes: list[tuple[str, str]] = []
        self._left_out: list[int] = []
        self._parts: list[dict[str, NDArray[Any]]] = []
        self._key_names: list[str] = []
        self.path, self._unused = tables.path, tables.passed_over
        for key in ("sigma", "weight", "scale"):
            _check_names(getattr(observed, key), [found for found, _ in tables.columns], observed)
        for (found, at), columns in tables.columns.items():
            self._read_table(found, dict(zip(observed.at, at, strict=True)), columns)
        if not (count := sum(len(quantity.row) for quantity in self.quantities)):
            raise InputError(next(iter(self.faults.values()), f"{self.path} has no measurements."))
        if count > MAX_RESIDUALS:
            raise InputError(f"{self.path} has more than the limit of {MAX_RESIDUALS:,} measurements.")
        self.measurements = self._joined()

    @property
    def rows(self) -> Rows:
        """The rows of the first quantity, which show how all of them are paired."""
        return self.quantities[0].rows

    def _read_table(self, found: Found, keys: dict[str, int], columns: dict[str, list[int]]) -> None:
        observed, heading, at = self.observed, found.heading, list(keys.values())
        helpers = [column for name in (*observed.helpers, *keys) for column in heading.find(name)]
        measured = [column for group in columns.values() for column in group]
        if set(at) & set(measured) or len(set(measured)) < len(measured):
            raise InputError("a column is named twice in at and columns.")
        table = DataTable(found, at, measured, observed.layout, by_program=False)
        if observed.experiment:
            naming = single_column(found, observed.experiment[0])
            self.experiments = {cell.strip(): False for cell in table.cells(naming)} | self.experiments
            table = of_experiment(table, naming, observed.experiment[1])
            self.experiments |= {cell.strip(): True for cell in table.cells(naming)}
        if len(at) > 1 and is_text(table.cells(at[-1])):  # nothing can be interpolated along text
            order = sorted(observed.at, key=lambda name: not is_text(table.cells(keys[name])))
            self.observed = observed = replace(observed, at={name: observed.at[name] for name in order})
        at = [keys[name] for name in observed.at]
        if at and isinstance(observed.scale, Mapping):
            self.at_scale = _for_column(observed.scale, heading, at[-1], observed)
        rows, table = place_rows(table, at, measured, observed, self.at_scale or 1.0)
        others = [column for column in range(len(heading.names)) if column not in helpers]
        if at:
            self._key_names = [_name(heading, given, theirs) for given, theirs in observed.at.items()]
            spare = [column for column in others if not (observed.columns and column in measured)]
            self._notes += [("", text) for text in doubts.about_keys(table, at, rows.keys, spare)]
            if not observed.columns:
                counting = counters(table, measured)
                columns = {name: group for name, group in columns.items() if group[0] not in counting}
        else:
            shared = evident_keys(table, others, measured if observed.columns else [])
            rows.shared = {heading.label(column): key for column, key in shared.items()}
            columns = {name: group for name, group in columns.items() if group[0] not in shared}
        self._notes += [("", text) for text in table.notes]
        read = self._read_columns(found, table, rows, columns)
        self._unused += [
            heading.label(column)
            for column in others
            if column not in read and (heading.spellings(column) or any(map(is_value, table.cells(column))))
        ]

    def _read_columns(
        self, found: Found, table: DataTable, rows: Rows, columns: dict[str, list[int]]
    ) -> list[int]:
        """Add a table's measurements, row by row. Return the columns that have been read."""
        observed, heading = self.observed, found.heading
        read: dict[int, _Read] = {}
        groups: dict[str, list[int]] = {}
        for given, group in columns.items():
            if not observed.columns and not self._holds_numbers(table, group):
                continue
            try:
                single_column(found, given, replicates=True)
                read |= {column: self._read_column(found, table, given, column) for column in group}
                groups[given] = group
            except InputError as error:
                if observed.columns:
                    raise
                self.faults[given] = str(error)
                self.in_doubt |= any(map(is_value, table.cells(group[0])))
        if not read:
            return []
        values, sigma, weight, censored = (np.column_stack(part) for part in zip(*read.values(), strict=True))
        row, place = np.nonzero(~np.isnan(values))
        owners = np.repeat(np.arange(len(groups)), [len(group) for group in groups.values()])
        start, first = sum(len(part["column"]) for part in self._parts), len(self.quantities)
        for number, (given, group) in enumerate(groups.items()):
            mine, theirs = np.flatnonzero(owners[place] == number), observed.columns.get(given, given)
            scale = _for_column(observed.scale, heading, group[0], observed)
            name, unit = _name(heading, given, theirs), heading.unit_of(group[0], given)
            self.quantities.append(Quantity(name, theirs, unit, scale, rows, row[mine], start + mine))
            self._left_out.append(len(rows.numbers) * len(group) - len(mine))
        labels, positions, _ = rows.keys
        hidden = observed.at and any(0 < count < len(values) for count in np.isnan(values).sum(axis=0))
        turn, turns = rows.turns()[:, row] if hidden else np.zeros((2, len(row)), np.int64)
        self._parts.append(
            {
                "column": (first + owners[place]).astype(np.int64),
                "at": positions.values[row] if positions else rows.numbers[row] + 1.0,
                "values": values[row, place],
                "sigma": sigma[row, place],
                "weight": weight[row, place],
                "censored": censored[row, place],
                "label": np.empty(0) if labels is None else labels[row],
                "file": np.full(len(row), np.array(rows.path, dtype=object)),
                "line": rows.every_line[rows.numbers[row]],
                "turn": turn,
                "turns": turns,
            }
        )
        return list(read)

    def _holds_numbers(self, table: DataTable, group: list[int]) -> bool:
        """Tell whether a column is meant as numbers. An empty one is, unless it shares its name."""
        cells = (cell for column in group for cell in table.cells(column) if not table.is_missing(cell))
        if (first := next(cells, None)) is None:
            return len(group) == 1
        if is_date(first) or is_time(first):
            return False
        return any(map(is_datum, chain([first], cells)))

    def _read_column(self, found: Found, table: DataTable, given: str, column: int) -> _Read:
        observed, heading = self.observed, found.heading
        name = _name(heading, given, observed.columns.get(given, given))
        weight = _for_column(observed.weight, heading, column, observed)
        weights = _numbers_of(found, table, weight)
        # A row of weight 0 may hold anything.
        values, censored = np.full(len(table), np.nan), np.zeros(len(table), np.int64)
        counted = np.flatnonzero(weights != 0)
        values[counted], censored[counted] = table.take(counted).measurements(column)
        present = ~np.isnan(values)
        sigma = _for_column(observed.sigma, heading, column, observed)
        if sigma is None and observed.sigma is not None and present.any():
            raise InputError(f"sigma has no entry for the column {name!r}; add one, or list the columns.")
        sigmas = _numbers_of(found, table, sigma)
        for key, source, numbers in (("sigma", sigma, sigmas), ("a weight", weight, weights)):
            for row in np.flatnonzero(~(numbers > 0) & present)[:1].tolist():
                shown = "missing" if np.isnan(numbers[row]) else f"{numbers[row]:g}"
                raise table.error(
                    row, single_column(found, str(source)), f"{key} must be positive, but is {shown}."
                )
        if observed.layout.missing != () and (text := doubts.fill_value(table, values)):
            self._notes.append((name, text))
        if isinstance(sigma, str) and not observed.log:
            units = heading.units[single_column(found, sigma)], heading.units[column]
            if all(units) and size_ratio(*units) != 1:
                text = f"{sigma!r} is in {units[0]}, but is taken for the error of {name!r} in {units[1]}."
                self._notes.append((name, f"{table.path}: {text}"))
        scale = _for_column(observed.scale, heading, column, observed) or 1.0
        values *= scale
        for row in np.flatnonzero(values <= 0)[:1].tolist() if observed.log else ():
            fault = f"{values[row]:g} is not positive, so it has no logarithm"
            raise table.error(row, column, f"{fault}; leave it blank, or do without log = true.")
        return _Read(
            values, sigmas * (1 if observed.log else abs(scale)), weights, censored * int(np.sign(scale))
        )

    def _joined(self) -> Measurements:
        observed, quantities = self.observed, self.quantities
        entries = {name: np.concatenate([part[name] for part in self._parts]) for name in self._parts[0]}
        every = [quantity.rows.keys for quantity in quantities if len(quantity.row)]
        kinds = {(keys.label_count, keys.positions and keys.positions.kind) for keys in every}
        if len(kinds) > 1:
            raise InputError(
                f"the tables of {self.path} have keys of different kinds; list the columns of one."
            )
        _, positions, label_count = every[0]
        units = tuple(scaled_unit(quantity.unit, quantity.scale) for quantity in quantities)
        names = tuple(quantity.name for quantity in quantities)
        at_name = " ".join(self._key_names[label_count:])
        repeats = entries["turns"].max() > 1
        return Measurements(
            names=names,
            column=entries["column"],
            at=entries["at"],
            values=entries["values"],
            left_out=tuple(self._left_out),
            sigma=None if observed.sigma is None else entries["sigma"],
            at_name=f"{at_name} (hours)" if positions and positions.kind == "times" else at_name,
            dates=bool(positions and positions.kind == "dates"),
            log=observed.log,
            weight=None if observed.weight is None else entries["weight"],
            censored=entries["censored"] if entries["censored"].any() else None,
            label=entries["label"] if label_count else None,
            file=entries["file"],
            line=entries["line"],
            turn=entries["turn"] if repeats else None,
            turns=entries["turns"] if repeats else None,
            units=units if any(units) else (),
            at_unit=scaled_unit(positions.unit, self.at_scale) if positions else "",
            label_name=", ".join(self._key_names[:label_count]),
            unused=tuple(name for name in dict.fromkeys(self._unused) if name not in names),
            notes=tuple(dict.fromkeys(self._notes)),
        )


def _name(heading: Heading, given: str, theirs: Column | tuple[Column, ...]) -> str:
    """Name a column. One that was given by its number takes the file's name, or the model's."""
    if not given.isdecimal():
        return given
    column = heading.find(given)[0]
    named = isinstance(theirs, str) and not theirs.isdecimal() and not heading.spellings(column)
    return str(theirs) if named else heading.label(column)


def _columns_of(name: str, heading: Heading, observed: Observed) -> list[int]:
    """Find a column by the file's name, or else by the model's."""
    pairs = (*observed.columns.items(), *observed.at.items())
    return heading.find(name) or [
        column for ours, theirs in pairs if theirs == name for column in heading.find(ours)
    ]


def _for_column(given: Any, heading: Heading, column: int, observed: Observed) -> Any:
    """Return what a key says of a column, whether it has one entry for all or a table of them."""
    if not isinstance(given, Mapping):
        return given
    return next(
        (value for name, value in given.items() if column in _columns_of(name, heading, observed)), None
    )


def _check_names(given: object, tables: Sequence[Found], observed: Observed) -> None:
    for name in given if isinstance(given, Mapping) else ():
        if tables and not any(_columns_of(name, found.heading, observed) for found in tables):
            single_column(tables[0], name)


def _numbers_of(found: Found, table: DataTable, source: Source | None) -> Vector:
    if isinstance(source, str):
        return table.measurements(single_column(found, source), shared=True)[0]
    return np.full(len(table), 1.0 if source is None else source)
