"""Which residuals stand out, and whether columns scatter alike."""

import math

import numpy as np

from mpiopt.results.vectors import Vector

FALSE_ALARM = 0.01
"""The chance that normal noise alone gives an outlier, or columns that seem unlike."""
MOST_OUTLIERS = 1 / 3
NOTABLE_RATIO = 1.3
"""Columns whose scatters differ by less than this factor are alike, however sure the difference is."""


def find_outliers(
    residuals: Vector, fitted: float, tests: int, least: float, known: bool
) -> dict[int, float]:
    """Return each outlier's position, and its size in units of the smaller residuals' scatter.

    This is Rosner's generalised test, so several outliers do not hide each other. `fitted` is the freedom
    that the fit took from these residuals, and `tests` counts all of the fit's. The scatter is taken to be
    at least `least`, which with `known` is the sigma that was given.
    """
    from scipy.special import ndtri, stdtrit  # A worker imports this module, and must not load SciPy.

    order = np.argsort(np.abs(residuals), kind="stable")
    sizes, ranks = np.abs(residuals[order]), np.arange(len(order))
    first = min(len(order) - int(MOST_OUTLIERS * len(order)), len(order) - 1)
    dof = np.maximum(ranks - fitted, 1e-9)
    scatter = np.maximum(np.sqrt((np.cumsum(sizes**2) - sizes**2) / dof), least)
    if known:
        scatter[dof < 1] = least
    ratios, share = sizes / np.maximum(scatter, 1e-300), 1 - FALSE_ALARM / (2 * tests)
    suspects = ranks[(ranks >= first) & (ratios > ndtri(share)) & (known | (dof >= 2))]
    if not known:
        suspects = suspects[ratios[suspects] > stdtrit(dof[suspects], share)]
    if not len(suspects):
        return {}
    return {int(entry): float(residuals[entry] / scatter[suspects[0]]) for entry in order[suspects[0] :]}


def are_unlike(deviations: Vector, dof: Vector) -> bool:
    """Tell by Bartlett's test whether standard deviations with these degrees of freedom differ."""
    from scipy.special import chdtri

    if len(dof) < 2 or deviations.max() <= NOTABLE_RATIO * deviations.min():
        return False
    variances = np.maximum(deviations / deviations.max(), 1e-100) ** 2
    statistic = dof.sum() * math.log(np.average(variances, weights=dof)) - dof @ np.log(variances)
    correction = 1 + ((1 / dof).sum() - 1 / dof.sum()) / (3 * (len(dof) - 1))
    return bool(statistic / correction > chdtri(len(dof) - 1, FALSE_ALARM))
