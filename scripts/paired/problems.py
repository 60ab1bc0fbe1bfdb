"""Designs with constraints and integers, awkward functions, and generated fits."""

import math
from dataclasses import dataclass
from math import cos, exp, pi, sin
from typing import Any

import numpy as np
from scipy.optimize import least_squares

import mpiopt


@dataclass(frozen=True)
class Design:
    """A problem with its best known value, and the relative gap to reach within a budget."""

    function: Any
    bounds: Any
    constraints: list
    minimum: float
    gap: float = 1e-4
    budget: int = 1000

    def solve(self, *, one_call=False, **settings):
        function, constraints = self.function, self.constraints
        if one_call:
            function = lambda x: (self.function(x), *(g(x) for g in self.constraints))  # noqa: E731
            constraints = len(constraints)
        target = self.minimum + self.gap * (abs(self.minimum) or 1)
        return mpiopt.minimize(
            function, self.bounds, constraints=constraints, target=target, max_evals=self.budget, **settings
        )


def _strongin(x):
    near = 1.5 * x[0] ** 2 * exp(1 - x[0] ** 2 - 20.25 * (x[0] - x[1]) ** 2)
    a, b = (0.5 * (x[0] - 1)) ** 4, (x[1] - 1) ** 4
    return -near - a * b * exp(2 - a - b)


def _vessel(x):
    shell, head, radius, length = x["shell"] / 16, x["head"] / 16, x["radius"], x["length"]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return material + shell**2 * (3.1661 * length + 19.84 * radius)


def _three_bowls(x):
    """Each choice has its own best point, and the best choice is the worst at the others' points."""
    floor, u, v, count = {"a": (2, 1, 1, 5), "b": (1, 2, -1, 12), "c": (0, -3, 2, 17)}[x["kind"]]
    return (
        floor + (x["u"] - u) ** 2 + (x["v"] - v + 0.1 * (x["count"] - count)) ** 2 + abs(x["count"] - count)
    )


CONSTRAINED = {
    "g06": Design(
        lambda x: (x[0] - 10) ** 3 + (x[1] - 20) ** 3,
        [(13, 100), (0, 100)],
        [
            lambda x: 100 - (x[0] - 5) ** 2 - (x[1] - 5) ** 2,
            lambda x: (x[0] - 6) ** 2 + (x[1] - 5) ** 2 - 82.81,
        ],
        -6961.81387558,
    ),
    "g08": Design(
        lambda x: -(sin(2 * pi * x[0]) ** 3) * sin(2 * pi * x[1]) / (x[0] ** 3 * (x[0] + x[1]) or math.nan),
        [(0, 10), (0, 10)],
        [lambda x: x[0] ** 2 - x[1] + 1, lambda x: 1 - x[0] + (x[1] - 4) ** 2],
        -0.0958250414,
    ),
    "Strongin's, in three pieces": Design(
        _strongin,
        [(0, 4), (-1, 3)],
        [
            lambda x: 0.01 * ((x[0] - 2.2) ** 2 + (x[1] - 1.2) ** 2 - 2.25),
            lambda x: 100 * (1 - (x[0] - 2) ** 2 / 1.44 - (0.5 * x[1]) ** 2),
            lambda x: 10 * (x[1] - 1.5 - 1.5 * sin(6.283 * (x[0] - 1.75))),
        ],
        -1.48968,
    ),
    "Pressure vessel": Design(
        _vessel,
        {
            "shell": mpiopt.Integer(1, 99),
            "head": mpiopt.Integer(1, 99),
            "radius": (10, 200),
            "length": (10, 200),
        },
        [
            lambda x: 0.0193 * x["radius"] - x["shell"] / 16,
            lambda x: 0.00954 * x["radius"] - x["head"] / 16,
            lambda x: 1_296_000 - pi * x["radius"] ** 2 * (x["length"] + 4 / 3 * x["radius"]),
        ],
        6059.714,
        budget=5000,
    ),
}
MIXED = {
    "A choice, an integer and two reals": Design(
        _three_bowls,
        {"kind": mpiopt.Choice(["c", "a", "b"]), "count": mpiopt.Integer(1, 20), "u": (-5, 5), "v": (-5, 5)},
        [],
        0.0,
        gap=1e-6,
        budget=4000,
    ),
    "Gear train: four integers": Design(
        lambda x: (1 / 6.931 - x["a"] * x["b"] / (x["c"] * x["d"])) ** 2,
        dict.fromkeys("abcd", mpiopt.Integer(12, 60)),
        [],
        0.0,
        gap=1e-8,
        budget=4000,
    ),
    "A bowl in ten integers to 1,000": Design(
        lambda x: sum((value - 83 * (i + 1)) ** 2 * (i + 1) for i, value in enumerate(x.values())),
        dict.fromkeys("abcdefghij", mpiopt.Integer(0, 1000)),
        [],
        0.0,
        gap=0.0,
        budget=4000,
    ),
}


