"""Measure `auto` on problems with equalities, and put the figures into docs/evidence/equalities.md.

python scripts/equalities.py [PART ...]

The part `cec` needs pygmo.
"""

import contextlib
import math
import warnings
from dataclasses import dataclass
from math import sin, sqrt
from statistics import fmean, geometric_mean
from typing import Any

import numpy as np
from doc_tables import measure_page
from scipy.optimize import LinearConstraint, minimize
from simulated_clock import mean_time

import mpiopt
from mpiopt.bench.table import table
from mpiopt.job.problem import make_task

PER_VARIABLE = 200
GAP = 1e-4
TOLERANCE = 1e-6


@dataclass(frozen=True)
class Case:
    """`equalities` is a function, or a matrix with its totals. The inequalities hold at zero and below."""

    fun: Any
    bounds: list
    equalities: Any
    minimum: float
    inequalities: Any = lambda x: []

    @property
    def target(self):
        return self.minimum + GAP * max(abs(self.minimum), 1.0)

    @property
    def budget(self):
        return PER_VARIABLE * len(self.bounds)

    def misses(self, x):
        if callable(self.equalities):
            return np.ravel(self.equalities(x))
        return np.ravel(np.dot(self.equalities[0], x) - self.equalities[1])

    def problem(self):
        centre = np.mean(self.bounds, axis=1)
        equalities = self.equalities
        if not callable(equalities):
            equalities = LinearConstraint(equalities[0], equalities[1], equalities[1])
        return {
            "fun": lambda x: (self.fun(x), self.inequalities(x)),
            "bounds": self.bounds,
            "constraints": len(self.inequalities(centre)),
            "equalities": equalities,
        }


_ENERGIES = np.array([-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.1, -10.708, -26.662, -22.179])
_ATOMS = [[1, 2, 2, 0, 0, 1, 0, 0, 0, 1], [0, 0, 0, 1, 2, 1, 1, 0, 0, 0], [0, 0, 1, 0, 0, 0, 1, 1, 2, 1]]


def _free_energy(x):
    return x @ (_ENERGIES + np.log(x / x.sum()))


def _hs62(x):
    a, b, c = x
    return -32.174 * (
        255 * math.log((a + b + c + 0.03) / (0.09 * a + b + c + 0.03))
        + 280 * math.log((b + c + 0.03) / (0.07 * b + c + 0.03))
        + 290 * math.log((c + 0.03) / (0.13 * c + 0.03))
    )


def _rastrigin(x):
    return float(np.sum((x - 1) ** 2 + 2 - 2 * np.cos(2 * np.pi * (x - 1))))


def _sparse(count):
    """The distance to a mixture, two thirds of whose fractions are held at zero by their bounds."""
    aim = np.where(np.arange(count) % 3 == 0, 1 / len(range(0, count, 3)), -0.05)
    weights = 1 + np.arange(count)
    least = float(weights @ np.minimum(aim, 0) ** 2)
    return Case(lambda x: weights @ (x - aim) ** 2, [(0, 1)] * count, (np.ones(count), 1), least)


