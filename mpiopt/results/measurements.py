"""The measurements that a model is fitted to, and the fit at one point, row by row."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpiopt.results.vectors import Outputs
from mpiopt.results.vectors import Vector as Vector

MAX_RESIDUALS = 1_000_000
UNLIKE_SIZES = 30
"""Of two columns that differ in size by this factor, the smaller has about a thousandth of the weight."""
_ALL = slice(None)

ENTRY_FIELDS: dict[str, type] = {
    **dict.fromkeys(("at", "values", "sigma", "weight"), np.float64),
    **dict.fromkeys(("column", "censored", "line", "turn", "turns"), np.int64),
    **dict.fromkeys(("label", "file"), object),
}
"""The fields of `Measurements` that have an array with an element for each entry, and its type."""


@dataclass(frozen=True, eq=False)
class Measurements:
    """One entry for each residual, in the residuals' order. Missing measurements have none.

    Attributes
    ----------
    names, column
        The measured quantities, and for each entry the position of its own among them.
    at, at_name, dates
        Where each was measured. Without a name it is the row's number from 1. Dates are seconds since 1970.
    sigma
        The standard deviations, or None if none were given. With `log` they are those of the logarithms.
    left_out
        How many measurements of each quantity were missing.
    weight
        Multiplies each residual. An entry of weight 0 is read from the model, but is no measurement.
    censored
        -1 where the true value is only known to lie below `values`, 1 where above, and otherwise 0.
    label, label_name
        Text that pairs an entry with the model's, such as its site, and the column that has it.
    file, line
        Where each was read from.
    turn, turns
        Which of the rows at its place each is in, from 1, and how many those are, missing ones included.
        None or 0 where counting the entries gives the same.
    units, at_unit
        The unit of each quantity, if any has one, and that of `at`.
    experiments
        The experiment of each quantity, if there are several. Its name then begins the quantity's.
    grouped
        Whether each label names one output of the model, so that the quantities only group the entries.
    unused
        The file's other columns, which are not compared.
    notes
        Warnings about how the tables were read, each after the quantity that it concerns, if only one.
    """

    names: tuple[str, ...]
    column: NDArray[np.int64]
    at: Vector
    values: Vector
    left_out: tuple[int, ...]
    sigma: Vector | None = None
    at_name: str = ""
    dates: bool = False
    log: bool = False
    weight: Vector | None = None
    censored: NDArray[np.int64] | None = None
    label: NDArray[Any] | None = None
    file: NDArray[Any] | None = None
    line: NDArray[np.int64] | None = None
    units: tuple[str, ...] = ()
    at_unit: str = ""
    grouped: bool = False
    experiments: tuple[str, ...] = ()
    label_name: str = ""
    unused: tuple[str, ...] = ()
    notes: tuple[tuple[str, str], ...] = ()
    turn: NDArray[np.int64] | None = None
    turns: NDArray[np.int64] | None = None

    def __len__(self) -> int:
        return len(self.values)

    def only(self, names: Sequence[str]) -> "Measurements":
        """Return the measurements of some of the quantities, or of all if none is named."""
        kept = [position for position, name in enumerate(self.names) if name in names]
        if len(kept) in (0, len(self.names)):
            return self
        rows = np.isin(self.column, kept)
        entries = {name: vector[rows] for name in ENTRY_FIELDS if (vector := getattr(self, name)) is not None}
        entries["column"] = np.searchsorted(kept, entries["column"]).astype(np.int64)
        return replace(
            self,
            names=tuple(self.names[position] for position in kept),
            left_out=tuple(self.left_out[position] for position in kept),
            units=self.units and tuple(self.units[position] for position in kept),
            experiments=self.experiments and tuple(self.experiments[position] for position in kept),
            unused=(*(name for name in self.names if name not in names), *self.unused),
            **entries,
        )

    def shares_places(self) -> bool:
        """Tell whether several rows of a quantity, missing ones included, have the same `at`."""
        return self.turn is not None or len(set(zip(self.column, self.at, strict=True))) < len(self)

    def with_notes(self, notes: Sequence[str]) -> "Measurements":
        """Add warnings about the model's table."""
        return replace(self, notes=(*self.notes, *(("", text) for text in notes))) if notes else self

    def warnings(self) -> list[str]:
        """Return the warnings about how the tables were read."""
        texts = [text for name, text in self.notes if not name or name in self.names]
        for name in self.unused if self.weight is None else ():
            if found := re.fullmatch(r"(?i)(?:.*\.)?(w|wt|wgt|weights?)", name):
                texts.append(
                    f'the column {found[1]!r} is not used. To weight by it, set weight = "{found[1]}".'
                )
        return list(dict.fromkeys(texts))

    def quantities(self) -> tuple[tuple[str, ...], NDArray[np.int64]]:
        """Return what has a noise level of its own, and each entry's position among those."""
        if not self.experiments:
            return self.names, self.column
        columns = [name[len(own) + 1 :] for name, own in zip(self.names, self.experiments, strict=True)]
        names = tuple(dict.fromkeys(columns))
        return names, np.array([names.index(name) for name in columns])[self.column]

    def levels(self, estimated: dict[str, float] | float) -> Vector:
        """Return each entry's estimated noise level, which is 1 where there is none."""
        names, own = self.quantities()
        each = np.array(
            [estimated.get(name, 1.0) if isinstance(estimated, dict) else estimated for name in names]
        )
        levels: Vector = np.where(each > 0, each, 1.0)[own]
        return levels

    def describe(self, entry: int) -> str:
        """Name an entry, with its file and line if it has them."""
        text = repr(self.names[self.column[entry]])
        label = "" if self.label is None else self.label[entry]
        if label:
            text = f"{label!r} in group {text}" if self.grouped else f"{text} of {label!r}"
        if self.at_name:
            text += f" at {self.at_name} {self.place(self.at[entry])}"
        elif not label:
            text += f" in row {self.place(self.at[entry])}"
        source = [] if self.file is None else [os.path.basename(self.file[entry])]
        source += [] if self.line is None else [f"line {self.line[entry]}"]
        return f"{text} ({', '.join(source)})" if all(source) and source else text

    def place(self, at: float) -> str:
        """Show a value of the column that pairs the rows."""
        if not self.dates:
            return f"{at:.10g}"
        return str(np.datetime64(round(at), "s")).replace("T", " ").removesuffix(" 00:00:00")

    def imbalance(self) -> str:
        """Return a warning if, for want of weights, one quantity will drown out another."""
        if self.sigma is not None or self.weight is not None or self.log:
            return ""
        sizes = np.bincount(self.column, np.abs(self.values)) / np.maximum(np.bincount(self.column), 1)
        large, small = int(sizes.argmax()), int(np.where(sizes > 0, sizes, np.inf).argmin())
        if not sizes[large] > UNLIKE_SIZES * sizes[small]:
            return ""
        return (
            f"the measurements of {self.names[large]!r} are about {sizes[large]:.3g} in size and those of "
            f"{self.names[small]!r} {sizes[small]:.3g}, so the fit will all but ignore the second. Give each "
            "its sigma, set estimate_sigma, or compare logarithms."
        )

    def residuals(self, modelled: Vector, own: NDArray[np.intp] | slice = _ALL) -> Vector:
        """Return the weighted residuals of the model's values, for all the entries or for some."""
        misfit = np.log(modelled) - np.log(self.values[own]) if self.log else modelled - self.values[own]
        misfit = misfit if self.sigma is None else misfit / self.sigma[own]
        return misfit if self.weight is None else misfit * self.weight[own]

    def modelled(self, residuals: Vector) -> Vector:
        """Return the model's values that gave these residuals, or NaN where the weight is 0."""
        if self.weight is not None:
            residuals = residuals / np.where(self.weight > 0, self.weight, np.nan)
        misfit = residuals if self.sigma is None else residuals * self.sigma
        return self.values * np.exp(misfit) if self.log else self.values + misfit


