"""Small samples of each kind of work that `auto` is for. Each run gives a score from 0 to 1.

A score is the share of log-spaced gaps to the minimum that a run has reached, averaged over a few budgets.
"""

import heapq
import math
import random
from functools import partial

import numpy as np
from auto_figures import CONSTRAINED, MIXED, awkward_functions
from comparison.suites import SHARES, nist_fits

import mpiopt
from mpiopt.problems import problem_class

WORKERS = 23


def score(errors, budgets, gaps):
    """Return the mean share of the gaps that were reached, from each trial's error. NaN reaches none."""
    least = np.fmin.accumulate(errors)
    return float(np.mean([least[:budget][-1] <= np.asarray(gaps) for budget in budgets]))


def _gaps(highest, lowest):
    return np.logspace(highest, lowest, 5 * (highest - lowest) + 1)


def _serial(function, bounds, minimum, scale, per_variable, gaps, constraints=()):
    budgets, target = [k * len(bounds) for k in per_variable], minimum + scale * gaps[-1]
    history = mpiopt.minimize(
        function, bounds, constraints=constraints, max_evals=budgets[-1], target=target, progress=False
    ).history
    return score(np.where(history.feasible, (history.fun - minimum) / scale, math.nan), budgets, gaps)


def _parallel(function, bounds, minimum, scale, rounds, gaps):
    """Keep the workers busy with evaluations that take 0.5 to 1.5. A round is one result for each worker."""
    budgets = [k * WORKERS for k in rounds]
    optimizer, uniform = mpiopt.Optimizer(bounds, max_evals=10**6), random.Random(0).uniform
    running, errors, now = [], [], 0.0
    while len(errors) < budgets[-1] and not (errors and errors[-1] <= gaps[-1]):
        while len(running) < WORKERS:
            heapq.heappush(running, (now + uniform(0.5, 1.5), optimizer.ask()))
        now, trial = heapq.heappop(running)
        value = function(trial.x)
        optimizer.tell(trial, value)
        errors.append((value - minimum) / scale)
    return score(errors, budgets, gaps)


def _widened(bounds, seed):
    """Return the box with a twentieth or less added to each side, so that a search takes another path."""
    low, high = np.transpose(bounds)
    below, above = np.random.default_rng(seed).uniform(0, 0.05, (2, len(low))) * (high - low)
    return list(zip(low - below, high + above, strict=True))


def _bbob(instances, dimensions, budgets, run=_serial):
    import cocoex

    for instance in instances:
        for n in dimensions:
            for number in range(1, 25):
                f = cocoex.BareProblem("bbob", number, n, instance)
                yield partial(run, f, [(-5, 5)] * n, f.best_value(), 1, budgets, _gaps(2, -6))


def _gkls():
    for name, count in (("2-simple", 25), ("2-hard", 25), ("3-simple", 15), ("3-hard", 15)):
        for f in problem_class(f"gkls-{name}", range(201, 201 + count)):
            yield partial(_serial, f, f.bounds, f.minimum, 1, range(25, 251, 25), [1e-2])


def _nist():
    for name, fit in nist_fits().items():
        task, least = SHARES["nist"].tasks[f"nist/{name}"](), fit["certified_rss"]
        yield partial(_serial, task.function, task.bounds, least, least, (10, 30, 100, 200), _gaps(2, -6))


def _inequalities():
    import pygmo

    for number in (1, 2, 4, 6, 7, 8, 9, 10, 12, 16, 18, 19, 24):
        problem = pygmo.problem(pygmo.cec2006(number))
        minimum = problem.fitness(pygmo.cec2006(number).best_known())[0]
        bounds = list(zip(*problem.get_bounds(), strict=True))
        scale, budgets = max(abs(minimum), 1e-2), (5, 10, 20, 50)
        yield partial(
            _serial, problem.fitness, bounds, minimum, scale, budgets, _gaps(2, -4), problem.get_nic()
        )


def _trajectories():
    from fcmaes import astro

    best = {"Cassini1": 4.9307, "Cassini2": 8.383, "Messenger": 8.630, "Rosetta": 1.343, "Sagas": 18.19}
    for name, minimum in best.items():
        problem = getattr(astro, name)()
        bounds = list(zip(problem.bounds.lb, problem.bounds.ub, strict=True))
        yield partial(_serial, problem.fun, bounds, minimum, minimum, (10, 30, 100), _gaps(2, -2))


def _awkward():
    def run(n, name):
        function, error = awkward_functions(n)[name]
        result = mpiopt.minimize(function, [(-1, 1)] * n, max_evals=150 * n, progress=False)
        values = np.nan_to_num(result.history.fun, nan=math.inf)
        errors = [error(result.history.x[values[: k * n].argmin()]) for k in (30, 75, 150)]
        return float(np.mean([error <= _gaps(0, -8) for error in errors]))

    return [partial(run, n, name) for n in (2, 5) for name in awkward_functions(n)]


def _designs():
    for design in (*CONSTRAINED.values(), *MIXED.values()):
        problem = design.function, design.bounds, design.minimum, abs(design.minimum) or 1
        yield partial(_serial, *problem, (10, 30, 100), _gaps(0, -4), design.constraints)


def _minima():
    """Here the score is how closely `result.minima` has the bottom of each of four bowls."""
    minima = [(-3.8, -3.3), (-2.8, 3.1), (3.0, 2.0), (3.6, -1.8)]

    def bowls(x):
        offsets = [math.dist(x, minimum) for minimum in minima]
        return min(offset**2 + offset**3 + floor for floor, offset in enumerate(offsets))

    def run(seed):
        listed = mpiopt.minimize(bowls, _widened([(-5, 5)] * 2, seed), max_evals=300, progress=False).minima
        errors = [min(math.dist(minimum, found.x) for found in listed) for minimum in minima]
        return float(np.mean([error <= _gaps(-1, -5) for error in errors]))

    return [partial(run, seed) for seed in range(6)]


def _conflicts():
    """Here two balls do not meet, and the score is how close the worst violation comes to its least, 3."""

    def run(n, seed):
        middle, way = np.random.default_rng(seed).uniform(-1, 1, (2, n))
        way *= 2 / np.linalg.norm(way)

        def outputs(x):
            return x.sum(), *(np.sum((x - middle - sign * way) ** 2) - 1 for sign in (1, -1))

        result = mpiopt.minimize(outputs, [(-5, 5)] * n, constraints=2, max_evals=100 * n, progress=False)
        return score(result.history.constraints.max(axis=1) - 3, [30 * n, 100 * n], _gaps(1, -3))

    return [partial(run, n, seed) for n in (2, 4) for seed in range(5)]


SUITES = {
    "small": partial(_bbob, (11,), (3, 6), (5, 10, 20, 30)),
    "bbob": partial(_bbob, (21,), (2, 5), (50, 100, 200)),
    "long": partial(_bbob, (24,), (3, 6), (500, 1000)),
    "wide": partial(_bbob, (22,), (20,), (5, 10, 20, 40)),
    "workers": partial(_bbob, (23,), (3, 8), (5, 10, 20, 30), _parallel),
    "gkls": _gkls,
    "nist": _nist,
    "cec": _inequalities,
    "gtop": _trajectories,
    "awkward": _awkward,
    "designs": _designs,
    "minima": _minima,
    "conflict": _conflicts,
}
"""Each gives its runs, as functions that return a score."""