# The numbers are those of Hock and Schittkowski, Test Examples for Nonlinear Programming Codes (1981). Where
# they have no bounds, the box is ours.
NONLINEAR = {
    "HS 6": Case(lambda x: (1 - x[0]) ** 2, [(-4, 3), (-5, 4)], lambda x: 10 * (x[1] - x[0] ** 2), 0),
    "HS 7": Case(
        lambda x: math.log(1 + x[0] ** 2) - x[1],
        [(-3, 5), (-5, 4)],
        lambda x: (1 + x[0] ** 2) ** 2 + x[1] ** 2 - 4,
        -sqrt(3),
    ),
    "HS 27": Case(
        lambda x: 0.01 * (x[0] - 1) ** 2 + (x[1] - x[0] ** 2) ** 2,
        [(-4, 5)] * 3,
        lambda x: x[0] + x[2] ** 2 + 1,
        0.04,
    ),
    "HS 39": Case(
        lambda x: -x[0],
        [(-3, 4)] * 4,
        lambda x: (x[1] - x[0] ** 3 - x[2] ** 2, x[0] ** 2 - x[1] - x[3] ** 2),
        -1,
    ),
    "HS 40": Case(
        lambda x: -x.prod(),
        [(-2, 3)] * 4,
        lambda x: (x[0] ** 3 + x[1] ** 2 - 1, x[0] ** 2 * x[3] - x[2], x[3] ** 2 - x[1]),
        -0.25,
    ),
    "HS 56": Case(
        lambda x: -x[:3].prod(),
        [(0, 5)] * 3 + [(0, 2)] * 4,
        lambda x: (*(x[:3] - 4.2 * np.sin(x[3:6]) ** 2), x[0] + 2 * x[1] + 2 * x[2] - 7.2 * sin(x[6]) ** 2),
        -3.456,
    ),
    "HS 60": Case(
        lambda x: (x[0] - 1) ** 2 + (x[0] - x[1]) ** 2 + (x[1] - x[2]) ** 4,
        [(-10, 10)] * 3,
        lambda x: x[0] * (1 + x[1] ** 2) + x[2] ** 4 - 4 - 3 * sqrt(2),
        0.0325682,
    ),
    "HS 61": Case(
        lambda x: x @ ([4, 2, 2] * x + [-33, 16, -24]),
        [(-10, 10)] * 3,
        lambda x: (3 * x[0] - 2 * x[1] ** 2 - 7, 4 * x[0] - x[2] ** 2 - 11),
        -143.646142,
    ),
    "HS 71": Case(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        [(1, 5)] * 4,
        lambda x: x @ x - 40,
        17.0140173,
        lambda x: [25 - x.prod()],
    ),
    "HS 77": Case(
        lambda x: (x[0] - 1) ** 2 + (x[0] - x[1]) ** 2 + (x[2] - 1) ** 2 + (x[3] - 1) ** 4 + (x[4] - 1) ** 6,
        [(-4, 5)] * 5,
        lambda x: (
            x[0] ** 2 * x[3] + sin(x[3] - x[4]) - 2 * sqrt(2),
            x[1] + x[2] ** 4 * x[3] ** 2 - 8 - sqrt(2),
        ),
        0.24150513,
    ),
    "HS 79": Case(
        lambda x: (x[0] - 1) ** 2 + np.sum(np.diff(x) ** [2, 2, 4, 4]),
        [(-5, 5)] * 5,
        lambda x: (
            x[0] + x[1] ** 2 + x[2] ** 3 - 2 - 3 * sqrt(2),
            x[1] - x[2] ** 2 + x[3] + 2 - 2 * sqrt(2),
            x[0] * x[4] - 2,
        ),
        0.0787768,
    ),
    "HS 111": Case(
        lambda x: _free_energy(np.exp(x)),
        [(-10, 2)] * 10,
        lambda x: _ATOMS @ np.exp(x) - [2, 1, 1],
        -47.76109,
    ),
    "Rosenbrock on a sphere": Case(
        lambda x: np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2),
        [(-2, 3)] * 8,
        lambda x: x @ x - 8,
        0,
    ),
    "Rastrigin on a sphere": Case(_rastrigin, [(-4, 3)] * 4, lambda x: x @ x - 4, 0),
}
LINEAR = {
    "HS 48": Case(
        lambda x: (x[0] - 1) ** 2 + (x[1] - x[2]) ** 2 + (x[3] - x[4]) ** 2,
        [(-8, 5)] * 5,
        ([[1, 1, 1, 1, 1], [0, 0, 1, -2, -2]], [5, -3]),
        0,
    ),
    "HS 62": Case(_hs62, [(0, 1)] * 3, ([1, 1, 1], 1), -26272.514),
    "HS 112": Case(_free_energy, [(1e-6, 10)] * 10, (_ATOMS, [2, 1, 1]), -47.76109),
    "Cheapest blend": Case(
        lambda x: x @ [3, 1, 4, 1.5, 5, 9, 2, 6],
        [(0, 0.3)] * 8,
        ([[1] * 8, [30, 5, 35, 10, 40, 60, 20, 45]], [1, 25]),
        2.7,
    ),
    "Sparse mixture of 9": _sparse(9),
    "Sparse mixture of 24": _sparse(24),
    "Rastrigin on a plane": Case(_rastrigin, [(-4, 3)] * 4, ([1, 2, 3, 4], 10), 0),
}


