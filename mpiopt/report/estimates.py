"""A fit's variables and forecasts with their errors and intervals, as the terminal and the page word them."""

import math

import numpy as np

from mpiopt.box.variables import Axis
from mpiopt.results.digits import to_precision, variable_text, with_error, with_factor
from mpiopt.results.intervals import Interval, State
from mpiopt.results.notices import listed
from mpiopt.results.outcome import Recorded
from mpiopt.results.recorded import recorded_text
from mpiopt.results.result import Summary

MOST_NAMED = 8


def estimate_text(axis: Axis, x: float, error: float, interval: Interval | None = None) -> str:
    """Write a variable with its standard error, which on a log scale is a factor."""
    if math.isinf(error):
        return f"{variable_text(axis, x, 3)} (undetermined)"
    if math.isnan(error):
        if interval and 0 < (distance := _least_distance(interval)) < math.inf:
            return to_precision(axis.value(x), distance)
        return f"{label:.10g}" if isinstance(label := axis.label(float(x)), float) else str(label)
    return (with_factor if axis.kind == "log" else with_error)(axis.value(x), error)


def forecast_text(value: Recorded, error: float) -> str:
    """Write a recorded output with its linear error, if it has one."""
    if value is None or isinstance(value, str) or not error > 0:
        return recorded_text(value)
    return f"{value:.3g} (undetermined)" if math.isinf(error) else with_error(value, error)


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


def level_text(confidence: float) -> str:
    """Write a confidence level, such as 95%."""
    return f"{100 * confidence:.6g}%"


def sensitivity_sentences(summary: Summary) -> list[str]:
    """Name the column that each variable moves most, with its share of the information on that variable."""
    analysis, names = summary.analysis, summary.history.names
    if len(columns := list(analysis.shares)) < 2:
        return []
    every = np.array(list(analysis.shares.values())).T
    moving = np.flatnonzero(np.isfinite(every[:, 0])).tolist()
    leading: dict[str, list[str]] = {}
    for index in moving[:MOST_NAMED]:
        shares = every[index]
        leading.setdefault(columns[shares.argmax()], []).append(f"{names[index]} ({shares.max():.0%})")
    parts = [f"{listed(variables, MOST_NAMED)} by {column}" for column, variables in leading.items()]
    more = "; --json has the rest" * (len(moving) > MOST_NAMED)
    return [f"Measured best: {'; '.join(parts)}{more}."] if parts else []


def _least_distance(interval: Interval) -> float:
    distances = (abs(end - interval.estimate) for end in interval.limits)
    return min((distance for distance in distances if distance > 0), default=0.0)
