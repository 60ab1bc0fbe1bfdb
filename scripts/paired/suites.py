"""Samples of the work that `auto` is for. A suite takes the number of a box, and yields its cases."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from comparison.suites import nist_fits

import mpiopt
from mpiopt.problems import problem_class
from paired.basins import many_basins
from paired.case import Case, Scored, decades, plain
from paired.designs import fragile, integers, logarithms
from paired.fields import field_fits
from paired.networks import network_fits
from paired.noisy_levels import close_choices, noisy_levels
from paired.problems import CONSTRAINED, MIXED, awkward_functions, random_fits
from paired.wide import KINDS, wide


def _bbob(instance, dimensions, budgets, box, numbers=range(1, 25)):
    import cocoex

    for n in dimensions:
        for number in numbers:
            f = cocoex.BareProblem("bbob", number, n, instance + 100 * box)
            yield plain(f, [(-5, 5)] * n, f.best_value(), 1, budgets, decades(2, -6))


def _noisy(dimensions, box):
    for number, case in enumerate(_bbob(25, dimensions, (100,), box)):

        def evaluate(x, case=case, rng=np.random.default_rng([box, number])):  # noqa: B008
            value, gap = case.evaluate(x)
            return value + rng.standard_normal(), gap

        yield replace(case, evaluate=evaluate, gaps=decades(2, -2), keywords={"noisy": True})


def _gkls(box, known=0):
    for name, count in (("2-simple", 25), ("2-hard", 25), ("3-simple", 15), ("3-hard", 15)):
        for f in problem_class(f"gkls-{name}", range(201 + count * box, 201 + count * (box + 1))):
            case = plain(f, f.bounds, f.minimum, 1, (25, 50, 100, 250), [1e-2])
            if known:
                earlier = mpiopt.minimize(f, f.bounds, max_evals=known, progress=False).history
                if earlier.fun.min() - f.minimum <= case.gaps[-1]:
                    case = replace(case, evaluate=lambda x: (0.0, 0.0))
                case = replace(case, keywords={"known": list(zip(earlier.x, earlier.fun, strict=True))})
            yield case


def _hard_gkls(box):
    for name in ("3-hard", "4-simple"):
        for f in problem_class(f"gkls-{name}", range(201 + 15 * box, 216 + 15 * box)):
            yield plain(f, f.bounds, f.minimum, 1, (125, 250, 500, 1000), [1e-2])


def _nist(box):
    """Yield each fit's residuals, minimum and minimizer, in a box whose sides are moved in at random."""
    for fit in nist_fits().values():
        code, y, best = compile(fit["model"], fit["name"], "eval"), np.array(fit["y"]), fit["certified_b"]
        known = {"x": np.array(fit["x"]), "exp": np.exp, "sin": np.sin, "cos": np.cos, "pi": np.pi}

        def residuals(b, code=code, y=y, known=known):
            return eval(code, known, {f"b{i}": value for i, value in enumerate(b, 1)}) - y

        shares, middle = np.random.default_rng(box).uniform(0.6, 1.0, (len(best), 2)), np.c_[best]
        yield residuals, (middle + shares * (fit["bounds"] - middle)).tolist(), fit["certified_rss"], best


def _fits(source, box, budgets=(5, 10, 20, 50, 200)):
    for residuals, bounds, least, _ in source(box):
        yield plain(residuals, bounds, least, least, budgets, decades(2, -4), residuals=True)


def _printed(box):
    """NIST's fits, with the model's values cut to four digits. The score goes by the true ones."""
    for fit, case in zip(nist_fits().values(), _fits(_nist, box), strict=True):

        def evaluate(x, case=case, y=np.array(fit["y"])):  # noqa: B008
            residuals, gap = case.evaluate(x)
            return np.array([float(f"{value:.4g}") for value in residuals + y]) - y, gap

        yield replace(case, evaluate=evaluate)


def _as_numbers(source, box):
    for residuals, bounds, least, _ in source(box):
        squares = partial(lambda residuals, b: np.sum(residuals(b) ** 2), residuals)
        yield plain(squares, bounds, least, least, (10, 30, 100, 200, 500), decades(2, -6))


def _curved(box):
    """NIST's fits with an equality that holds at the certified minimum."""
    for residuals, bounds, least, best in _nist(box):

        def outputs(b, residuals=residuals, best=best):
            return residuals(b), b[0] * b[1] / (best[0] * best[1]) - 1

        yield plain(outputs, bounds, least, least, (10, 50), decades(2, -4), residuals=True, equalities=1)


def _cec(numbers, box):
    import pygmo

    for number in numbers:
        problem = pygmo.problem(source := pygmo.cec2006(number))
        minimum, count = problem.fitness(source.best_known())[0], problem.get_nec()
        keywords = {"constraints": problem.get_nic()}
        if count:
            keywords |= {"equalities": count, "equality_tolerance": 1e-4}

        def outputs(x, problem=problem, count=count):
            return np.r_[(found := problem.fitness(x))[0], found[1 + count :], found[1 : 1 + count]]

        bounds, scale = np.transpose(problem.get_bounds()).tolist(), max(abs(minimum), 1e-2)
        yield plain(outputs, bounds, minimum, scale, (5, 10, 20, 50), decades(2, -4), **keywords).turned(box)


def _hock(box):
    from equalities import NONLINEAR

    for case in NONLINEAR.values():
        middle = np.mean(case.bounds, axis=1)
        counts = {"constraints": len(case.inequalities(middle)), "equalities": len(case.misses(middle))}

        def outputs(x, case=case):
            return np.r_[case.fun(x), case.inequalities(x), case.misses(x)]

        scale = max(abs(case.minimum), 1)
        yield plain(
            outputs, case.bounds, case.minimum, scale, (5, 10, 20, 50), decades(1, -4), **counts
        ).turned(box)