class _Done(Exception):
    pass


def _mpiopt(case):
    result = mpiopt.minimize(**case.problem(), target=case.target, max_evals=case.budget, progress=False)
    return result.nfev if result.status is mpiopt.Status.TARGET else None


def _slsqp(case):
    """SciPy's SLSQP on the unit cube, from the centre and then from random points. A point counts once."""
    (low, high), seen, rng = np.transpose(case.bounds), set(), np.random.default_rng(1)

    def fun(u):
        x = low + u * (high - low)
        seen.add(x.tobytes())
        feasible = np.abs(case.misses(x)).max() <= TOLERANCE and max([0, *case.inequalities(x)]) <= 1e-9
        if len(seen) > case.budget or (feasible and case.fun(x) <= case.target):
            raise _Done
        return case.fun(x) / max(abs(case.minimum), 1.0)

    rules = [
        {"type": "eq", "fun": lambda u: case.misses(low + u * (high - low))},
        {"type": "ineq", "fun": lambda u: -np.array([-1.0, *case.inequalities(low + u * (high - low))])},
    ]
    start = np.full(len(low), 0.5)
    with contextlib.suppress(_Done), warnings.catch_warnings(action="ignore"):
        while True:
            minimize(fun, start, method="SLSQP", bounds=[(0, 1)] * len(low), constraints=rules, tol=1e-8)
            start = rng.random(len(low))
    return len(seen) if len(seen) <= case.budget else None


def _evaluations(cases):
    rows = [[name, len(case.bounds), _mpiopt(case), _slsqp(case)] for name, case in cases.items()]
    both = [row for row in rows if all(row)]
    means = [round(geometric_mean(row[column] for row in both)) for column in (2, 3)]
    rows.append(["Geometric mean, where both arrive", "", *means])
    cells = [["never" if cell is None else str(cell) for cell in row] for row in rows]
    return table(["Problem", "N", "`auto`", "SLSQP"], cells)


def nonlinear():
    return _evaluations(NONLINEAR)


def linear():
    return _evaluations(LINEAR)


def workers():
    def goal(case):
        return lambda trial: trial.outcome.feasible and trial.outcome.value <= case.target

    cases = [(make_task(mpiopt.Problem(**it.problem())), goal(it)) for it in NONLINEAR.values()]
    times = [geometric_mean(mean_time([it], "auto", count) for it in cases) for count in (1, 4, 23)]
    return table(["Workers", "1", "4", "23"], [["Time, in evaluations", *(f"{it:.1f}" for it in times)]])


def cec():
    import pygmo

    gaps, budgets, scores = np.logspace(2, -4, 31), (10, 20, 50, 200), []
    for number in (3, 5, 11, 13, 14, 15, 17, 21, 23):
        problem = pygmo.problem(source := pygmo.cec2006(number))
        count, n, best = problem.get_nec(), problem.get_nx(), problem.fitness(source.best_known())[0]
        scale = max(abs(best), 0.01)
        history = mpiopt.minimize(
            lambda x, problem=problem, count=count: (
                (f := problem.fitness(x))[0],
                f[1 + count :],
                f[1 : 1 + count],
            ),
            np.transpose(problem.get_bounds()),
            constraints=problem.get_nic(),
            equalities=count,
            equality_tolerance=1e-4,
            target=best + gaps[-1] * scale,
            max_evals=PER_VARIABLE * n,
            progress=False,
        ).history
        found = np.where(history.feasible, (history.fun - best) / scale, math.inf)
        scores.append([np.mean(found[: each * n].min() <= gaps) for each in budgets])
    means = [f"{fmean(column):.3f}" for column in zip(*scores, strict=True)]
    return table(["Evaluations", *(f"{each} N" for each in budgets)], [["Score", *means]])


if __name__ == "__main__":
    measure_page("evidence/equalities.md", [cec, nonlinear, linear, workers], __doc__)
