"""The kinds of variable that a user declares, and the checked axis that each becomes."""

import math
import numbers
import re
import reprlib
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import numpy as np

from mpiopt.box.rounding import Rounding
from mpiopt.box.steps import ON_A_STEP, stepped, whole_steps
from mpiopt.system.errors import InputError

MAX_CHOICES = 10_000
Label = str | int | float | bool | None
_OTHER_KINDS = " For one of several values, use Choice([...]), or { choices = [...] } in a problem file."


@dataclass(frozen=True)
class Real:
    """A continuous variable from `low` to `high`, searched on a log scale if `log` is true.

    With a `step` it takes only the values low, low + step, ... as far as `high`.

    In a fit, `prior` is the value that is expected beforehand, and `prior_sd` its standard deviation. On a
    log scale it has `prior_factor` instead: one standard deviation multiplies or divides by that.
    `unit` is only shown.
    """

    low: float
    high: float
    log: bool = False
    step: float | None = None
    _: KW_ONLY
    prior: float | None = None
    prior_sd: float | None = None
    prior_factor: float | None = None
    unit: str = ""


@dataclass(frozen=True)
class Integer:
    """A whole number from `low` to `high`, both included. `unit` is only shown."""

    low: int
    high: int
    _: KW_ONLY
    unit: str = ""


@dataclass(frozen=True)
class Choice:
    """One of `values`, which have no order unless `ordered` says that neighbours in the list are alike."""

    values: Collection[Any]
    ordered: bool = False


@dataclass(frozen=True)
class Axis:
    """One checked variable. Its coordinate is its value, or for a choice the value's position."""

    name: str
    kind: Literal["real", "log", "stepped", "integer", "choice"]
    low: float
    high: float
    choices: tuple[Any, ...] = ()
    labels: tuple[Label, ...] = ()
    step: float = 1.0
    """The gap between neighbouring coordinates, unless the variable is continuous."""
    ordered: bool = False
    """Whether the variable is a choice whose values have an order."""
    rounding: Rounding | None = None
    """The values that a program's input can hold, if it is written with too few digits for the others."""
    prior: tuple[float, float] | None = None
    """The expected value, and its standard deviation or on a log scale its factor."""
    unit: str = ""

    @property
    def levels(self) -> int:
        """The number of values, or 0 for a continuous variable."""
        return 0 if self.kind in ("real", "log") else self.level(self.high) + 1

    @property
    def count(self) -> int:
        """The number of values that can be evaluated, or 0 if they never run out."""
        return self.rounding.count if self.rounding else self.levels

    @property
    def unordered(self) -> bool:
        """Whether neighbouring values have nothing in common."""
        return self.kind == "choice" and not self.ordered

    def level(self, x: float) -> int:
        """Return the position, from 0, of the discrete variable's value that is nearest to a coordinate."""
        return round((x - self.low) / self.step)

    def at_level(self, level: int) -> float:
        """Invert `level`."""
        if self.kind != "stepped" or not level:
            return self.low + level
        return self.high if level == self.levels - 1 else stepped(self.low, self.step, level)

    def from_unit(self, u: float) -> float:
        """Map a number in [0, 1] to a coordinate."""
        if u >= 1 or u <= 0:
            return self.rounded(self.high if u >= 1 else self.low)
        if self.kind == "real":
            x = self.low + u * (self.high - self.low)
        elif self.kind == "log":
            x = math.exp(math.log(self.low) + u * (math.log(self.high) - math.log(self.low)))
        else:
            x = self.at_level(int(u * self.levels))
        return self.rounded(min(max(x, self.low), self.high))

    def to_unit(self, x: float) -> float:
        """Map a coordinate to [0, 1]; a discrete one goes to the middle of its share."""
        if self.kind == "real":
            return (x - self.low) / (self.high - self.low)
        if self.kind == "log":
            return (math.log(x) - math.log(self.low)) / (math.log(self.high) - math.log(self.low))
        return (self.level(x) + 0.5) / self.levels

    def rounded(self, x: float) -> float:
        """Return the nearest coordinate that a program's input can hold."""
        return self.rounding.round(x) if self.rounding else x

    def resolution(self, x: float) -> float:
        """Return the least change of a coordinate that survives rounding, or 0 if it is not rounded."""
        return self.rounding.resolution(x) if self.rounding else 0.0

    def stretch(self, x: float) -> float:
        """Return the derivative of the coordinate by its unit counterpart."""
        if self.kind == "log":
            return x * (math.log(self.high) - math.log(self.low))
        return self.high - self.low

    def value(self, x: float) -> Any:
        """Return what the objective gets for a coordinate."""
        if self.kind == "choice":
            return self.choices[int(x)]
        return int(x) if self.kind == "integer" else x

    def label(self, x: float) -> Label:
        """Return what a file holds for a coordinate."""
        return self.labels[int(x)] if self.kind == "choice" else self.value(x)

    def coordinate(self, value: Any) -> float | None:
        """Return the coordinate of a value or its label, or None if the variable cannot take it."""
        if self.kind == "choice":
            if (label := _label(value)) is not value:
                for position, choice in enumerate(self.choices):
                    if choice is value:
                        return float(position)
            same = [i for i, known in enumerate(self.labels) if known == label]
            # True equals 1, and both may be choices.
            same.sort(key=lambda i: type(self.labels[i]) is not type(label))
            return float(same[0]) if same else None
        if not is_number(value):
            raise InputError(f"variable {self.name!r} takes a number, not {brief(value)}.")
        if self.kind == "stepped" and self.low - self.step / 2 < value < self.high + self.step / 2:
            x = self.at_level(self.level(float(value)))
            return x if abs(x - float(value)) <= ON_A_STEP * self.step + 2 * math.ulp(x) else None
        if not self.low <= value <= self.high or (self.kind == "integer" and value != int(value)):
            return None
        return float(value) + 0.0  # adding zero turns -0.0 into 0.0

    def describe(self) -> dict[str, Any]:
        """Return the variable as JSON data."""
        if self.kind == "choice":
            order = {"ordered": True} if self.ordered else {}
            return {"name": self.name, "kind": self.kind, "choices": list(self.labels), **order}
        low, high = self.value(self.low), self.value(self.high)
        step = {"step": self.step} if self.kind == "stepped" else {}
        return {"name": self.name, "kind": self.kind, "low": low, "high": high, **step}

    def annotations(self) -> dict[str, Any]:
        """Return the prior and the unit, which do not change what can be evaluated, as keys of `Real`."""
        keys = ("prior", "prior_factor" if self.kind == "log" else "prior_sd")
        prior = dict(zip(keys, self.prior, strict=True)) if self.prior and self.low < self.high else {}
        return prior | ({"unit": self.unit} if self.unit else {})

    def __str__(self) -> str:
        if self.kind == "choice":
            return f"one of {list(self.labels)}" + " (ordered)" * self.ordered
        scale = {"real": "", "stepped": f" in steps of {self.step}"}.get(self.kind, f" ({self.kind})")
        return f"[{self.value(self.low)}, {self.value(self.high)}]{scale}"


