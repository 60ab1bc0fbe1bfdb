"""Telling residuals that follow a pattern from independent noise."""

import math

import numpy as np

PATTERN, PATTERN_IN_DEVIATIONS = 0.6, 3.5
"""A correlation of neighbouring residuals that doubles the true errors, and one that is beyond chance."""


def follows_pattern(residuals: np.ndarray) -> bool:
    """Tell whether the residuals have a high lag-1 autocorrelation."""
    least = max(PATTERN, PATTERN_IN_DEVIATIONS / math.sqrt(len(residuals)))
    return bool(residuals[1:] @ residuals[:-1] > least * (residuals @ residuals))