def _trajectories(box):
    from fcmaes import astro

    best = {"Cassini1": 4.9307, "Cassini2": 8.383, "Messenger": 8.630, "Rosetta": 1.343, "Sagas": 18.19}
    for name, minimum in best.items():
        problem = getattr(astro, name)()
        bounds = list(zip(problem.bounds.lb, problem.bounds.ub, strict=True))
        yield plain(problem.fun, bounds, minimum, minimum, (10, 30, 100), decades(2, -2)).turned(box)


def _awkward(box):
    def run(n, function, error):
        history = mpiopt.minimize(function, [(-1, 1)] * n, max_evals=150 * n, progress=False).history
        values = np.nan_to_num(history.fun, nan=math.inf)
        errors = [error(history.x[values[: k * n].argmin()]) for k in (30, 75, 150)]
        return np.mean([error <= decades(0, -8) for error in errors])

    for n in (2, 5):
        for pair in awkward_functions(n, box).values():
            yield Scored(partial(run, n, *pair))


def _designs(box):
    for design in (*CONSTRAINED.values(), *MIXED.values()):
        problem = design.function, design.bounds, design.minimum, abs(design.minimum) or 1
        yield plain(*problem, (10, 30, 100), decades(0, -4), constraints=design.constraints).turned(box)


def _minima(box):
    """Here the score is how closely `result.minima` has the bottom of each of four bowls."""
    minima = [(-3.8, -3.3), (-2.8, 3.1), (3.0, 2.0), (3.6, -1.8)]

    def bowls(x):
        offsets = [math.dist(x, minimum) for minimum in minima]
        return min(offset**2 + offset**3 + floor for floor, offset in enumerate(offsets))

    def run(seed):
        bounds = np.random.default_rng([box, seed]).uniform(5, 5.5, (2, 2)) * [-1, 1]
        listed = mpiopt.minimize(bowls, bounds, max_evals=300, progress=False).minima
        errors = [min(math.dist(minimum, found.x) for found in listed) for minimum in minima]
        return np.mean([error <= decades(-1, -5) for error in errors])

    return [Scored(partial(run, seed)) for seed in range(6)]


def _conflicts(box):
    """Here two balls do not meet, and the gap is that of the worst violation to its least, 3."""
    for seed in range(10):
        middle, way = np.random.default_rng([box, seed]).uniform(-1, 1, (2, n := 2 + seed % 2 * 2))

        def evaluate(x, middle=middle, way=2 * way / math.hypot(*way)):  # noqa: B008
            violations = [np.sum((x - middle - sign * way) ** 2) - 1 for sign in (1, -1)]
            return (x.sum(), *violations), max(violations) - 3

        yield Case(evaluate, [(-5, 5)] * n, (30, 100), decades(1, -3), {"constraints": 2})


def _fronts(*arguments):
    from paired.fronts import front_cases  # It needs pymoo.

    return front_cases(*arguments)


SUITES = {
    "small": partial(_bbob, 11, (3, 6), (5, 10, 20, 30)),
    "bbob": partial(_bbob, 21, (2, 5), (50, 100, 200)),
    "long": partial(_bbob, 24, (3, 6), (500, 1000)),
    "valleys": partial(_bbob, 12, (3, 6), (10, 20, 50), numbers=(2, 6, 8, 9, 10, 11, 12, 14)),
    "rugged": partial(_bbob, 13, (3, 5), (300,), numbers=(7, 13, 15, 16, 17, 18)),
    "wide": partial(_bbob, 22, (20,), (5, 10, 20, 40)),
    "gkls": _gkls,
    "gkls-long": _hard_gkls,
    "known": partial(_gkls, known=100),
    "nist": partial(_as_numbers, _nist),
    "cec": partial(_cec, (1, 2, 4, 6, 7, 8, 9, 10, 12, 16, 18, 19, 24)),
    "equalities": partial(_cec, (3, 5, 11, 13, 14, 15, 17, 21, 23)),
    "gtop": _trajectories,
    "awkward": _awkward,
    "designs": _designs,
    "fragile": fragile,
    "logarithms": logarithms,
    "integers": integers,
    "hock": _hock,
    "minima": _minima,
    "conflict": _conflicts,
    "noisy": partial(_noisy, (3, 6)),
    "noisy-in-3": partial(_noisy, (3,)),
    "noisy-levels": noisy_levels,
    "noisy-choices": close_choices,
    "fronts": partial(_fronts, (), 1, 300),
    "fronts-on-32": partial(_fronts, (), 32, 300),
    "six-objectives": partial(_fronts, ["DTLZ2 for 6, warped"], 1, 500),
    "six-objectives-on-32": partial(_fronts, ["DTLZ2 for 6, warped"], 32, 500),
    "nist-fits": partial(_fits, _nist),
    "nist-curved": _curved,
    "random-fits": partial(_fits, random_fits),
    "network-fits": partial(_fits, network_fits),
    "basin-fits": partial(_fits, many_basins),
    "field-fits": partial(_fits, field_fits, budgets=(3, 5, 10)),
    "printed-fits": _printed,
    "random-sums": partial(_as_numbers, random_fits),
    "network-sums": partial(_as_numbers, network_fits),
    **{f"scale-fits-{kind}": partial(wide, True, kind) for kind in KINDS},
    **{f"scale-plain-{kind}": partial(wide, False, kind) for kind in KINDS},
}