def is_number(value: object) -> bool:
    """Tell whether a value is a real number; truth values are not."""
    return type(value) is float or (isinstance(value, numbers.Real) and not isinstance(value, bool))


def brief(value: object) -> str:
    """Show a value in a message, on one line even if it is a table."""
    return " ".join(reprlib.repr(value).split())


def _is_word(value: object) -> bool:
    return isinstance(value, str) and value[:1].isalpha()


def declared(description: Mapping[str, Any]) -> Real | Integer | Choice:
    """Invert `Axis.describe` and `Axis.annotations`."""
    kind = description["kind"]
    if kind == "choice":
        return Choice(description["choices"], description.get("ordered", False))
    keys = {
        key: description[key] for key in ("prior", "prior_sd", "prior_factor", "unit") if key in description
    }
    if kind == "integer":
        return Integer(description["low"], description["high"], **keys)
    return Real(description["low"], description["high"], kind == "log", description.get("step"), **keys)


def make_axis(name: str, given: Any) -> Axis:
    """Check a pair, a `Real`, an `Integer` or a `Choice`."""
    try:
        if isinstance(given, Choice):
            return _choice_axis(name, given.values, given.ordered)
        if not isinstance(given, Real | Integer):
            given = given.tolist() if isinstance(given, np.ndarray) else given
            if not isinstance(given, list | tuple) or len(given) != 2 or all(map(_is_word, given)):
                hint = _OTHER_KINDS if isinstance(given, list | tuple | range | set) else ""
                raise InputError(f"its bounds must be a (low, high) pair, not {brief(given)}.{hint}")
            given = Real(*given)
        axis = _numeric_axis(name, given)
        if not (isinstance(given.unit, str) and given.unit.isprintable()):
            raise InputError(f"its unit must be text on one line, not {brief(given.unit)}.")
        return replace(axis, prior=_prior(given) if isinstance(given, Real) else None, unit=given.unit)
    except (InputError, OverflowError) as error:
        raise InputError(f"variable {name!r}: {error}") from None


def _numeric_axis(name: str, given: Real | Integer) -> Axis:
    for side, end in (("lower", given.low), ("upper", given.high)):
        if not is_number(end):
            raise InputError(f"its {side} bound must be a finite number, not {brief(end)}.")
        if not math.isfinite(end):
            what = "NaN" if math.isnan(end) else "infinite"
            raise InputError(f"its {side} bound is {what}; a global search needs finite bounds.")
    low, high = float(given.low) + 0.0, float(given.high) + 0.0
    if low > high:
        raise InputError(f"its bounds are reversed: low {given.low} is above high {given.high}.")
    if math.isinf(high - low):
        raise InputError(f"its bounds {low} and {high} are too far apart for floating point; narrow them.")
    if isinstance(given, Integer):
        if not (low.is_integer() and high.is_integer()) or max(-low, high) > 2**52:
            raise InputError(f"an integer's bounds must be whole and within 2**52, not {low} and {high}.")
        return Axis(name, "integer", low, high)
    if given.step is not None:
        return _stepped_axis(name, low, high, given)
    if given.log and low <= 0:
        raise InputError(f"a log scale needs bounds above zero, but low is {given.low}.")
    return Axis(name, "log" if given.log and math.log(low) < math.log(high) else "real", low, high)


