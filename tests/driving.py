"""Run a search by hand in the unit cube, as one worker or several would."""

import math
import random

from mpiopt.results.outcome import Cause, Outcome
from mpiopt.search.methods import create_search
from mpiopt.search.protocol import Domain


def make(method, dimension, **options):
    return create_search(method, options, Domain((1.0,) * dimension))


def ripples(point):
    """A bowl with ripples: its minimum is 1, at 0.3 on every axis."""
    return 1 + sum((u - 0.3) ** 2 + 0.05 * (1 - math.cos(20 * (u - 0.3))) for u in point)


def outcome_of(fun, point, with_gradient=False):
    """Evaluate `fun`, which returns an outcome, a value, or NaN for a failure."""
    value = fun(point)
    if isinstance(value, Outcome):
        return value
    if math.isnan(value):
        return Outcome(cause=Cause.NOT_FINITE)
    if not with_gradient:
        return Outcome(value)
    step = 2.0**-24
    moved = ([*point[:axis], u + step, *point[axis + 1 :]] for axis, u in enumerate(point))
    gradient = ((fun(near) - value) / step for near in moved)
    return Outcome(value, gradient=tuple(g if math.isfinite(g) else 0.0 for g in gradient))


def drive(search, fun, budget, workers=1, seed=0, watch=lambda: None):
    """Return the (point, outcome) pairs in the order told. Pending trials finish in a seeded random order."""
    rng, pending, done = random.Random(seed), [], []
    while len(done) < budget and not search.converged:
        while len(pending) < min(workers, budget - len(done)) and (trial := search.ask()):
            pending.append(trial)
            watch()
        assert pending, "the search has not converged, yet gives no point and waits for none"
        point, ticket = pending.pop(rng.randrange(len(pending)))
        outcome = outcome_of(fun, point, search.needs_gradient)
        search.tell(ticket, outcome)
        watch()
        done.append((tuple(point), outcome))
    for point, ticket in pending:
        search.tell(ticket, outcome_of(fun, point, search.needs_gradient))
    return done


def points(done):
    return [point for point, _ in done]


def best(done):
    """Return the lowest feasible value and its point."""
    return min((outcome.value, point) for point, outcome in done if outcome.feasible)
