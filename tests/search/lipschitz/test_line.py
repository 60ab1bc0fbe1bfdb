"""Pending trials, the stop rule, failures and constraints."""

import math

import pytest
from driving import best, drive, make, outcome_of, points, ripples

from mpiopt.results.outcome import Cause, Outcome
from mpiopt.search.lipschitz.hilbert import Segment
from mpiopt.search.lipschitz.line import Line
from mpiopt.search.lipschitz.rules import STRONGIN
from mpiopt.search.lipschitz.slopes import LargestSlope
from mpiopt.search.lipschitz.trials import FAILED, FEASIBLE, Trials, classify
from mpiopt.search.methods import create_search
from mpiopt.search.protocol import Domain


def test_with_no_result_yet_the_longest_stretch_is_halved():
    search = make("gsa", 1)
    assert [search.ask()[0][0] for _ in range(6)] == [0, 1, 0.5, 0.25, 0.75, 0.125]


@pytest.mark.parametrize("method", ["gsa", "agi", "gsa-c", "gsa-a", "agmnd"])
def test_a_slow_trial_in_a_good_interval_holds_back_the_stop_but_no_worker(method):
    def two_wells(x):
        return min(abs(x[0] - 0.1), abs(x[0] - 0.7) - 0.1)

    search, slow = make(method, 1, eps=0.001), None
    for _ in range(150):
        point, ticket = search.ask()
        if slow is None and 0.6 < point[0] < 0.8:
            slow = point, ticket
        else:
            search.tell(ticket, outcome_of(two_wells, point))
    search.tell(slow[1], outcome_of(two_wells, slow[0]))
    assert best(drive(search, two_wells, 1000))[1][0] == pytest.approx(0.7, abs=0.001)
    assert "eps=0.001" in search.converged
    assert search.ask() is None


@pytest.mark.parametrize("method", ["gsa", "al", "pm-c", "gsa-a", "agmd"])
def test_eps_zero_never_stops(method):
    search = make(method, 1, eps=0)
    assert len(set(points(drive(search, lambda x: abs(x[0] - 0.3), 600)))) == 600
    assert not search.converged


@pytest.mark.parametrize("workers", [1, 100])
@pytest.mark.parametrize("method", ["gsa", "ali"])
def test_a_coarse_curve_ends_when_every_cell_has_been_tried(method, workers):
    search = make(method, 2, density=3, eps=0)
    assert len(set(points(drive(search, ripples, 1000, workers)))) == 64
    assert "untried" in search.converged


def test_without_a_stop_rule_too_small_an_r_does_not_trap_the_search():
    def decoy(x):
        return min(math.dist(x, (0.2, 0.3)), 9 * math.dist(x, (0.83, 0.71)) - 0.2)

    assert best(drive(make("ag", 2, r=1.1), decoy, 1500))[0] > 0
    assert best(drive(make("ag", 2, r=1.1, eps=0), decoy, 1500))[0] < 0


@pytest.mark.parametrize("method", ["ag", "al"])
@pytest.mark.slow
def test_turning_the_stop_rule_off_leaves_the_points_of_the_published_method(method):
    def dent(x):
        return min(30 * math.dist(x, (0.2, 0.3, 0.4)) ** 2, 1)

    published = points(drive(make(method, 3, r=1.1, eps=0.0015), dent, 8000))
    assert points(drive(make(method, 3, r=1.1, eps=0), dent, len(published))) == published


def test_a_failure_adds_nothing_to_the_slope():
    line = Line(Segment(), STRONGIN, LargestSlope(), r=2, eps=0)
    for index, value in (FEASIBLE, 1.0), (FEASIBLE, 4.0), (FAILED, math.nan), (FAILED, math.nan):
        line.record(line.ask(), index, value)
        line.settle()
    assert line.top.m == 2 * 3


@pytest.mark.parametrize(
    ("outcome", "expected"),
    [
        (Outcome(2.0), (FEASIBLE, 2.0)),
        (Outcome(2.0, (-1.0, 0.0)), (FEASIBLE, 2.0)),
        (Outcome(constraints=(-1.0, 3.0)), (1, 3.0)),
        (Outcome(2.0, (5.0, 3.0)), (0, 5.0)),
        (Outcome(constraints=(-1.0,), cause=Cause.ERROR), (FAILED, math.nan)),
    ],
)
def test_the_index_is_that_of_the_first_violated_constraint(outcome, expected):
    assert classify(outcome) == expected


def in_order(objective, *constraints):
    def fun(x):
        values = []
        for constraint in constraints:
            values.append(constraint(x))
            if values[-1] > 0:
                return Outcome(constraints=tuple(values))
        return Outcome(objective(x), tuple(values))

    return fun


def two_discs(x):
    return min(math.dist(x, (0.2, 0.2)) - 0.15, math.dist(x, (0.8, 0.7)) - 0.05)


def constrained_search(**options):
    return create_search("gsa", options, Domain((1.0, 1.0), constrained=True))


@pytest.mark.parametrize("workers", [1, 8])
def test_the_index_method_finds_the_best_piece_of_the_feasible_set(workers):
    fun = in_order(lambda x: -x[0], lambda x: x[0] + x[1] - 1.6, two_discs)
    assert best(drive(constrained_search(), fun, 2000, workers))[0] == pytest.approx(-0.85, abs=0.003)


def test_a_constraint_that_only_says_yes_or_no_is_enough():
    fun = in_order(lambda x: -x[0], lambda x: float(two_discs(x) > 0))
    assert best(drive(constrained_search(eps=0), fun, 2000))[0] < -0.75


def test_with_no_feasible_point_the_violation_is_minimised():
    done = drive(constrained_search(), in_order(sum, ripples), 1000)
    assert min(outcome.constraints[0] for _, outcome in done) == pytest.approx(1, abs=1e-3)


def test_each_constraint_may_have_its_own_scale():
    def trace(factor):
        fun = in_order(lambda x: ripples(x) / factor, lambda x: factor * two_discs(x))
        return points(drive(constrained_search(), fun, 300, workers=3))

    assert trace(2.0**40) == trace(1.0)


def test_a_position_is_located_in_a_long_list():
    trials, node = Trials(), 0
    trials.start(Segment(), 0, 10_000)
    for position in range(10, 5000, 10):
        node = trials.insert(node, position)
    asked = [4995, 0, 2500, 2509, 9, 10_000, 170]
    assert [trials.position[trials.locate(at)] for at in asked] == [4990, 0, 2500, 2500, 0, 10_000, 170]
