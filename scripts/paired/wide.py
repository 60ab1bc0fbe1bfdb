"""Fits and plain objectives in boxes that are up to 1e8 times too wide, with several kinds of first guess."""

import numpy as np

import mpiopt
from paired.case import decades, plain
from paired.problems import CURVES, random_fits


def _functions(box):
    """Yield plain objectives as `random_fits` does its fits. Each variable has a unit of its own."""
    shapes = [
        lambda z: z @ z,
        lambda z: (np.arange(1, len(z) + 1) ** 2) @ np.cumsum(z) ** 2,
        lambda z: np.sum(100 * (z[1:] + 1 - (z[:-1] + 1) ** 2) ** 2 + z[:-1] ** 2),
        lambda z: np.sum(np.logaddexp(z, -2 * z - np.log(2)) - np.log(1.5)),
        lambda z: np.log1p(z @ z),
        lambda z: np.sum(z**2 + 1 - np.cos(5 * z)),
    ]
    for number, shape in enumerate(shapes * 2):
        rng, n = np.random.default_rng([box, number]), 2 + 2 * (number >= len(shapes))
        units, least = 10 ** rng.uniform(-3, 3, n), rng.choice([0, 1, -20])
        best = units * rng.uniform(0.5, 3, n)
        lows = -5 * units * (rng.random() < 0.5)

        def function(x, shape=shape, best=best, units=units, least=least):
            return shape((x - best) / units) + least

        yield function, np.c_[lows, 5 * units].tolist(), least, best


def _fits(box):
    """Yield the generated fits. In the second half each variable has a unit of its own."""
    for number, (residuals, bounds, least, best) in enumerate(random_fits(box)):
        units = 10 ** (
            np.random.default_rng([box, number]).uniform(-3, 3, len(best)) * (number >= len(CURVES))
        )
        yield lambda x, f=residuals, units=units: f(x / units), np.c_[units] * bounds, least, best * units


def wide(fits, kind, box):
    """Yield the cases of one of the `KINDS`."""
    for number, (function, bounds, least, best) in enumerate((_fits if fits else _functions)(box)):
        rng, n = np.random.default_rng([box, number, 1]), len(best)
        guess, factors = best * rng.uniform(0.5, 1.6, n), np.full(n, 10 ** rng.uniform(3, 8))
        if kind == "some":
            factors = np.where(np.arange(n) % 2, 1, 10 ** rng.uniform(3, 8, n))
        low, high = np.transpose(bounds)
        if kind == "same":  # one round number bounds every variable
            factors = 10 ** np.ceil(np.log10(high.max()) + rng.uniform(0, 4)) / high
        if not kind.startswith("tight"):
            low, high = np.where(factors > 1, np.minimum(low, 0) * factors, low), high * factors
        guess = {
            "tight-guess": guess,
            "guess": guess,
            "log-guess": guess,
            "zero": np.zeros(n),
            "far": guess * 10 ** rng.choice([-3, -2, 2, 3], n).astype(float),
        }.get(kind)
        bounds = list(zip(low, high, strict=True))
        if kind.startswith("log"):
            bounds = [
                mpiopt.Real(x * 10 ** -rng.uniform(6, 12), x * 10 ** rng.uniform(6, 12), True) for x in best
            ]
        keywords = {"residuals": True} if fits else {}
        if guess is not None:
            keywords["x0"] = guess if kind.startswith("log") else np.clip(guess, low, high)
        scale = least if fits else 1
        yield plain(function, bounds, least, scale, (10, 20, 50, 100), decades(2, -4), **keywords)


KINDS = ("tight-guess", "guess", "far", "zero", "tight", "none", "some", "same", "log-guess", "log")
