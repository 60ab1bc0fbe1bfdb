"""The variables and recorded outputs with their errors and intervals, for the terminal, page and tables."""

import math
from typing import NamedTuple

from mpiopt.box.variables import Axis, Label
from mpiopt.results.digits import to_precision, variable_text, with_error, with_factor
from mpiopt.results.intervals import Interval, State
from mpiopt.results.outcome import Recorded
from mpiopt.results.recorded import recorded_text
from mpiopt.results.result import Summary


class Estimate(NamedTuple):
    """A variable or a recorded output at the best point. `text` is its value with any error."""

    name: str
    value: Label
    error: float
    text: str
    interval: Interval | None
    unit: str = ""


def variable_estimates(summary: Summary) -> list[Estimate]:
    """Return the variables at the best point."""
    estimates = []
    for index, (axis, x) in enumerate(zip(summary.history._axes, summary.best[0][0], strict=True)):
        error = float(summary.uncertainty.stderr[index]) if summary.uncertainty else math.nan
        interval = summary.analysis.intervals.get(axis.name)
        text = _variable_text(axis, x, error, interval)
        estimates.append(Estimate(axis.name, axis.label(float(x)), error, text, interval, axis.unit))
    return estimates


def output_estimate(summary: Summary, name: str, value: Recorded) -> Estimate:
    """Return a recorded output. If a variable has the same name, the interval is the variable's."""
    error = summary.analysis.recorded_stderr.get(name, math.nan)
    interval = None if name in summary.history.names else summary.analysis.intervals.get(name)
    return Estimate(name, value, error, _output_text(value, error), interval)


def interval_text(interval: Interval) -> str:
    """Write an interval with as many digits as its width warrants, or say why there is none."""
    (low, high), distance = interval.limits, _least_distance(interval)
    if math.isnan(low):
        return "not found" if State.FAILED in (interval.lower.state, interval.upper.state) else "unfinished"
    # Both ends have the same last digit, unless one is much farther away.
    lower, upper = (to_precision(end, max(distance, abs(end - interval.estimate) / 3)) for end in (low, high))
    if math.isinf(low):
        text = "open at both ends" if math.isinf(high) else f"up to {upper}, open below"
    else:
        text = f"from {lower}, open above" if math.isinf(high) else f"{lower} to {upper}"
    return text if interval.uncovered is None else f"{text}; {interval.uncovered:.4g} fits too"


def _variable_text(axis: Axis, x: float, error: float, interval: Interval | None) -> str:
    """Write a variable with its standard error, which on a log scale is a factor."""
    if math.isinf(error):
        return f"{variable_text(axis, x, 3)} (undetermined)"
    if math.isnan(error):
        if interval and 0 < (distance := _least_distance(interval)) < math.inf:
            return to_precision(axis.value(x), distance)
        return f"{label:.10g}" if isinstance(label := axis.label(float(x)), float) else str(label)
    return (with_factor if axis.kind == "log" else with_error)(axis.value(x), error)


def _output_text(value: Recorded, error: float) -> str:
    """Write a recorded output with its linear error, if it has one."""
    if value is None or isinstance(value, str) or not error > 0:
        return recorded_text(value)
    return f"{value:.3g} (undetermined)" if math.isinf(error) else with_error(value, error)


def _least_distance(interval: Interval) -> float:
    distances = (abs(end - interval.estimate) for end in interval.limits)
    return min((distance for distance in distances if distance > 0), default=0.0)
