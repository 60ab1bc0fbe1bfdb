"""Noisy bowls with one discrete variable, whose level moves the best values of the others."""

import numpy as np

import mpiopt
from paired.case import Case, decades


def noisy_levels(box):
    """Yield smooth and uneven integers, and choices. Gaps are in deviations of the noise."""
    for number in range(12):
        rng = np.random.default_rng([box, number])
        centre, weights, best = rng.uniform(-1, 1, 3), rng.uniform(1, 6, 3), rng.integers(1, 9)
        drift, costs = rng.normal(0, 0.15, 3), 0.05 * (np.arange(9) - best) ** 2
        if number % 3:
            drift, costs = drift / 3, rng.uniform(0.1, 1, 9) * (np.arange(9) != best)

        def evaluate(x, shape=(centre, weights, best, drift, costs), rng=rng):
            (centre, weights, best, drift, costs), (*reals, level) = shape, x.values()
            value = weights @ (reals - centre - drift * (level - best)) ** 2 + costs[level]
            return value + 0.02 * rng.standard_normal(), value / 0.02

        discrete = mpiopt.Choice(list(range(1, 9))) if number % 3 == 2 else mpiopt.Integer(1, 8)
        bounds = dict.fromkeys("abc", (-3, 3)) | {"level": discrete}
        yield Case(evaluate, bounds, (50,), decades(2, -1), {"noisy": True})


def close_choices(box):
    """Yield bowls with five choices, whose best values lie within two deviations of the noise."""
    for number in range(12):
        rng = np.random.default_rng([box, number])
        centre, costs = rng.uniform(-0.5, 0.5), rng.uniform(0, 2, 5)

        def evaluate(x, centre=centre, costs=costs - costs.min(), rng=rng):  # noqa: B008
            value = costs[x["kind"]] + 10 * (x["a"] - centre) ** 2
            return value + rng.standard_normal(), value

        bounds = {"kind": mpiopt.Choice(list(range(5))), "a": (-1, 1)}
        yield Case(evaluate, bounds, (150,), decades(0, -1), {"noisy": True})
