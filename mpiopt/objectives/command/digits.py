"""What the formats of placeholders do to a problem: how its points are rounded, and what to warn of."""

import contextlib
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any

import numpy as np

from mpiopt.box.rounding import Precision, Rounding
from mpiopt.box.space import Space
from mpiopt.box.variables import Axis
from mpiopt.objectives.command.formats import DEFAULT, precision_of, width_of
from mpiopt.objectives.command.placeholders import NoValue, Placeholder, trial_values
from mpiopt.system.errors import InputError

SAMPLES = 50
"""A format is too coarse if it writes two of so many evenly spread values alike."""
FORMULA_SAMPLES = 400
"""The points at which a formula is tried. A deck with very many formulas, a mesh say, gets fewer for each."""
MOST_WARNINGS = 10
CONSTANT_ERROR = 0.005
"""A format may change a constant by this share, which is what three digits do, with no warning."""


def roundings(placeholders: Sequence[Placeholder], space: Space) -> dict[str, Rounding]:
    """Return, for each variable that needs it, the values that all its plain placeholders write exactly."""
    found = {}
    for axis in (replace(axis, rounding=None) for axis in space.free):
        own = [one for one in placeholders if not one.formula and one.subject == axis.name]
        if axis.levels and axis.kind != "choice":
            own = [
                one for one in own if one.layout and not all(_is_exact(one, x) for x in _spread(axis, 997))
            ]
        precisions = [precision for one in own if (precision := precision_of(one.layout))]
        if precisions and not axis.levels:
            found[axis.name] = Rounding(precisions, axis.low, axis.high)
        elif precisions and axis.kind != "choice":
            found[axis.name] = _on_steps(axis, precisions, own[0])
    return found


