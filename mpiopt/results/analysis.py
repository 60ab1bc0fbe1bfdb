"""The part of a fit's summary that goes beyond its standard errors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpiopt.box.space import Space
from mpiopt.results.curves import BestModel
from mpiopt.results.intervals import Interval, State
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
    def level(self) -> str:
        """The confidence as text, such as 95%."""
        return f"{100 * self.confidence:.6g}%"

    @property
    def ends_left(self) -> int:
        """The number of the intervals' ends that are unfinished."""
        ends = (end for interval in self.intervals.values() for end in interval.ends.values())
        return sum(end.state is State.UNFINISHED for end in ends)

    @property
    def progress(self) -> str:
        """Name the phase, and say how far it has come. Empty if nothing follows the search."""
        ends = 2 * len(self.intervals)
        return phase_text(self.running, ends - self.ends_left, ends)

    def shares_by_variable(self) -> dict[int, Array]:
        """Return the columns' shares by the position of each variable that has any, if there are several."""
        if len(self.shares) < 2:
            return {}
        every = np.array(list(self.shares.values())).T
        return {index: shares for index, shares in enumerate(every) if np.isfinite(shares[0])}

    def sentences(self) -> list[str]:
        """Say which intervals are unknown and why, and which leave out a point that fits."""
        sentences = [*self._failed(), self._set_by_bounds(), self._uncovered(), self.missing]
        return list(filter(None, sentences))

    def _failed(self) -> list[str]:
        failed: dict[tuple[str, str], list[str]] = {}
        for name, interval in self.intervals.items():
            ends = interval.ends
            for reason in dict.fromkeys(end.reason for end in ends.values() if end.state is State.FAILED):
                sides = [side for side, end in ends.items() if end.reason == reason]
                which = f"the {sides[0]} end" if len(sides) == 1 else "the ends"
                failed.setdefault((which, reason), []).append(name)
        return [
            f"Could not find {which} of {listed(names)}: {reason}."
            for (which, reason), names in failed.items()
        ]

    def _set_by_bounds(self) -> str:
        variables = {
            f"the {side} end of {name}": bounded
            for name, interval in self.intervals.items()
            for side, bounded in interval.set_by_bounds.items()
        }
        ends, bounded = listed(list(variables)), listed(list(variables.values()))
        return f"The bounds of {bounded} help to set {ends}: wider ones would widen it." if ends else ""

    def _uncovered(self) -> str:
        places = [
            f"{name} = {interval.uncovered:.4g}"
            for name, interval in self.intervals.items()
            if interval.uncovered is not None
        ]
        text = "Another minimum lies under the threshold, and the intervals do not cover it"
        return f"{text}: {listed(places)}." if places else ""


def phase_text(running: bool, done: int, ends: int) -> str:
    """Name the phase of a run in which so many of its intervals' ends are done."""
    if not ends:
        return "predictions" if running else ""
    return f"intervals, {done}/{ends} ends" if running else "search, before the intervals"


def analysis_fields(analysis: Analysis, recorded: Any, space: Space) -> dict[str, Any]:
    """Return the fields of a result, but for `jacobian`. Unnamed variables go by their positions."""
    keys = dict(zip(space.names, space.identify(range(len(space.names))), strict=True))
    outputs = recorded if isinstance(recorded, Mapping) else {}  # a front has a list of them
    numbers = [name for name, value in outputs.items() if not isinstance(value, str)]
    return {
        "intervals": {keys.get(name, name): interval.limits for name, interval in analysis.intervals.items()},
        "intervals_message": " ".join(analysis.sentences()),
        "recorded_stderr": {name: analysis.recorded_stderr.get(name, math.nan) for name in numbers},
        "sensitivity": {
            keys[name]: {column: float(sizes[i]) for column, sizes in analysis.sensitivity.items()}
            for i, name in enumerate(space.names)
            if analysis.jacobian is not None and not np.isnan(analysis.jacobian[0, i])
        },
    }
