"""The box of a problem, and the maps between the unit cube and the user's own coordinates."""

import math
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpiopt.box.rounding import Rounding
from mpiopt.box.variables import Axis, Label, brief, declared, make_axis
from mpiopt.system.errors import InputError, unknown

MAX_VARIABLES, MAX_FIT_VARIABLES = 100, 1000
"""The most variables that are not fixed."""
LIMITS = f"mpiopt takes {MAX_VARIABLES}, or {MAX_FIT_VARIABLES:,} in a fit by the method 'auto'"

Coordinates = Sequence[float]
"""One number for each variable, fixed ones included: its value, or a choice's position."""


class Space:
    """Checked variables. The search sees only the free ones, in the unit cube."""

    def __init__(self, bounds: Any) -> None:
        self.named = isinstance(bounds, Mapping)
        self._lay_out(tuple(_axes(bounds)))
        if not self.named and any(axis.kind == "choice" for axis in self.axes):
            raise InputError("a Choice needs named variables: give the bounds as a dict.")

    def _lay_out(self, axes: tuple[Axis, ...]) -> None:
        self.axes = axes
        self.names = tuple(axis.name for axis in self.axes)
        self.free = tuple(axis for axis in self.axes if axis.low < axis.high)
        self.size = math.prod(axis.count for axis in self.free) or math.inf
        self.key = struct.Struct(f"{len(self.axes)}d").pack
        self._continuous = all(axis.kind in ("real", "log") for axis in self.axes)
        self._rounds = any(axis.rounding for axis in self.axes)
        plain = not self._rounds and all(type(axis) is Axis and axis.kind == "real" for axis in self.axes)
        plain = plain and self.free == self.axes
        self._sides = [(axis.low, axis.high - axis.low, axis.high) for axis in self.axes] if plain else []

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.describe(annotated=True), self.named, [axis.choices for axis in self.axes])

    @classmethod
    def from_description(cls, variables: Sequence[Mapping[str, Any]], named: bool) -> "Space":
        """Invert `describe`; choices become their labels."""
        bounds = {variable["name"]: declared(variable) for variable in variables}
        return cls(bounds if named else list(bounds.values()))

    def describe(self, annotated: bool = False) -> list[dict[str, Any]]:
        """Return the variables as JSON data, if `annotated` with their priors and units."""
        return [axis.describe() | (axis.annotations() if annotated else {}) for axis in self.axes]

    def round_to(self, roundings: Mapping[str, Rounding]) -> None:
        """Keep to the values that a program's input can hold. Copies, which go to workers, do not round."""
        self._lay_out(tuple(replace(axis, rounding=roundings.get(axis.name)) for axis in self.axes))

    def with_axes(self, axes: Mapping[int, Axis]) -> "Space":
        """Return the same box with other maps to the unit cube for the variables at some positions."""
        space = Space.__new__(Space)
        vars(space).update(vars(self))
        space._lay_out(tuple(axes.get(i, axis) for i, axis in enumerate(self.axes)))
        return space

    def rounded(self, x: Coordinates) -> Coordinates:
        """Return the nearest point that a program's input can hold. `from_unit` gives only such points."""
        return [axis.rounded(v) for axis, v in zip(self.axes, x, strict=True)] if self._rounds else x

    def resolution(self, x: Coordinates) -> list[float]:
        """Return the least change of each coordinate that survives rounding, or 0 where there is none."""
        return [axis.resolution(v) for axis, v in zip(self.axes, x, strict=True)]

    def from_unit(self, point: Sequence[float]) -> Coordinates:
        """Map a point of the unit cube into the box."""
        if self._sides:
            # Below u = 1 - 2**-52 rounding cannot carry the sum past the upper bound.
            return [
                low + u * width if u < 0.9999999999999997 else high
                for u, (low, width, high) in zip(point, self._sides)  # noqa: B905 (a keyword costs time)
            ]
        units = iter(point)
        return [
            axis.from_unit(float(next(units))) if axis.low < axis.high else axis.low for axis in self.axes
        ]

    def to_unit(self, x: Coordinates) -> list[float]:
        """Map a point of the box into the unit cube."""
        return [axis.to_unit(v) for axis, v in zip(self.axes, x, strict=True) if axis.low < axis.high]

    def unit_gradient(self, x: Coordinates, gradient: Sequence[float]) -> tuple[float, ...]:
        """Convert derivatives by the user's variables to derivatives in the unit cube."""
        triples = zip(self.axes, x, gradient, strict=True)
        return tuple(slope * axis.stretch(v) for axis, v, slope in triples if axis.low < axis.high)

    def tangents(self, x: Coordinates) -> NDArray[np.float64]:
        """Return the derivatives of all the variables by the unit cube's coordinates."""
        pairs = zip(self.axes, x, strict=True)
        stretches = np.diag([axis.levels * axis.step or axis.stretch(value) for axis, value in pairs])
        return stretches[:, [axis.low < axis.high for axis in self.axes]]

    def present(self, x: Coordinates) -> Any:
        """Return a point as the objective gets it: a fresh array, or a dict if variables have names."""
        if self.named:
            return {axis.name: axis.value(float(v)) for axis, v in zip(self.axes, x, strict=True)}
        return np.array(x)

    def labelled(self, x: Coordinates) -> list[Label] | dict[str, Label]:
        """Return a point as JSON data."""
        if self._continuous and not self.named:
            return list(x)
        labels = [axis.label(float(v)) for axis, v in zip(self.axes, x, strict=True)]
        return dict(zip(self.names, labels, strict=True)) if self.named else labels

    def identify(self, positions: Iterable[int]) -> list[str | int]:
        """Return the variables' names, or their positions if the user gave them no names."""
        return [self.names[index] if self.named else index for index in positions]

    def coordinates(self, point: Any) -> Coordinates | None:
        """Invert `present` and `labelled`. A point outside the box gives None."""
        x = []
        for axis, value in zip(self.axes, self._in_order(point), strict=True):
            if (coordinate := axis.coordinate(value)) is None:
                return None
            x.append(coordinate)
        return x

    def why_outside(self, point: Any) -> str:
        """Name the values that make `coordinates` give None."""
        pairs = zip(self.axes, self._in_order(point), strict=True)
        return "; ".join(f"{a.name} = {v!r} is outside {a}" for a, v in pairs if a.coordinate(v) is None)

    def _in_order(self, point: Any) -> Sequence[Any]:
        # A pandas row has names but is no Mapping, and its order need not be ours.
        if self.named and hasattr(point, "to_dict") and set(row := point.to_dict()) & set(self.names):
            point = row
        if isinstance(point, Mapping):
            for name in point:
                if name not in self.names:
                    raise unknown("variable", name, self.names)
            if missing := [name for name in self.names if name not in point]:
                raise InputError(f"it has no value for {', '.join(map(repr, missing))}.")
            return [point[name] for name in self.names]
        values = point if isinstance(point, list | tuple) else np.atleast_1d(point).tolist()
        if len(values) != len(self.axes):
            raise InputError(f"it has {len(values)} values for {len(self.axes)} variables.")
        return values