def complaints(placeholders: Sequence[Placeholder], space: Space, constants: Mapping[str, Any]) -> list[str]:
    """Return a warning for each format that loses too much or overflows its field."""
    ours = trial_values().keys()
    fixed = [one for one in placeholders if not one.names & ours]
    samples = min(max(100 * FORMULA_SAMPLES // max(len(fixed), 1), 8), FORMULA_SAMPLES)
    found = (text for one in fixed for text in _complaint(one, space, constants, samples))
    return list(islice(found, MOST_WARNINGS))


def _complaint(
    placeholder: Placeholder, space: Space, constants: Mapping[str, Any], samples: int
) -> Iterator[str]:
    axes = [replace(axis, rounding=None) for axis in space.axes if axis.name in placeholder.names]
    varies = any(axis.low < axis.high and (placeholder.formula or axis.kind != "choice") for axis in axes)
    if varies and not placeholder.layout:
        return
    if varies:
        values = _values(placeholder, axes, constants, samples)
    elif placeholder.formula or not axes:
        values = _leaves(
            placeholder.value({**constants, **{axis.name: axis.value(axis.low) for axis in axes}})
        )
    else:
        values = _leaves(axes[0].choices or axes[0].value(axes[0].low))

    def fault(one: Placeholder) -> str:
        tolerance = 0.0 if axes and not one.formula else CONSTANT_ERROR
        return (_coarse(one, values) if varies else _altered(one, values, tolerance)) or _overflow(
            one, values
        )

    if found := fault(placeholder):
        width = width_of(placeholder.layout)
        layouts = [f"w{width}", ""] if width else [".6e", ""] if placeholder.layout else ["w20"]
        for layout in layouts:
            with contextlib.suppress(InputError):
                if not fault(replace(placeholder, layout=layout)):
                    break
        better = "{{" + (f"{placeholder.subject}:{layout}" if layout else placeholder.subject) + "}}"
        gain = f"fills exactly {layout[1:]} characters" if layout[:1] == "w" else "keeps more digits"
        if varies and not placeholder.formula and _misses_range(placeholder, axes[0]):
            found += ". It can write no value within the bounds, so the program never sees the reported point"
        yield f"{placeholder} {found}. Write {better}, which {gain}."


def _misses_range(placeholder: Placeholder, axis: Axis) -> bool:
    precision = precision_of(placeholder.layout)
    return precision is not None and not Rounding([precision], axis.low, axis.high).exact


def _coarse(placeholder: Placeholder, values: list[Any]) -> str:
    for a, b in pairwise(values):
        if (text := placeholder.text(a)) == placeholder.text(b):
            return f"has too few digits for its range: {a:.6g} and {b:.6g} both become {text.strip()!r}"
    return ""


def _altered(placeholder: Placeholder, values: list[Any], tolerance: float) -> str:
    for value in values:
        text = placeholder.text(value)
        if not _is_exact(placeholder, value, tolerance):
            return f"has too few digits: {value!r} becomes {text.strip()!r}"
        if not placeholder.layout and isinstance(value, float) and len(text) > DEFAULT.count:
            return f"is {text}, of {len(text)} characters, and some programs read only {DEFAULT.count}"
    return ""


def _overflow(placeholder: Placeholder, values: list[Any]) -> str:
    width, text = width_of(placeholder.layout), max(map(placeholder.text, values), key=len, default="")
    if 0 < width < len(text):
        return f"overflows its field of {width}: {text!r} has {len(text)} characters"
    return ""


def _is_exact(placeholder: Placeholder, value: Any, tolerance: float = 0.0) -> bool:
    precision = precision_of(placeholder.layout) if placeholder.layout else None
    if precision is None or not isinstance(value, int | float) or not abs(value) < 1e308:
        return True
    if isinstance(value, int) and (precision.kind != "digits" or placeholder.layout.endswith("n")):
        return True
    return abs(precision.round(float(value)) - value) <= tolerance * abs(value)


def _on_steps(axis: Axis, precisions: list[Precision], placeholder: Placeholder) -> Rounding:
    """Round a variable with steps, which is possible only if its rounded values are among the steps."""
    decimals = max(len(np.format_float_positional(x).partition(".")[2]) for x in (axis.low, axis.step))
    rounding = Rounding([*precisions, Precision("decimals", decimals)], axis.low, axis.high)
    for value in _spread(axis, 997):
        if axis.coordinate(rounding.round(float(value))) is None or not (rounding.exact or axis.step == 1):
            raise InputError(
                f"{placeholder} writes {value} as {placeholder.text(value).strip()!r}, which is none of the "
                f"values of {axis.name!r}, {axis}. Give the format more digits."
            )
    return rounding


def _spread(axis: Axis, count: int) -> list[Any]:
    """Return a numeric variable's values from one bound to the other, evenly in the search's scale."""
    return [axis.value(x) for x in sorted({axis.from_unit(k / count) for k in range(count + 1)})]


def _values(
    placeholder: Placeholder, axes: list[Axis], constants: Mapping[str, Any], samples: int
) -> list[Any]:
    """Return values that a placeholder takes over the box, in order, with the least and the greatest."""
    if not placeholder.formula:
        return _spread(axes[0], SAMPLES)
    rng, found = random.Random(0), set()
    for count in range(samples):
        units = [rng.random() if count % 2 else rng.randrange(2) for _ in axes]  # half are corners
        point = {axis.name: axis.value(axis.from_unit(u)) for axis, u in zip(axes, units, strict=True)}
        with contextlib.suppress(NoValue):
            found.add(placeholder.value({**constants, **point}))
    # Random values lie unevenly, so only a few of their quantiles are as far apart as a variable's samples.
    ordered = sorted({value if isinstance(value, int) else float(f"{value:.14g}") for value in found})
    return [ordered[i] for i in np.unique(np.linspace(0, len(ordered) - 1, 11).astype(int)) if ordered]


def _leaves(value: Any) -> list[Any]:
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    return [leaf for item in value for leaf in _leaves(item)] if isinstance(value, list | tuple) else [value]
