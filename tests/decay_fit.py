"""A small nonlinear fit, and the ends of its intervals by another method."""

import math

import numpy as np
from scipy.optimize import minimize

import mpiopt

TIMES = np.linspace(0, 4, 12)
SIGMA = 0.1
NOISE = SIGMA * np.random.default_rng(3).standard_normal(len(TIMES))
BOUNDS = {"height": (0, 10), "rate": (0, 5), "floor": (-1, 1)}
RISE = 3.841459


def curve(p, times=TIMES):
    return p["height"] * np.exp(-p["rate"] * times) + p["floor"]


def late(p):
    return float(curve(p, 6.0))


def decay(p):
    mpiopt.current_trial().record(late=late(p))
    return curve(p)


OBSERVED = curve({"height": 2, "rate": 0.8, "floor": 0.1}) + NOISE


def chi_square(p):
    return float(np.square((curve(p) - OBSERVED) / SIGMA).sum())


def fit(fun=decay, bounds=BOUNDS, **arguments):
    defaults = {"observed": OBSERVED, "sigma": SIGMA, "confirmations": 1, "intervals": True}
    return mpiopt.minimize(fun, bounds, **defaults | arguments)


def true_ends(quantity, best, cost=chi_square, rise=RISE, bounds=BOUNDS, limits=()):
    """Return the least and greatest value of a variable or a function under the threshold, by SLSQP."""
    measure = (lambda p: p[quantity]) if isinstance(quantity, str) else quantity

    def of_array(function, sign=1):
        return lambda x: sign * function(dict(zip(best, x, strict=True)))

    below = [("ineq", lambda p: (cost(p) - cost(best)) / rise - 1), *limits]
    constraints = [{"type": kind, "fun": of_array(function, -1)} for kind, function in below]
    box = [bounds.get(name, (-math.inf, math.inf)) for name in best]
    start = np.array(list(best.values())) * 1.001
    found = [
        minimize(of_array(measure, sign), start, bounds=box, constraints=constraints, tol=1e-9)
        for sign in (1, -1)
    ]
    return found[0].fun, -found[1].fun


def assert_close(ends, true, estimate, share=0.02):
    for end, expected in zip(ends, true, strict=True):
        assert end == expected or abs(end - expected) <= share * abs(expected - estimate), (ends, true)
