"""The outputs that an objective records beside its value, as columns and as text."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from mpiopt.results.outcome import Outcome, Recorded

Column = NDArray[np.float64] | list[str]


def recorded_columns(outcomes: Mapping[int, Outcome], length: int) -> dict[str, Column]:
    """Return a column for each name, given outcomes by row. One text in a column makes all of it text."""
    cells: dict[str, list[Recorded]] = {}
    for row, outcome in outcomes.items():
        for name, value in outcome.recorded.items():
            if name not in cells:
                cells[name] = [None] * length
            cells[name][row] = value
    return {name: _column(values) for name, values in cells.items()}


def recorded_text(value: Recorded) -> str:
    """Show an output to a reader."""
    return "no value" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def _column(values: list[Recorded]) -> Column:
    if any(isinstance(value, str) for value in values):
        return ["" if value is None else str(value) for value in values]
    return np.array([math.nan if value is None else value for value in values], dtype=float)
