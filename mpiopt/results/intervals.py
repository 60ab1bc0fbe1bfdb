"""Profile intervals, and the findings of the analysis phase that they are made of."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from mpiopt.box.space import Coordinates
from mpiopt.results.outcome import Outcome
from mpiopt.results.uncertainty import Covariance

SIDES = "lower", "upper"
PROFILE, PREDICTION = "profile", "prediction"
"""The stages of the analysis phase, as the history names them."""


class State(StrEnum):
    """What is known of one end. Journals hold these words, so they never change."""

    FOUND = "found"
    OPEN = "open"  # the bounds or constraints come before the threshold
    FAILED = "failed"
    UNFINISHED = "unfinished"


class End(NamedTuple):
    """One end of a profile interval.

    Attributes
    ----------
    value
        The end if it was found, and otherwise how far the walk came.
    reason
        Why it failed, as a clause. For an end that was found, the variables whose bounds help to set it.
    profile
        Values on the way from the best fit, each with its likelihood ratio statistic.
    x, judged
        The walk's last point, and the sum of squares and the constraints there. An end holds for as long as
        that point is judged the same.
    ceiling
        The sum of squares at the threshold.
    """

    state: State = State.UNFINISHED
    value: float = math.nan
    reason: str = ""
    profile: Sequence[tuple[float, float]] = ()
    x: Coordinates = ()
    judged: Sequence[float] = ()
    ceiling: float = math.nan


class Interval(NamedTuple):
    """The profile interval of a variable or a recorded output.

    Attributes
    ----------
    threshold
        The likelihood ratio statistic at an end: the square of the normal's or Student's quantile.
    uncovered
        A value outside the interval at which another evaluated point lies under the threshold, or None.
    """

    estimate: float
    lower: End
    upper: End
    threshold: float
    uncovered: float | None = None

    @property
    def ends(self) -> dict[str, End]:
        """The two ends by their sides."""
        return dict(zip(SIDES, (self.lower, self.upper), strict=True))

    @property
    def set_by_bounds(self) -> dict[str, str]:
        """For each side whose end the bounds of other variables help to set, the names of those."""
        return {
            side: end.reason for side, end in self.ends.items() if end.state is State.FOUND and end.reason
        }

    @property
    def limits(self) -> tuple[float, float]:
        """The two ends. An open one is infinite, and both are NaN unless both are known."""
        if {self.lower.state, self.upper.state} - {State.FOUND, State.OPEN}:
            return math.nan, math.nan
        low = -math.inf if self.lower.state is State.OPEN else min(self.lower.value, self.estimate)
        return low, math.inf if self.upper.state is State.OPEN else max(self.upper.value, self.estimate)

    @property
    def profile(self) -> list[tuple[float, float]]:
        """The points of the profile that are known, in rising order of the value."""
        return sorted({(self.estimate, 0.0), *self.lower.profile[1:], *self.upper.profile[1:]})


@dataclass
class Findings:
    """What the analysis phase has found so far. A solver and a journal's reader fill it by the same events.

    Attributes
    ----------
    running
        Whether the problem is in the analysis phase, which it stays in once that is done.
    x, cost, slack
        The best fit that the findings belong to, and the change in its sum of squares that voids them.
    rule
        The stop rules under which the search handed over.
    sigma_estimated
        Whether the threshold is Student's.
    predicted
        Whether the predictions have been run.
    """

    running: bool = False
    names: Sequence[str] = ()
    confidence: float = 0.95
    x: Coordinates = ()
    cost: float = 0.0
    slack: float = 0.0
    rule: Sequence[Any] = ()
    sigma_estimated: bool = True
    ends: dict[tuple[str, str], End] = field(default_factory=dict)
    predicted: bool = False

    def hold(self, covariance: Covariance, cost: float) -> bool:
        """Tell whether the findings belong to a best fit with these errors and this sum of squares."""
        same = len(self.x) == len(covariance.x) and covariance.agrees(self.x)
        return same and abs(cost - self.cost) <= self.slack

    def forget(self) -> None:
        """Drop the findings, as when the bounds have changed."""
        self.x, self.ends, self.predicted = (), {}, False

    def forget_predictions(self, names: Iterable[str]) -> None:
        """Drop the findings on the outputs of these experiments, and note that predictions may be due."""
        starts = tuple(f"{name}." for name in names)
        self.ends = {key: end for key, end in self.ends.items() if not key[0].startswith(starts)}
        self.predicted = False

    def take(self, event: str, entry: Mapping[str, Any]) -> None:
        """Apply a journal event. Raise KeyError, TypeError or ValueError if it is damaged."""
        if event == "phase":
            self.running = {"analysis": True, "search": False}[entry["phase"]]
            if self.running:  # the findings that still hold follow this event
                self.forget()
                self.names, self.rule = list(map(str, entry["names"])), list(entry["rule"])
                self.confidence, self.sigma_estimated = (
                    float(entry["confidence"]),
                    bool(entry["sigma_estimated"]),
                )
                self.x = list(map(float, entry["x"]))
                self.cost, self.slack = float(entry["cost"]), float(entry["slack"])
        elif "predicted" in entry:
            self.predicted = True
        else:
            self.ends[str(entry["name"]), SIDES[SIDES.index(entry["side"])]] = End(
                State(entry["state"]),
                float(entry["value"]),
                str(entry["reason"]),
                [(float(value), float(statistic)) for value, statistic in entry["profile"]],
                list(map(float, entry["x"])),
                list(map(float, entry["judged"])),
                float(entry["ceiling"]),
            )


def judged(outcome: Outcome) -> list[float]:
    """Return the numbers by which to tell whether a point is still judged as it was."""
    return [outcome.value, *outcome.constraints]


def end_entry(name: str, side: str, end: End) -> dict[str, Any]:
    """Return the finding for an end, as JSON data."""
    numbers = {"value": _plain(end.value), "ceiling": _plain(end.ceiling)}
    return {"name": name, "side": side, **end._asdict(), **numbers}


def phase_entry(findings: Findings) -> dict[str, Any]:
    """Return the switch to the analysis that findings belong to, as JSON data."""
    keys = "names", "confidence", "x", "cost", "slack", "rule", "sigma_estimated"
    return {"phase": "analysis"} | {key: getattr(findings, key) for key in keys}


def _plain(number: float) -> float | str:
    """Write a number that JSON cannot hold as the text that `float` reads."""
    return float(number) if math.isfinite(number) else str(float(number))