class FitRows(NamedTuple):
    """The fit at one point, with an entry for each residual.

    An objective that returns the residuals themselves has no `measurements`, and they are its `modelled` too.
    """

    residual: Vector
    modelled: Vector
    measurements: Measurements | None = None

    @property
    def column(self) -> list[str]:
        """The measured quantity of each entry."""
        if not self.measurements:
            return ["residual"] * len(self.residual)
        return [self.measurements.names[position] for position in self.measurements.column.tolist()]

    @property
    def at(self) -> Vector:
        """Where each entry was measured, or else its number from 1."""
        return self.measurements.at if self.measurements else np.arange(1.0, len(self.residual) + 1)

    def shares(self, levels: Vector | float = 1.0) -> dict[str, float]:
        """Return each column's share of the sum of squares, in units of any estimated noise levels."""
        names, squares = np.array(self.column), (self.residual / levels) ** 2
        total = squares.sum() or 1.0
        return {name: float(squares[names == name].sum() / total) for name in dict.fromkeys(self.column)}


def fit_rows(
    measurements: Measurements | None, residuals: Vector | None, outputs: Outputs | None = None
) -> FitRows | None:
    """Set residuals beside their measurements. Return None where there are no residuals."""
    if residuals is None:
        return None
    if measurements is None or len(measurements) != len(residuals):
        return FitRows(residuals, residuals)
    modelled = measurements.modelled(residuals) if outputs is None else np.asarray(outputs)
    return FitRows(residuals, modelled, measurements)