def _rebuilt(variables: list[dict[str, Any]], named: bool, choices: list[tuple[Any, ...]]) -> Space:
    pairs = zip(variables, choices, strict=True)
    return Space.from_description([{**variable, "choices": values} for variable, values in pairs], named)


def _axes(bounds: Any) -> Iterator[Axis]:
    free = 0
    for name, given in _entries(bounds):
        yield (axis := make_axis(name, given))
        if (free := free + (axis.low < axis.high)) > MAX_FIT_VARIABLES:
            raise InputError(
                f"the bounds have over {MAX_FIT_VARIABLES:,} variables that are not fixed; {LIMITS}."
            )


def _entries(bounds: Any) -> Iterable[tuple[str, Any]]:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.column_stack(np.broadcast_arrays(np.atleast_1d(bounds.lb), np.atleast_1d(bounds.ub)))
    elif isinstance(bounds, zip):
        bounds = list(bounds)
    if not isinstance(bounds, Mapping | list | tuple | np.ndarray) or getattr(bounds, "ndim", 1) == 0:
        raise InputError(f"bounds must be (low, high) pairs or a dict of them, not {brief(bounds)}.")
    if not len(bounds):
        raise InputError("the bounds have 0 variables; give at least one.")
    if not isinstance(bounds, Mapping):
        return ((f"x[{i}]", given) for i, given in enumerate(bounds))
    for name in bounds:
        if not isinstance(name, str) or not name:
            raise InputError(f"a variable's name must be text that is not empty, not {name!r}.")
    return list(bounds.items())
