"""Whether two evaluations of one point agree, to rounding or within the objective's own scatter."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpiopt.results.digits import digits_apart
from mpiopt.results.outcome import Outcome

ROUNDINGS = 256
"""So many roundings in double precision may add up. In single precision, a thirty-second of that."""
RELATIVE = 1e-9
"""What an iterative solver may lose besides, as a share of an output or, if that is less, of its range."""

Array = NDArray[np.float64]
_VECTORS = {
    "objectives": "objective",
    "constraints": "constraint",
    "equalities": "equality",
    "outputs": "output",
    "gradient": "derivative",
}
_MAY_BE_MISSING = ("output", "derivative")
RECORDED = "the recorded "
FAILURE = "failure"


class Difference(NamedTuple):
    """An output on which two outcomes differ, and a clause that gives both values."""

    output: str
    text: str


def outputs(outcome: Outcome) -> dict[str, Any]:
    """Return the outputs by name: each is an array of numbers, or text."""
    found: dict[str, Any] = {}
    if not math.isnan(outcome.value):
        found["the value"] = np.array([outcome.value])
    for field, name in _VECTORS.items():
        if (values := getattr(outcome, field)) is not None and len(values):
            found[name] = np.asarray(values, dtype=float)
    for name, value in outcome.recorded.items():
        found[RECORDED + name] = np.array([value], float) if isinstance(value, int | float) else repr(value)
    return found


class Yardstick:
    """Knows each output's usual size from outcomes spread over the box.

    Near an optimum an output is often a small difference of large terms, and rounds as those do.
    """

    def __init__(self, sample: Sequence[Outcome]) -> None:
        self._sample = [outputs(it) for it in sample if not it.cause]

    def difference(
        self, old: Outcome, new: Outcome, scatter: Mapping[str, Any] | None = None
    ) -> Difference | None:
        """Return the first output that differs by more than rounding and its `scatter`."""
        scatter = scatter or {}
        if old.cause or new.cause:
            text = f"it {_fate(old)}, and now {_fate(new, now=True)}"
            return None if (old.cause and new.cause) or FAILURE in scatter else Difference(FAILURE, text)
        before, after = outputs(old), outputs(new)
        for name in before | after:
            if name in before and name in after:
                if text := self._compare(name, before[name], after[name], scatter.get(name, 0.0)):
                    return Difference(name, text)
            elif not (name in _MAY_BE_MISSING or name.startswith(RECORDED) or "constraint" in scatter):
                return Difference(
                    name, f"{name} was {_shown(before.get(name))} and is now {_shown(after.get(name))}"
                )
        return None

    def scatter(self, first: Outcome, second: Outcome) -> dict[str, Any]:
        """Return by how much each output differs between two evaluations, if by more than rounding."""
        if first.cause or second.cause:
            return {} if first.cause and second.cause else {FAILURE: math.inf}
        found: dict[str, Any] = {}
        one, other = outputs(first), outputs(second)
        for name in one.keys() & other.keys():
            if self._compare(name, one[name], other[name], 0.0):
                # A recorded output that varies is most often a time or a name, and tells nothing.
                alike = not name.startswith(RECORDED) and len(one[name]) == len(other[name])
                found[name] = np.abs(one[name] - other[name]) if alike else math.inf
        return found

    def _compare(self, name: str, old: Any, new: Any, scatter: Any) -> str:
        if np.all(np.isinf(scatter)):
            return ""
        if isinstance(old, str) or isinstance(new, str) or len(old) != len(new):
            same = isinstance(old, str) and isinstance(new, str) and old == new
            return "" if same else f"{name} was {_shown(old)} and is now {_shown(new)}"
        with np.errstate(all="ignore"):
            scatter = scatter if np.size(scatter) in (1, len(old)) else np.max(scatter)
            excess = np.abs(old - new) - self._rounding(name, old, new) - scatter
        if excess[worst := int(excess.argmax())] <= 0:
            return ""
        which = f"{name} {worst + 1}" if name in _VECTORS.values() else name
        digits = digits_apart([old[worst], new[worst]], least=7, most=17)
        return f"{which} was {old[worst]:.{digits}g} and is now {new[worst]:.{digits}g}"

    def _rounding(self, name: str, old: Array, new: Array) -> Array:
        seen = [it[name] for it in self._sample if name in it and np.shape(it[name]) == old.shape]
        sample, size = np.array(seen or [old]), np.maximum(np.abs(old), np.abs(new))
        # The lower quartile, since a model may blow up over much of its box.
        usual = np.quantile(np.abs(sample), 0.25, axis=0, method="higher")
        span = np.quantile(np.abs(sample - old), 0.5, axis=0, method="higher")
        if name == "output":
            usual, span = np.maximum(usual, np.median(usual)), np.maximum(span, np.median(span))
        every = np.concatenate([sample.ravel(), old, new])
        single = np.all(every == every.astype(np.float32)) and np.any(every != every.astype(np.float16))
        single = single and np.any(16 * every % 1)  # whole numbers and halves are exact in any precision
        precision = ROUNDINGS * (2.0**-23 / 32 if single else 2.0**-52)
        return np.asarray(precision * (size + usual) + RELATIVE * np.minimum(size, span))


def _fate(outcome: Outcome, now: bool = False) -> str:
    if outcome.cause:
        return f"{'fails' if now else 'failed'} ({outcome.message.partition(chr(10))[0]})"
    return f"{'gives' if now else 'gave'} {_shown(next(iter(outputs(outcome).values()), None))}"


def _shown(output: Any) -> str:
    if output is None or isinstance(output, str):
        return output or "missing"
    numbers = ", ".join(f"{it:.7g}" for it in output[:4])
    return numbers if len(output) == 1 else f"[{numbers}{f', ... {len(output)} in all' * (len(output) > 4)}]"
