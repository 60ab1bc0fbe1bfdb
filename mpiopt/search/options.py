"""The options of the methods, and the one place where their values are checked."""

import math
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from mpiopt.search.lipschitz.hilbert import MAX_DENSITY
from mpiopt.system.errors import InputError, unknown


@dataclass(frozen=True)
class Options:
    """Every option of every method; docs/methods.md explains them. None leaves the choice to the scheme."""

    r: float = 1.0
    r_boost: float = 0.0
    eps: float = 0.0
    inner_eps: float | None = None
    density: int | None = None
    blocks: tuple[int, ...] | None = None
    lipschitz: float | None = None
    tuning: str = "consistent"
    delta: float | None = None
    stencil: int = 2


def _number(value: Any) -> float:
    """Return a real number as a float, and anything else as NaN, which fails every range check."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.nan


def _real(accept: Callable[[float], bool]) -> Callable[[Any], float | None]:
    return lambda value: _number(value) if accept(_number(value)) else None


def _whole(low: int, high: float) -> Callable[[Any], int | None]:
    return lambda value: int(value) if low <= _number(value) <= high and _number(value).is_integer() else None


def _sizes(value: Any) -> tuple[int | None, ...] | None:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return None
    sizes = tuple(map(_whole(1, math.inf), value))
    return sizes if sizes and all(sizes) else None


_SHARE = _real(lambda x: 0 <= x < 1), "a share of the box, at least 0 and below 1"

# For each option, a function that returns the clean value or None, and the words for what it wants.
_CHECKS: dict[str, tuple[Callable[[Any], object], str]] = {
    "r": (_real(lambda x: 1 <= x <= 1e6), "a number above 1 and at most 1e6; larger is more thorough"),
    "r_boost": (_real(lambda x: 0 <= x <= 1e6), "a number from 0 to 1e6"),
    "eps": _SHARE,
    "inner_eps": (_real(lambda x: 0 < x < 1), "a share of the box, above 0 and below 1"),
    "density": (_whole(1, MAX_DENSITY), f"a whole number from 1 to {MAX_DENSITY}"),
    "blocks": (_sizes, "a list of block sizes, such as [2, 2]"),
    "lipschitz": (_real(lambda x: 0 < x < math.inf), "a finite number above 0"),
    "tuning": (
        lambda value: value if isinstance(value, str) and value in ("consistent", "printed") else None,
        "'consistent' or 'printed'",
    ),
    "delta": (_SHARE[0], "a share of the curve's length, at least 0 and below 1"),
    "stencil": (_whole(2, 3), "2 or 3"),
}


def read_options(
    method: str, given: object, takes: Mapping[str, tuple[str, ...]], defaults: Options
) -> Options:
    """Check the options that a user gave to a method, and fill in the rest. `takes` has each method's."""
    if not isinstance(given, Mapping):
        raise InputError(f"options must be a dict, such as {{'r': 5}}, not {reprlib.repr(given)}.")
    clean: dict[str, Any] = {}
    for name, value in given.items():
        if name not in takes[method]:
            others = ", ".join(other for other, names in takes.items() if name in names)
            hint = f" It is an option of {others}." if others else ""
            raise InputError(f"{unknown(f'{method} option', name, takes[method])}{hint}")
        check, wanted = _CHECKS[name]
        clean[name] = check(value)
        # An estimated slope needs a margin; a constant that the user vouches for does not.
        if clean[name] is None or (name == "r" and clean[name] == 1 and "lipschitz" not in given):
            raise InputError(f"option {name}={reprlib.repr(value)} must be {wanted}.")
    if "lipschitz" in clean:
        clean.setdefault("r", 1.0)
    return replace(defaults, **clean)
