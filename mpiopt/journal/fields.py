"""The fields of a journal's lines. Each function raises ValueError for one that no run can have written."""

import math
from typing import Any

import numpy as np

from mpiopt.data.likelihood import Likelihood
from mpiopt.journal.records import Record
from mpiopt.results.outcome import Cause, Outcome, Recorded
from mpiopt.results.vectors import Vector

LARGEST = 1e15
"""No count, and no time in seconds, is larger in size than this."""


def point_in(record: Record, x: Any) -> Any:
    """Return a point, which must lie in the box."""
    if not isinstance(x, dict if record.space.named else list) or record.space.coordinates(x) is None:
        raise ValueError("its point is not in the box")
    return x


def outcome_in(record: Record, entry: dict[str, Any]) -> Outcome:
    """Return a line's outcome, without a fit's outputs."""
    value = entry["value"]
    if "failure" in entry:
        if (cause := Cause(entry["failure"])) in (Cause.INVALID, Cause.CANCELLED):
            raise ValueError("its failure is unknown")
        return Outcome(cause=cause, message=str(entry["message"]), recorded=_recorded(entry))
    outcome = Outcome() if value is None else Outcome(finite(value))
    outcome.recorded, outcome.partial = _recorded(entry), "partial" in entry
    outcome.columns = tuple(map(str, entry.get("columns", ())))
    outcome.by_turn = "by_turn" in entry
    outcome.notes = tuple(map(str, entry.get("notes", ())))
    for name in ("objectives", "constraints", "equalities", "gradient"):
        if name in entry:
            setattr(outcome, name, tuple(map(finite, entry[name])))
    if outcome.equalities:
        outcome.tolerance = finite(record.description["equality_tolerance"])
    if value is None and not (outcome.objectives or "outputs" in entry) and outcome.feasible:
        raise ValueError("it has no value")
    if outcome.gradient and len(outcome.gradient) != len(record.space.axes):
        raise ValueError("its gradient has the wrong length")
    return outcome


def _recorded(entry: dict[str, Any]) -> dict[str, Recorded]:
    recorded: dict[str, Recorded] = entry.get("recorded", {})
    for value in recorded.values():
        if not isinstance(value, str | None):
            finite(value)
    return recorded


def texts(digests: dict[str, Any]) -> dict[str, str]:
    """Return digests by name."""
    if not all(type(name) is type(digest) is str for name, digest in digests.items()):
        raise ValueError("a name or a digest in it is not text")
    return digests


def finite(value: Any) -> float:
    """Return a number."""
    if type(value) not in (float, int) or not math.isfinite(value):
        raise ValueError("a value in it is not a finite number")
    return float(value)


def check_types(entry: dict[str, Any], **kinds: Any) -> None:
    """Check the types of some keys."""
    for key, kind in kinds.items():
        if not isinstance(entry[key], kind):
            raise ValueError(f"its {key!r} is of the wrong type")


def bounded(value: Any) -> float:
    """Return a count or a time."""
    if abs(number := finite(value)) > LARGEST:
        raise ValueError("a count or a time in it is too large")
    return number


def check_misfits(likelihood: Likelihood, outputs: Vector) -> None:
    """Check the outputs of a line that has a value."""
    with np.errstate(all="ignore"):
        if not math.isfinite(np.square(likelihood.misfits(outputs)).sum()):
            raise ValueError("its outputs cannot have given its value")
