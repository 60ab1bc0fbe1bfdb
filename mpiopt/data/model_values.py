"""From the columns that a model gave in one evaluation to its value for each measurement."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpiopt.data import doubts, pairing
from mpiopt.data.evident_keys import is_counter, is_key_name
from mpiopt.data.observed_file import ObservedFile, Quantity
from mpiopt.data.returned import TooFewValues, invalid
from mpiopt.results.curves import Series
from mpiopt.results.measurements import Vector
from mpiopt.system.errors import InputError
from mpiopt.tables.heading import Column, Heading
from mpiopt.tables.keys import LABEL_NAME, Columns, Keys, loose_label, read_keys, rows_by_label
from mpiopt.tables.names import first_few, without_unit
from mpiopt.tables.positions import DAY, Positions
from mpiopt.tables.units import are_temperatures, size_ratio, unit_in, units_to_compare

_PERIODS = {"day": DAY, "month": 28 * DAY}
_NO_VALUE = (1e30, -1e30, 3e30, -3e30, -999, -999.99, -9999)
"""What MODFLOW and others write for a cell that is dry or inactive."""


class ModelColumn(NamedTuple):
    """A column to compare. It has a `label` if all its rows are of that one."""

    table: Columns
    name: Column
    label: str = ""


class _Series(NamedTuple):
    """The model's rows of one quantity and label, as it wrote them."""

    where: str
    at: Vector | None
    values: Vector
    lengths: Vector | None


