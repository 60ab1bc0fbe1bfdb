"""What every search owes the master: each method, and each engine that `auto` has for a kind of problem."""

import math
import random
import sys

import pytest
from driving import best, drive, outcome_of, points, ripples
from engines import ENGINES, make

from mpiopt.results.outcome import Outcome
from mpiopt.search.methods import METHODS

pytestmark = pytest.mark.parametrize("method", [*METHODS, *ENGINES])


def is_auto(method):
    return method == "auto" or method in ENGINES


def without_stop(method, dimension):
    return make(method, dimension) if is_auto(method) else make(method, dimension, eps=0)


def test_one_variable_is_solved_accurately(method):
    _, (x,) = best(drive(make(method, 1), ripples, 200 if method in ENGINES else 1000))
    assert x == pytest.approx(0.3, abs=2e-4)


@pytest.mark.parametrize("workers", [1, 24])
@pytest.mark.slow
def test_two_variables_are_solved_with_no_point_twice(method, workers):
    done = drive(make(method, 2), ripples, 200 if is_auto(method) else 1200, workers)
    assert best(done)[1] == pytest.approx((0.3, 0.3), abs=0.02)
    # A fit may come to a point again, which its caller answers at no cost.
    assert len(set(points(done))) >= len(done) * (0.95 if method == "fit" else 1)
    assert all(0 <= u <= 1 for point in points(done) for u in point)


@pytest.mark.parametrize("dimension", [1, 3])
@pytest.mark.slow
def test_a_thousand_workers_all_get_a_point_at_once_and_stay_busy(method, dimension):
    search = make(method, dimension)
    pending = [search.ask() for _ in range(1000)]
    assert len({tuple(point) for point, _ in pending}) == 1000
    random.Random(1).shuffle(pending)
    for point, ticket in pending[:10]:
        search.tell(ticket, outcome_of(ripples, point, search.needs_gradient))
        assert search.ask() is not None


def test_a_hundred_variables_start_at_once(method):
    search = make(method, 100)
    done = drive(search, lambda x: Outcome(sum(x), gradient=(1.0,) * 100), 30, workers=4)
    assert len(set(points(done))) == 30
    assert {len(point) for point in points(done)} == {100}


def test_looking_changes_nothing(method):
    def fun(x):
        return math.nan if x[0] > 0.8 else ripples(x)

    watched = make(method, 2)

    def look():
        assert not math.isnan(watched.priority())
        watched.minima()

    quiet = drive(make(method, 2), fun, 200, workers=5)
    assert points(drive(watched, fun, 200, workers=5, watch=look)) == points(quiet)


@pytest.mark.parametrize("power", [-900, 18, 900])
@pytest.mark.slow
def test_a_power_of_two_changes_no_point_and_no_priority(method, power):
    if method in ("fit", "equalities"):  # these square their values
        power = max(-20, min(power, 100))

    def trace(factor):
        def fun(x):
            return math.nan if 0.6 < x[1] < 0.7 else factor * min(ripples(x), 1.5)

        search, priorities = make(method, 2), []
        done = drive(
            search,
            fun,
            60 if method in ENGINES else 120,
            workers=3,
            watch=lambda: priorities.append(search.priority()),
        )
        return points(done), priorities

    assert trace(2.0**power) == trace(1.0)


@pytest.mark.parametrize("scale", [1e300, 1e-300])
def test_extreme_scales_are_solved(method, scale):
    scale **= 0.3 if method in ENGINES else 1  # some cut off what they could not square
    _, (x,) = best(drive(make(method, 1), lambda x: scale * ripples(x), 150))
    assert x == pytest.approx(0.3, abs=0.01)


def test_the_largest_floats_do_no_harm(method):
    def fun(x):
        return math.copysign(sys.float_info.max, x[1] - 0.5) if x[0] > 0.6 else ripples(x)

    search = without_stop(method, 2)

    def look():
        assert not math.isnan(search.priority())

    assert len(set(points(drive(search, fun, 150, workers=2, watch=look)))) >= 150 - 7 * (method == "fit")


@pytest.mark.parametrize("value", [0.0, -3.0, math.nan])
@pytest.mark.slow
def test_a_constant_or_always_failing_function_is_covered_evenly(method, value):
    xs = sorted(x for (x,) in points(drive(make(method, 1), lambda x: value, 130)))
    assert len(xs) == 130
    assert max(b - a for a, b in zip([0, *xs], [*xs, 1], strict=True)) < (0.1 if method in ENGINES else 0.07)


@pytest.mark.slow
def test_a_failing_region_is_avoided(method):
    budget = 200 if method in ENGINES else 900
    done = drive(without_stop(method, 2), lambda x: math.nan if x[0] > 0.5 else ripples(x), budget, workers=2)
    assert sum(not outcome.feasible for _, outcome in done) < 0.3 * len(done)
    assert best(done)[1] == pytest.approx((0.3, 0.3), abs=0.03)


@pytest.mark.slow
def test_an_island_among_failures_is_found(method):
    def fun(x):
        if 0.70 < x[0] < 0.73:
            return 0.0
        return math.nan if x[0] > 0.4 else ripples(x)

    assert best(drive(without_stop(method, 1), fun, 300 if method in ENGINES else 600))[0] == 0


def test_foreign_points_may_come_at_any_time(method):
    search, rng = make(method, 2), random.Random(2)

    def add(point):
        search.add(point, outcome_of(lambda x: math.nan if x[1] > 0.9 else ripples(x), point))

    for point in [(0.0, 0.0), (1.0, 1.0), (1.0, 0.0), (0.5, 0.5), (0.5, 0.5)]:
        add(point)
    point, ticket = search.ask()
    add(point)
    search.tell(ticket, outcome_of(ripples, point))
    done = []
    for _ in range(8):
        add((rng.random(), rng.random()))
        done += drive(search, ripples, 40 if is_auto(method) else 150, workers=2)
    assert best(done)[1] == pytest.approx((0.3, 0.3), abs=0.03)
