"""The measurements of several experiments, as those of one fit."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mpiopt.data.comparison import Compared, Comparison
from mpiopt.data.returned import invalid
from mpiopt.results.measurements import ENTRY_FIELDS, MAX_RESIDUALS, Measurements
from mpiopt.system.errors import InputError

_NEUTRAL = {"weight": 1.0, "censored": 0, "line": 0, "turn": 0, "turns": 0, "label": "", "file": ""}
"""What stands in an entry's field where only other experiments have that field."""


class JoinedComparison(Comparison):
    """The experiments' measurements one after the other, with columns named as "cold.voltage".

    Experiments that return their residuals have these divided by their own sigma when they are joined.
    """

    def __init__(self, comparisons: Mapping[str, Comparison]) -> None:
        self._comparisons = comparisons
        _check_alike("a sigma", {name: comparisons[name].sigma_given for name in comparisons})
        measured = {name: found for name in comparisons if (found := comparisons[name].measurements)}
        super().__init__(1.0 if not measured and next(iter(comparisons.values())).sigma_given else None)
        if measured:
            self.measurements = _joined(measured)

    def digest(self, measurements: Measurements | None = None) -> str:
        if measurements or self.measurements:
            return super().digest(measurements)
        text = repr([(name, comparison.digest()) for name, comparison in self._comparisons.items()])
        return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()

    def compare(self, returned: Any, who: str) -> Compared:
        """Take what the model gave at a known point, for each experiment by its name."""
        if not (isinstance(returned, Mapping) and self._comparisons.keys() <= returned.keys()):
            raise invalid("give the sum of squares, or a dict with the model's values for each experiment.")
        outputs, columns = [], []
        for name, comparison in self._comparisons.items():
            compared = comparison.compare(returned[name], who)
            divisor = 1.0 if comparison.measurements or comparison.sigma is None else comparison.sigma.ravel()
            outputs.append(compared.outputs / divisor)
            columns.append((name, comparison.measurements, compared.columns))
        return Compared(np.concatenate(outputs), joined_columns(columns))


def joined_columns(parts: Sequence[tuple[str, Measurements | None, tuple[str, ...]]]) -> tuple[str, ...]:
    """Return the `columns` of a whole point, given each experiment's name, measurements and `columns`."""
    if not any(columns for _, _, columns in parts):
        return ()
    return tuple(
        f"{name}.{column}"
        for name, measurements, columns in parts
        for column in columns or (measurements.names if measurements else ())
    )


def _joined(parts: Mapping[str, Measurements]) -> Measurements:
    _check_alike("log", {name: part.log for name, part in parts.items()})
    every = list(parts.values())
    if (count := sum(map(len, every))) > MAX_RESIDUALS:
        raise InputError(f"the experiments have {count:,} measurements; a fit takes {MAX_RESIDUALS:,}.")
    entries: dict[str, Any] = {}
    for field, kind in ENTRY_FIELDS.items():
        vectors = [getattr(part, field) for part in every]
        if any(vector is not None for vector in vectors):
            filled: list[Any] = [
                np.full(len(part), _NEUTRAL[field], kind) if vector is None else vector
                for part, vector in zip(every, vectors, strict=True)
            ]
            entries[field] = np.concatenate(filled)
    first_columns = np.cumsum([0, *(len(part.names) for part in every[:-1])])
    entries["column"] += np.repeat(first_columns, [len(part) for part in every])
    units = tuple(unit for part in every for unit in part.units or [""] * len(part.names))
    return Measurements(
        names=tuple(f"{name}.{column}" for name, part in parts.items() for column in part.names),
        experiments=tuple(name for name, part in parts.items() for _ in part.names),
        left_out=tuple(count for part in every for count in part.left_out),
        at_name=" or ".join(dict.fromkeys(part.at_name for part in every if part.at_name)),
        dates=all(part.dates for part in every),
        log=every[0].log,
        units=units if any(units) else (),
        at_unit=every[0].at_unit if len({part.at_unit for part in every}) == 1 else "",
        label_name=" or ".join(dict.fromkeys(part.label_name for part in every if part.label_name)),
        unused=tuple(f"{name}.{column}" for name, part in parts.items() for column in part.unused),
        notes=tuple(
            (column and f"{name}.{column}", text)
            for name, part in parts.items()
            for column, text in part.notes
        ),
        **entries,
    )


def _check_alike(what: str, has_it: Mapping[str, bool]) -> None:
    by_answer = {answer: name for name, answer in reversed(list(has_it.items()))}
    if len(by_answer) > 1:
        raise InputError(
            f"experiment {by_answer[True]!r} has {what} and {by_answer[False]!r} has not, so their misfits "
            "cannot be added; give it to all of them, or to none."
        )