def awkward_functions(n, box=0):
    """Return functions on [-1, 1]^n by name, each with the error of a point, which is 0 at the minimum."""
    rng = np.random.default_rng(n + 100 * box)
    centre, turn = rng.uniform(-0.6, 0.6, n), np.linalg.qr(rng.standard_normal((n, n)))[0]

    def bowl(x):
        return float((x - centre) @ (x - centre))

    def cut(x):
        height = float((x - centre) @ turn[0])
        return bowl(x) + 0.6 * height if height >= 0 else math.nan

    def corner(x):
        return float(np.sum((x - 3 * centre) ** 2 - (np.clip(3 * centre, -1, 1) - 3 * centre) ** 2))

    exact = {
        "Over 20 decades": lambda x: math.expm1(min(40 * bowl(x), 700)),
        "Narrow valley, condition 1e6": lambda x: float(np.logspace(0, 6, n) @ (turn @ (x - centre)) ** 2),
        "Minimum on the boundary": corner,
        "Kinks": lambda x: float(np.abs(turn @ (x - centre)).sum()),
        "Plateaus": lambda x: float((np.floor(30 * np.abs(turn @ (x - centre))) ** 2).sum()),
        "Minimum at the edge of a NaN region": cut,
        "Ripples": lambda x: bowl(x) + 0.02 * sum(1 - cos(40 * u) for u in turn @ (x - centre)),
    }
    return {name: (function, function) for name, function in exact.items()} | {
        "Offset by 1e9": (lambda x: 1e9 + bowl(x), bowl),
        "Noise of 0.01": (lambda x: bowl(x) + rng.normal(0, 0.01), bowl),
        "30% fail at random": (lambda x: bowl(x) if rng.random() > 0.3 else math.nan, bowl),
    }


_T = np.linspace(0, 10, 40)
CURVES = [
    (lambda b: b[0] * np.exp(-b[1] * _T) + b[2] * np.exp(-b[3] * _T), [5, 2, 3, 0.2]),
    (lambda b: b[0] / (1 + np.exp(b[1] * (b[2] - _T))) + b[3], [10, 1.5, 4, 1]),
    (lambda b: b[0] * np.exp(-b[1] * _T) * np.cos(b[2] * _T + b[3]), [4, 0.3, 2, 1]),
    (lambda b: b[0] * _T ** b[1] / (b[2] ** b[1] + _T ** b[1]), [8, 2, 3]),
    (lambda b: b[0] * (np.exp(-b[1] * _T) - np.exp(-b[2] * _T)), [20, 0.25, 1.5]),
    (lambda b: (b[0] + b[1] * _T) / (1 + b[2] * _T + b[3] * _T**2), [2, 6, 0.3, 0.2]),
    (
        lambda b: sum(b[i] * np.exp(-(((_T - b[i + 1]) / b[i + 2]) ** 2)) for i in (0, 3)),
        [5, 2.5, 1, 3, 6, 1.5],
    ),
    (lambda b: b[0] * b[1] ** 2 / ((_T - b[2]) ** 2 + b[1] ** 2) + b[3] + b[4] * _T, [6, 0.8, 5, 1, 0.2]),
]
"""Models that people fit, each with typical values."""


def random_fits(box):
    """Yield the residuals, bounds, minimum and minimizer of each curve, for new values, noise and bounds."""
    for number, (curve, typical) in enumerate(CURVES * 2):
        rng = np.random.default_rng([box, number])
        truth = typical * rng.uniform(0.7, 1.4, len(typical))
        data = curve(truth) + 0.02 * np.std(curve(truth)) * rng.standard_normal(len(_T))
        bounds = truth * [rng.uniform(0, 0.5, len(truth)), rng.uniform(1.5, 8, len(truth))]

        def residuals(b, curve=curve, data=data):
            return curve(b) - data

        found = least_squares(residuals, truth, bounds=bounds, ftol=1e-14, xtol=1e-14)
        yield residuals, bounds.T.tolist(), 2 * found.cost, found.x
