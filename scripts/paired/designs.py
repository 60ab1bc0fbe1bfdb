"""Generated designs: integers that meet constraints, and constraints that meet a region that fails."""

import math

import numpy as np
from scipy.optimize import minimize

import mpiopt
from paired.case import decades, plain


def _bowl(rng, n):
    """Return a tilted bowl on the unit cube, which is convex but no quadratic, and its lowest point."""
    centre, turn = rng.uniform(0.2, 0.8, n), np.linalg.qr(rng.standard_normal((n, n)))[0]
    rows = turn * np.logspace(0, 1, n)[:, None]
    return lambda u: float(np.sum(np.cosh(0.5 * rows @ (u - centre)) - 1)), centre


def _ball(rng, centre):
    """Return a constraint that holds in a ball, which lies just beside a point."""
    way = rng.standard_normal(len(centre))
    middle = centre + 0.45 * way / math.hypot(*way)
    return lambda u: float((u - middle) @ (u - middle)) - 0.35**2


def _least(function, limit, start):
    rules = [{"type": "ineq", "fun": lambda u: -limit(u)}]
    found = minimize(function, start, bounds=[(0, 1)] * len(start), constraints=rules, tol=1e-13)
    return (found.fun if limit(found.x) < 1e-9 else math.inf), found.x


def fragile(box):
    """Yield bowls with a constraint, which fail beyond a plane that passes near the minimum."""
    for number in range(12):
        rng, n = np.random.default_rng([box, number]), 2 + number % 3
        bowl, centre = _bowl(rng, n)
        least, best = _least(bowl, limit := _ball(rng, centre), centre)
        normal = 0.5 - best + 0.1 * rng.standard_normal(n)

        def fails(u, bowl=bowl, best=best, normal=normal / math.hypot(*normal)):  # noqa: B008
            return math.nan if (u - best) @ normal > 0.08 else bowl(u)

        function, constraints = fails, [limit]
        if number % 2:
            function, constraints = lambda u, fails=fails, limit=limit: (fails(u), limit(u)), 1
        yield plain(function, [(0, 1)] * n, least, 1, (10, 20, 50), decades(0, -5), constraints=constraints)


def logarithms(box):
    """Yield sums that fail on the lower bounds, with a minimum close to those."""
    for number in range(12):
        best = 10 ** np.random.default_rng([box, number]).uniform(-3, -0.5, n := 2 + number % 3)

        def function(x, best=best):
            return np.sum(x - best - best * np.log(x / best))

        yield plain(function, [(0, 1)] * n, 0, 1, (10, 20, 50), decades(0, -7))


def _least_on_levels(bowl, limit, tops, start):
    """Return the least value where the first two coordinates are multiples of 1 / tops."""

    def held(*levels):
        first = np.divide(levels, tops[: len(levels)])
        return _least(lambda u: bowl(np.r_[first, u]), lambda u: limit(np.r_[first, u]), start[len(levels) :])

    # For each level of the first the problem is convex, so the second lies beside its real optimum.
    least = math.inf
    for level in range(tops[0] + 1):
        value, relaxed = held(level)
        if value < least:
            ends = math.floor(relaxed[0] * tops[1]), math.ceil(relaxed[0] * tops[1])
            least = min(least, *(held(level, end)[0] for end in ends))
    return least


def integers(box):
    """Yield bowls in two integers and one to three reals. Every other one has a constraint."""
    for number in range(12):
        rng, n = np.random.default_rng([box, number]), 3 + number % 3
        (bowl, centre), tops = _bowl(rng, n), np.array([rng.integers(3, 9), rng.integers(10, 200)])
        limit = _ball(rng, centre) if number % 2 else lambda u: -1.0

        def outputs(x, bowl=bowl, limit=limit, tops=tops, count=number % 2):
            u = np.r_[x[:2] / tops, x[2:]]
            return (bowl(u), limit(u)) if count else bowl(u)

        bounds = [*(mpiopt.Integer(0, int(top)) for top in tops), *[(0, 1)] * (n - 2)]
        least = _least_on_levels(bowl, limit, tops, centre)
        yield plain(outputs, bounds, least, 1, (10, 20, 50), decades(0, -5), constraints=number % 2)
