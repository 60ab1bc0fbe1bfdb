"""Checking which intervals a problem asks for."""

import reprlib
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from mpiopt.box.space import Space
from mpiopt.box.variables import Axis, is_number
from mpiopt.system.errors import InputError

CONFIDENCE = 0.95


def interval_names(given: Any, space: Space) -> tuple[str, ...]:
    """Return the variables and recorded outputs that `intervals` names. True is all continuous variables."""
    if given is None or isinstance(given, bool | np.bool_):
        names = tuple(axis.name for axis in space.free if not axis.levels)
        if given and not names:
            raise InputError(
                "intervals are for continuous variables, and this problem has none that is free."
            )
        return names if given else ()
    if isinstance(given, Mapping | bytes) or not isinstance(given, Iterable):
        raise InputError(
            f"intervals must be true, or a list of variables and recorded outputs, not {reprlib.repr(given)}."
        )
    return tuple(
        dict.fromkeys(_name(entry, space) for entry in ([given] if isinstance(given, str) else given))
    )


def check_confidence(given: Any) -> float:
    """Check the share of data sets for which an interval is to cover the truth."""
    if given is None:
        return CONFIDENCE
    if not (is_number(given) and 0 < given < 1):
        raise InputError(f"confidence must lie between 0 and 1, as 0.95 does, not {reprlib.repr(given)}.")
    return float(given)


def _name(entry: Any, space: Space) -> str:
    if isinstance(entry, Integral) and not isinstance(entry, bool):
        if not 0 <= int(entry) < len(space.axes):
            raise InputError(f"intervals has the position {entry}, but the last is {len(space.axes) - 1}.")
        return _profiled(space.axes[int(entry)])
    if not isinstance(entry, str) or not entry:
        raise InputError(f"intervals takes names, or positions of variables, not {reprlib.repr(entry)}.")
    return _profiled(space.axes[space.names.index(entry)]) if entry in space.names else entry


def _profiled(axis: Axis) -> str:
    if axis.low == axis.high:
        raise InputError(f"intervals names {axis.name!r}, which is fixed: give it bounds, or leave it out.")
    if axis.levels:
        raise InputError(
            f"intervals names {axis.name!r}, which is discrete. Only a continuous variable has a profile: "
            "make it one, or leave it out."
        )
    return axis.name
