"""The part of a fit's summary that goes beyond its standard errors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpiopt.box.space import Space
from mpiopt.results.curves import BestModel
from mpiopt.results.intervals import SIDES, Interval, State
from mpiopt.results.linearisation import Linearisation
from mpiopt.results.notices import listed
from mpiopt.results.outcome import Recorded
from mpiopt.results.uncertainty import Array


@dataclass
class Analysis:
    """Intervals, forecasts and sensitivities. A problem that is no fit has an empty one.

    Attributes
    ----------
    intervals
        By the name of a variable or a recorded output, in the order in which they were asked for.
    quantile
        The number of linear errors that an interval of this `confidence` reaches to each side.
    variance
        The rise in the value that one standard error is worth.
    linear
        Gives the linear error of any output. None where the fit has no errors.
    model
        The best model with its band, where there are measurements.
    jacobian
        The derivatives of the data's weighted residuals. A fixed variable or a choice has NaN.
    sensitivity
        For each measured column, the root mean square of its rows of the Jacobian.
    shares
        For each measured column, its share of what the data tell of each variable. NaN if they tell nothing.
    predicted
        The outputs of the experiments that have no measurements.
    running
        Whether the search has handed over.
    missing
        What is left to do, as a sentence.
    """

    intervals: dict[str, Interval] = field(default_factory=dict)
    confidence: float = 0.95
    quantile: float = math.nan
    variance: float = math.nan
    linear: Linearisation | None = None
    model: BestModel | None = None
    jacobian: Array | None = None
    sensitivity: dict[str, Array] = field(default_factory=dict)
    shares: dict[str, Array] = field(default_factory=dict)
    recorded_stderr: dict[str, float] = field(default_factory=dict)
    predicted: dict[str, Recorded] = field(default_factory=dict)
    running: bool = False
    missing: str = ""

    @property
    def progress(self) -> str:
        """Name the phase, and say how far it has come. Empty if nothing follows the search."""
        ends = [end.state for interval in self.intervals.values() for end in (interval.lower, interval.upper)]
        return phase_text(self.running, len(ends) - ends.count(State.UNFINISHED), len(ends))

    def sentences(self) -> list[str]:
        """Say which intervals are unknown and why, and which leave out a point that fits."""
        failed: dict[tuple[str, str], list[str]] = {}
        for name, interval in self.intervals.items():
            ends = dict(zip(SIDES, (interval.lower, interval.upper), strict=True))
            for reason in dict.fromkeys(end.reason for end in ends.values() if end.state is State.FAILED):
                sides = [side for side, end in ends.items() if end.reason == reason]
                which = f"the {sides[0]} end" if len(sides) == 1 else "the ends"
                failed.setdefault((which, reason), []).append(name)
        sentences = [
            f"Could not find {which} of {listed(names)}: {reason}."
            for (which, reason), names in failed.items()
        ]
        sentences += self._leaning()
        if outside := [
            f"{name} = {interval.uncovered:.4g}"
            for name, interval in self.intervals.items()
            if interval.uncovered is not None
        ]:
            sentences.append(
                "Another minimum lies under the threshold, and the intervals do not cover it: "
                f"{listed(outside)}."
            )
        return [*sentences, self.missing] if self.missing else sentences

    def _leaning(self) -> list[str]:
        ends = {
            f"the {side} end of {name}": end.reason
            for name, interval in self.intervals.items()
            for side, end in zip(SIDES, (interval.lower, interval.upper), strict=True)
            if end.state is State.FOUND and end.reason
        }
        bounded = listed(list(ends.values()))
        return (
            [f"The bounds of {bounded} help to set {listed(list(ends))}: wider ones would widen it."]
            if ends
            else []
        )


def phase_text(running: bool, done: int, ends: int) -> str:
    """Name the phase of a run in which so many of its intervals' ends are done."""
    if not ends:
        return "predictions" if running else ""
    return f"intervals, {done}/{ends} ends" if running else "search, before the intervals"


def analysis_fields(analysis: Analysis, recorded: Any, space: Space) -> dict[str, Any]:
    """Return the fields of a result, but for `jacobian`. Unnamed variables go by their positions."""
    keys: dict[str, Any] = {} if space.named else {name: i for i, name in enumerate(space.names)}
    numbers = (
        [name for name in recorded if not isinstance(recorded[name], str)]
        if isinstance(recorded, Mapping)
        else []
    )
    return {
        "intervals": {keys.get(name, name): interval.limits for name, interval in analysis.intervals.items()},
        "intervals_message": " ".join(analysis.sentences()),
        "recorded_stderr": {name: analysis.recorded_stderr.get(name, math.nan) for name in numbers},
        "sensitivity": {
            keys.get(name, name): {column: float(sizes[i]) for column, sizes in analysis.sensitivity.items()}
            for i, name in enumerate(space.names)
            if analysis.jacobian is not None and not np.isnan(analysis.jacobian[0, i])
        },
    }
