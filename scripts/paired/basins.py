"""Fits with many minima, on which a search that stops or drops a descent too soon gives a wrong answer."""

import numpy as np
from scipy.optimize import least_squares

_T = np.linspace(0, 4, 60)


def _peak(middle, width):
    return np.exp(-(((_T - middle) / width) ** 2))


CURVES = [
    (lambda b: b[0] * np.sin(b[1] * _T + b[2]), [(0.5, 3), (1, 20), (-3, 3)]),
    (lambda b: b[0] * np.exp(-b[1] * _T) * np.cos(b[2] * _T) + b[3], [(1, 5), (0.1, 1), (1, 25), (-1, 1)]),
    (lambda b: b[0] * _peak(b[1], b[2]) + b[3], [(1, 5), (0.2, 3.8), (0.05, 0.2), (-1, 1)]),
    (lambda b: b[0] * _peak(b[1], 0.15) - b[2] * _peak(b[3], 0.25), [(1, 3), (0.2, 3.8), (1, 3), (0.2, 3.8)]),
    (lambda b: np.sin(b[0] * _T) + 0.6 * np.cos(b[1] * _T), [(1, 15), (1, 15)]),
    (lambda b: b[0] * np.sin(b[1] * _T + b[2] * _T**2), [(0.5, 3), (1, 8), (0.1, 2)]),
]


def many_basins(box):
    """Yield the residuals, bounds, minimum and minimizer of each curve, for new values, noise and bounds."""
    for number, (curve, ranges) in enumerate(CURVES):
        rng, (low, high) = np.random.default_rng([box, number]), np.transpose(ranges)
        truth = rng.uniform(low, high)
        data = curve(truth) + 0.05 * rng.standard_normal(len(_T))
        margins = rng.uniform(0, 0.1, (2, len(truth))) * (high - low)
        bounds = np.array([low - margins[0], high + margins[1]])

        def residuals(b, curve=curve, data=data):
            return curve(b) - data

        found = least_squares(residuals, truth, bounds=bounds, ftol=1e-14, xtol=1e-14)
        yield residuals, bounds.T.tolist(), 2 * found.cost, found.x