def _prior(given: Real) -> tuple[float, float] | None:
    if (given.prior, given.prior_sd, given.prior_factor) == (None, None, None):
        return None
    key, least = ("prior_factor", 1) if given.log else ("prior_sd", 0)
    if given.log and given.prior_sd is not None:
        raise InputError(
            "on a log scale, give prior_factor in place of prior_sd, such as 3 for a factor of 3."
        )
    if not given.log and given.prior_factor is not None:
        raise InputError("prior_factor needs a log scale; add log, or give prior_sd.")
    if given.prior is None:
        raise InputError(f"it has {key} but no prior, which is the value that is expected.")
    if not is_number(given.prior) or not math.isfinite(given.prior):
        raise InputError(f"its prior must be a finite number, not {brief(given.prior)}.")
    if (spread := getattr(given, key)) is None:
        raise InputError(f"its prior has no spread; give {key}.")
    if not is_number(spread) or not least + 1e-300 < spread < math.inf:
        remedy = (
            " To fix the variable, give it equal bounds." if is_number(spread) and spread == least else ""
        )
        raise InputError(f"its {key} must be a finite number above {least}, not {brief(spread)}.{remedy}")
    if given.low < given.high and not given.low <= given.prior <= given.high:
        raise InputError(f"its prior {given.prior} lies outside its bounds, {given.low} to {given.high}.")
    return float(given.prior), float(spread)


def _stepped_axis(name: str, low: float, high: float, given: Real) -> Axis:
    if given.step is None or not is_number(given.step) or not 0 < given.step < math.inf:
        raise InputError(f"its step must be a finite number above zero, not {brief(given.step)}.")
    if given.log:
        raise InputError("a log scale cannot have a step; list its values as an ordered choice.")
    # The digits of a float32 are what was meant, and not the longer ones of its value.
    step = float(str(given.step)) if isinstance(given.step, np.floating) else float(given.step)
    if step < 16 * math.ulp(max(-low, high)):
        raise InputError(f"its step {step} is too fine for floating point at these bounds; leave it out.")
    count = whole_steps(low, high, step)
    if not count and low < high:
        raise InputError(f"its step {step} is longer than the range from {low} to {high}.")
    last = stepped(low, step, count)
    return Axis(name, "stepped", low, high if high - last <= ON_A_STEP * step else last, step=step)


def _choice_axis(name: str, given: Any, ordered: Any) -> Axis:
    if not isinstance(ordered, bool | np.bool_):
        raise InputError(f"ordered must be true or false, not {brief(ordered)}.")
    if isinstance(given, set | frozenset):
        raise InputError("its choices must be a list: the order of a set differs between ranks and runs.")
    listed = isinstance(given, Collection) and getattr(given, "ndim", 1) != 0
    if not listed or isinstance(given, str | bytes | Mapping):
        raise InputError(f"its choices must be a list, not {brief(given)}.")
    if not 1 <= len(given) <= MAX_CHOICES:
        raise InputError(f"it has {len(given)} choices, but needs from 1 to {MAX_CHOICES}.")
    values = tuple(given)
    labels = _lasting_labels(values)
    seen = set()
    for label in labels:
        if (key := (label, isinstance(label, bool))) in seen:
            raise InputError(f"the choice {label!r} is listed twice.")
        seen.add(key)
    return Axis(name, "choice", 0.0, len(labels) - 1.0, values, labels, ordered=bool(ordered))


def _lasting_labels(values: tuple[Any, ...]) -> tuple[Label, ...]:
    """Label the choices, alike in every run and rank. Objects that look the same get their positions."""
    labels = list(map(_label, values))
    uses = Counter(dict(zip(map(id, values), labels, strict=True)).values())
    for position, (value, label) in enumerate(zip(values, labels, strict=True)):
        if isinstance(label, str) and not isinstance(value, str):
            if re.search(r" at 0x[0-9a-f]+", label):
                labels[position] = f"{type(value).__name__} {position + 1}"
            elif uses[label] > 1:
                labels[position] = f"{label} {position + 1}"
    return tuple(labels)


def _label(value: Any) -> Label:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (str, int, bool) or (type(value) is float and math.isfinite(value)):
        return value  # type: ignore[no-any-return]
    name = getattr(value, "__name__", "")
    return name if name.isidentifier() else repr(value)
