"""Profile intervals by others: lmfit, MINOS, and a slow walk on SciPy that serves as the reference.

Each takes a function that returns residuals, the bounds, the best fit, and the rise in the sum of squares at
the threshold. It returns the two ends of each variable: infinite if open, and NaN if not found.
"""

import contextlib
import math

import numpy as np
from scipy.optimize import brentq, least_squares


class Counted:
    """A function that counts its calls."""

    def __init__(self, function):
        self.function, self.calls = function, 0

    def __call__(self, x):
        self.calls += 1
        return self.function(np.asarray(x, dtype=float))


def lmfit_ends(residuals, bounds, best, rise):
    """lmfit takes the threshold from an F test, which is Student's for one variable."""
    import lmfit

    parameters = lmfit.Parameters()
    for index, (value, (low, high)) in enumerate(zip(best, bounds, strict=True)):
        parameters.add(f"b{index}", value, min=low, max=high)
    minimizer = lmfit.Minimizer(lambda given: residuals([one.value for one in given.values()]), parameters)
    result = minimizer.leastsq()
    residuals.calls, ends = 0, np.full((len(best), 2), math.nan)
    for index, name in enumerate(parameters):
        with contextlib.suppress(ValueError, lmfit.minimizer.MinimizerException):
            lower, _, upper = lmfit.conf_interval(minimizer, result, [name], sigmas=[0.95])[name]
            ends[index] = lower[1], upper[1]
    return ends


def minos_ends(residuals, bounds, best, rise):
    from iminuit import Minuit

    minuit = Minuit(lambda x: float(np.square(residuals(x)).sum()) / rise, np.array(best))
    minuit.errordef, minuit.limits = 1.0, bounds
    minuit.migrad()
    minuit.hesse()
    residuals.calls, ends = 0, np.full((len(best), 2), math.nan)
    for index, name in enumerate(minuit.parameters):
        with contextlib.suppress(RuntimeError):
            found, value = minuit.minos(name).merrors[name], minuit.values[name]
            ends[index] = (
                -math.inf if found.at_lower_limit else value + found.lower if found.lower_valid else math.nan,
                math.inf if found.at_upper_limit else value + found.upper if found.upper_valid else math.nan,
            )
    return ends


def slow_ends(residuals, bounds, best, rise):
    """Move one variable in short steps, and fit the others again from where they were."""
    bounds, best = np.array(bounds, dtype=float), np.array(best, dtype=float)
    ceiling = float(np.square(residuals(best)).sum()) + rise
    return np.array(
        [
            [_slow_end(residuals, bounds, best, i, side, ceiling, rise) for side in (0, 1)]
            for i in range(len(best))
        ]
    )


def _slow_end(residuals, bounds, best, index, side, ceiling, rise):
    low, high = np.delete(bounds, index, axis=0).T

    def refit(value, start):
        # The variables are counted from -1 of their range, since SciPy's differences are relative.
        def held(others):
            return np.nan_to_num(
                residuals(np.insert(low + (others - 1) * (high - low), index, value)), nan=1e6
            )

        found = least_squares(
            held, start, bounds=(1, 2), diff_step=1e-6, x_scale="jac", ftol=1e-7, max_nfev=60
        )
        return (2 * found.cost - ceiling) / rise, found.x

    value, limit, others = best[index], bounds[index, side], 1 + (np.delete(best, index) - low) / (high - low)
    step, level, width = 1e-4, -1.0, np.ptp(bounds[index]) * (2 * side - 1)
    while value != limit:
        trial = np.clip(value + step * width, *bounds[index])
        above, fitted = refit(trial, others)
        if above - level > 0.4 and step > 1e-9:
            step /= 4
        elif above > 0:
            return brentq(
                lambda at, start=others: refit(at, start)[0], value, trial, xtol=0.01 * abs(step * width)
            )
        else:
            step = min(step * (3.0 if above - level < 0.05 else 1.0), 0.04)
            value, level, others = trial, above, fitted
    return math.copysign(math.inf, width)