class ModelValues:
    """Reads and pairs the columns of one evaluation. `notes` collects the warnings.

    `own_rows` collects the model's table of each series, with the places at which that was measured.
    `by_turn` says whether it had several values at one of those.
    """

    def __init__(self, file: ObservedFile, at: Sequence[Column], leading: Sequence[Column]) -> None:
        self._file, self._observed, self._at, self._leading = file, file.observed, at, leading
        self._keys: dict[tuple[object, ...], Keys] = {}
        self.notes: list[str] = []
        self.by_turn = False
        self.own_rows: dict[Series, tuple[Vector, Vector, Vector]] = {}

    def values(self, quantity: Quantity, columns: Sequence[ModelColumn]) -> Vector:
        """Return the model's value for each measurement of a quantity."""
        if not len(quantity.row):
            return np.empty(0)
        if not (self._at or columns[0].label):
            return self._in_order(quantity, columns[0])
        series: dict[str, _Series] = {}
        for column in columns:
            for label, found in self._series(quantity, column).items():
                if series.setdefault(label, found) is not found:
                    raise invalid(f"both {series[label].where} and {found.where} have rows of {label!r}.")
        labels, count = quantity.rows.keys.labels, len(quantity.rows.numbers)
        every, loose = rows_by_label(labels, count), dict[object, _Series]()
        self.notes += doubts.about_spellings(series, every, columns[0].table.path)
        modelled = np.empty(len(quantity.row))
        for label, mine in rows_by_label(
            None if labels is None else labels[quantity.row], len(modelled)
        ).items():
            if label not in series:
                loose = loose or {loose_label(name): found for name, found in series.items()}
            if (theirs := series.get(label) or loose.get(loose_label(label))) is None:
                listed = first_few(list(series))
                raise TooFewValues(f"{columns[0].table.path} has no row for {label!r}; it has {listed}.")
            turn = np.searchsorted(every[label], quantity.row[mine])
            modelled[mine] = self._sampled(quantity, label, theirs, every[label], turn)
        return modelled

    def _sampled(
        self, quantity: Quantity, label: str, series: _Series, rows: NDArray[np.intp], turn: NDArray[np.intp]
    ) -> Vector:
        """Return the values for one label. `turn` says which of its `rows` each measurement is in."""
        where, at, values, lengths = series
        name = f"{quantity.name!r} of {label!r}" if label else repr(quantity.name)
        measured, positions = self._file.measurements, quantity.rows.keys.positions
        if at is None or positions is None:
            if len(values) not in (1, len(rows)):
                raise invalid(
                    f"{where} has {len(values)} rows for {label!r}, and the measurements {len(rows)}. Add "
                    'the column that tells them apart, as in at = ["site", "time"].'
                )
            self.by_turn |= len(values) > 1
            if not np.isfinite(found := np.broadcast_to(values, len(rows))[turn]).all():
                raise pairing.not_finite(where, repr(quantity.name), repr(label))
            return found
        wanted = positions.values[rows]
        if positions.kind == "times":
            wanted = self._on_same_day(wanted, positions.wrapped, at, where)
        curve = pairing.curve_of(at, values, wanted[turn], measured.at_name, where)
        sampler = pairing.Sampler(curve, measured, name, where)
        if lengths is not None:
            pairing.check_same_intervals(positions.take(rows[turn]), at, lengths, where)
        elif positions.lengths is not None and positions.period and self._observed.mean_over is None:
            raise invalid(
                f"the intervals in {quantity.rows.path} may or may not include their last "
                f'{positions.period}; give their length in [observed], as in mean_over = "7 d".'
            )
        elif quantity.rows.ends is not None:
            ends = wanted + (quantity.rows.ends - positions.values)[rows]
            return sampler.means(wanted[turn], ends[turn], measured.dates)
        if positions.period and self._observed.mean_over is None and _is_finer(curve.at, positions, wanted):
            self.notes.append(
                f"each measurement has only its {positions.period}, and is compared with the model at 00:00 "
                f'at its start, though {where} is finer. Set mean_over = "{positions.period}" in [observed] '
                "for the model's mean, or mean_over = 0 for that instant."
            )
        if LABEL_NAME.fullmatch(measured.at_name) and (absent := np.setdiff1d(wanted[turn], at)).size:
            self.notes.append(
                f"{where} has no {measured.at_name} {absent[0]:.10g}, so it is interpolated there."
            )
        if np.array_equal(wanted, positions.values[rows]):
            self.own_rows[quantity.name, label] = *curve, wanted[turn]
        modelled = sampler.at(wanted, turn, self.notes)
        self.by_turn |= sampler.by_turn
        return modelled

    def _on_same_day(self, wanted: Vector, wrapped: bool, at: Vector, where: str) -> Vector:
        """Count clock times from the model's first midnight."""
        if wanted.min() < at.min() and 24 + wanted.max() <= at.max():
            return wanted + 24
        if at.max() <= 24 < wanted.max() and wrapped:
            self.notes.append(
                f"{where} has one day, so the times of all the measurements are taken on that day."
            )
            return wanted % 24
        return wanted

    def _series(self, quantity: Quantity, source: ModelColumn) -> dict[str, _Series]:
        table, ours = source.table, quantity.rows.keys
        column, values = self._read(quantity, source)
        at = [table.heading.nearest(name, column) for name in self._at]
        label_count = 0 if source.label else ours.label_count
        if ours.positions and table.splits_day(at[-1]):
            at.append(at[-1] + 1)
        if (id(table), *at) not in self._keys:
            self._keys[id(table), *at] = read_keys(table, at, label_count)
            self.notes += () if ours.label_count else doubts.about_model_sites(table, at)
        labels, theirs, _ = self._keys[id(table), *at]
        positions = None
        if ours.positions and theirs:
            name = self._file.measurements.at_name
            if theirs.kind == ours.positions.kind == "numbers":
                units = units_to_compare(
                    (name, table.heading.label(at[-1])), (ours.positions.unit, theirs.unit)
                )
                self._check_units(name, *units, self._file.at_scale, table.path)
            positions = pairing.on_same_clock(name, ours.positions, theirs, table.path, self.notes)
        return {
            source.label or label: _Series(
                table.path,
                None if positions is None else positions[rows],
                values[rows],
                None if theirs is None or theirs.lengths is None else theirs.lengths[rows],
            )
            for label, rows in rows_by_label(labels, len(table)).items()
        }

    def _read(self, quantity: Quantity, source: ModelColumn) -> tuple[int, Vector]:
        table = source.table
        if len(columns := table.heading.find(source.name)) > 1:
            raise invalid(
                f"{table.path}: columns {columns[0] + 1} and {columns[1] + 1} are both named "
                f"{source.name!r}; give one by its number in [observed], as in columns = "
                f'{{ "{quantity.name}" = {columns[0] + 1} }}.'
            )
        if not len(table):
            raise InputError(f"{table.path} has no rows")
        self.notes += table.notes
        names = quantity.name, table.heading.label(columns[0])
        units = units_to_compare(names, (quantity.unit, table.heading.unit_of(columns[0], source.name)))
        self._check_units(quantity.name, *units, quantity.scale, table.path)
        values = table.numbers(columns[0])
        if (dry := np.isin(values, _NO_VALUE)).any() and self._observed.model_layout.missing is None:
            code = f"{values[dry][0]:g}"
            self.notes.append(
                f"{table.path} has {code} for {quantity.name!r}, which counts as a value. If it marks a "
                f"missing one, set missing = [{code}] in [objective]; if not, missing = []."
            )
        return columns[0], values

    def _check_units(self, name: str, ours: str, theirs: str, scale: float | None, where: str) -> None:
        """Refuse units that are known to differ, and warn of those that may. A `scale` settles it."""
        if not (ours and theirs) or (ratio := size_ratio(ours, theirs)) == (1 if scale is None else scale):
            return
        found = f"{name!r} is measured in {ours}, but {where} has it in {theirs}"
        remedy = f'scale = {{ "{name}" = {ratio or 1:.15g} }} in [observed]'
        if scale is not None:
            if ratio and not np.isclose(abs(scale), ratio, rtol=1e-3, atol=0):
                self.notes.append(f"{found}, which makes a scale of {ratio:.6g}, not {scale:.6g}.")
        elif ratio:
            raise invalid(f"{found}. To convert the measurements, set {remedy}.")
        elif are_temperatures(ours, theirs):
            raise invalid(f"{found}. Convert one of them, or if they are differences set {remedy}.")
        else:
            self.notes.append(
                f"{found}, and they are compared as they stand. Confirm or convert with {remedy}."
            )

    def _in_order(self, quantity: Quantity, source: ModelColumn) -> Vector:
        table, values = source.table, self._read(quantity, source)[1]
        rows = pairing.in_order(quantity.rows, quantity.row, len(values), table.path)
        for name, ours in quantity.rows.shared.items():
            if name in self._leading:
                self._check_shared(name, ours.take(quantity.row), table, self._leading.index(name), rows)
            elif (spelled := find_column(table.heading, name)) and table.heading.named(str(spelled)):
                self._check_shared(name, ours.take(quantity.row), table, table.heading.find(spelled)[0], rows)
            elif quantity is self._file.quantities[0]:
                self.notes += doubts.about_other_names(name, ours.take(quantity.row), table, rows)
        first = int(rows.min())
        if (wrong := np.flatnonzero(~np.isfinite(values[first:]))).size:
            raise pairing.not_finite(table.path, repr(quantity.name), f"row {first + wrong[0] + 1}")
        return values[rows]

    def _check_shared(
        self, name: str, ours: Keys, table: Columns, column: int, rows: NDArray[np.intp]
    ) -> None:
        """Refuse to pair by position against keys that disagree."""
        with suppress(InputError, IndexError):  # the model's column of that name is no key
            every = read_keys(table, [column], ours.label_count)
            if (row := pairing.first_difference(ours, every.take(rows))) is None:
                return
            text = (
                f"the rows are paired in order, but {name!r} differs between the measurements and row "
                f'{rows[row] + 1} of {table.path}. To pair by it, set at = "{name}" in [observed]; '
                "if it is measured, list it in columns."
            )
            # Text with no word in common, as "measured" and "simulated", may be no label of the rows.
            if every.labels is not None and ours.labels is not None:
                is_key = bool(set(ours.labels) & set(every.labels))
            else:  # a coordinate may be another result, and a counter may start anywhere
                assert every.positions
                named = every.positions.kind != "numbers" or is_key_name(name)
                is_key = named and not is_counter(name, every.positions.values)
            if is_key:
                raise invalid(text)
            self.notes.append(text)


def _is_finer(at: Vector, measured: Positions, wanted: Vector) -> bool:
    """Tell whether a model has several rows in each measured period, or one that is not at its start."""
    steps = np.diff(np.unique(at)) / _PERIODS[measured.period]
    step = np.median(steps) if steps.size else np.inf
    return bool(step < 0.9 or (step < 1.2 and not np.isin(wanted, at).any()))


def find_column(heading: Heading, name: Column) -> Column | None:
    """Return the spelling under which a heading has a column. "flow (m3/s)" is also "flow" in any unit."""
    if heading.find(name):
        return name
    if isinstance(name, int) or not (columns := heading.find(bare := without_unit(name))):
        return None
    label = heading.label(columns[0])
    return bare if label == without_unit(label) or (unit_in(name) and unit_in(label)) else None
