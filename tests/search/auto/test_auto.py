"""What users can expect of the default method, beyond the contract of every search."""

import importlib
import math
import sys
from pathlib import Path

import numpy as np
import pytest
from driving import best, drive, make, points, ripples
from hypothesis import given, settings
from hypothesis import strategies as st

import mpiopt
from mpiopt.job.problem import make_task
from mpiopt.problems import problem_class
from mpiopt.results.outcome import Outcome
from mpiopt.search.auto.search import AutoSearch
from mpiopt.search.protocol import Domain


def _load_figures():
    sys.path.insert(0, str(Path(__file__).parents[3] / "scripts"))
    try:
        return importlib.import_module("auto_figures")
    finally:
        del sys.path[0]


figures = _load_figures()


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


@pytest.mark.parametrize("name", figures.awkward_functions(2))
@pytest.mark.slow
def test_awkward_functions_are_solved(name):
    function, error = figures.awkward_functions(2)[name]
    allowed = {"Noise of 0.01": 0.02, "Minimum at the edge of a NaN region": 1e-3}.get(name, 1e-5)
    assert error(mpiopt.minimize(function, [(-1, 1)] * 2, max_evals=400).x) < allowed


@pytest.mark.parametrize("one_call", [False, True])
@pytest.mark.parametrize("name", figures.CONSTRAINED)
@pytest.mark.slow
def test_active_constraints_are_reached(name, one_call):
    result = figures.CONSTRAINED[name].solve(one_call=one_call)
    assert result.status is mpiopt.Status.TARGET
    assert result.nfev <= 1000


@pytest.mark.parametrize("name", figures.MIXED)
@pytest.mark.slow
def test_mixed_variables_are_solved(name):
    assert figures.MIXED[name].solve().status is mpiopt.Status.TARGET


def saturation(x):
    dose = np.logspace(-3, 0, 12)
    return np.sum((x[1] * dose / (x[0] + dose) - 3 * dose / (0.004 + dose)) ** 2)


@pytest.mark.parametrize(
    ("function", "bounds"),
    [
        (lambda x: abs(x[0] - 1e-5), [(0, 1)]),
        (lambda x: abs(x[0] - 0.99997) + (x[1] - 0.3) ** 2, [(0, 1)] * 2),
        (lambda x: abs(x["a"] - 123_456_789), {"a": mpiopt.Integer(0, 10**12)}),
        (saturation, [(0, 1000), (0, 100)]),
    ],
)
def test_a_minimum_just_inside_a_bound_is_not_mistaken_for_the_bound(function, bounds):
    assert mpiopt.minimize(function, bounds, target=1e-8, max_evals=2000).status is mpiopt.Status.TARGET


def test_conflicting_constraints_end_at_the_least_violation():
    def disjoint_discs(x):
        return 0.0, math.dist(x, (-1, 0.3)) - 0.5, math.dist(x, (1, 0.3)) - 0.1

    result = mpiopt.minimize(disjoint_discs, [(-2, 3)] * 2, constraints=2, max_evals=400)
    assert not result.success
    assert max(disjoint_discs(result.x)) == pytest.approx(0.7, abs=1e-3)


def test_twenty_variables_are_polished():
    function, _ = figures.awkward_functions(20)["Minimum on the boundary"]
    assert mpiopt.minimize(function, [(-1, 1)] * 20, target=1e-9, max_evals=600).fun <= 1e-9


def test_each_minimum_is_listed_once_and_accurately():
    found = mpiopt.minimize(himmelblau, [(-5, 5)] * 2, max_evals=700).minima
    expected = [(-3.779310, -3.283186), (-2.805118, 3.131313), (3, 2), (3.584428, -1.848127)]
    assert np.array(sorted(minimum.x.tolist() for minimum in found)) == pytest.approx(
        np.array(expected), abs=1e-4
    )


@pytest.mark.slow
def test_hidden_basins_are_found_in_few_trials():
    functions = problem_class("gkls-2-simple", range(1, 13))
    results = [mpiopt.minimize(f, f.bounds, target=f.minimum + 1e-3, max_evals=1000) for f in functions]
    assert np.mean([result.nfev for result in results]) < 200


def test_a_good_start_gets_a_descent_that_no_sampling_would_replace():
    def needle(x):
        return min(float(x @ x), 1e3 * float((x - 0.7) @ (x - 0.7)) - 5)

    result = mpiopt.minimize(needle, [(-1, 1)] * 4, x0=[0.71, 0.69, 0.72, 0.7], max_evals=150)
    assert result.fun == pytest.approx(-5, abs=1e-6)


def test_added_points_are_built_upon_and_never_proposed():
    earlier, search = drive(make("auto", 3), ripples, 10), make("auto", 3)
    for point, outcome in earlier:
        search.add(point, outcome)
    later = drive(search, ripples, 100)
    assert not set(points(earlier)) & set(points(later))
    assert best(later)[0] < best(earlier)[0]


def test_many_workers_polish_much_sooner_than_one():
    def valley(x):
        return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))

    case = make_task(mpiopt.Problem(valley, [(-2, 3)] * 3)), lambda trial: trial.outcome.value < 1e-8
    one, many = (figures.mean_time([case], "auto", workers) for workers in (1, 23))
    assert many < one / 3


def test_a_series_shares_trials_by_the_number_of_variables():
    problems = [mpiopt.Problem(ripples, [(0, 1)] * n) for n in (1, 2, 8)]
    results = mpiopt.minimize_series(problems, max_evals=880)
    for result, n in zip(results, (1, 2, 8), strict=True):
        assert 40 * n < result.nfev < 160 * n


def test_scaling_the_objective_or_a_constraint_changes_no_point():
    def trace(factor, other):
        def fun(x):
            excess = other * (0.3 - math.dist(x[:2], (0.3, 0.4)))
            return Outcome(math.nan if excess > 0 else factor * ripples(x), (excess,))

        search = AutoSearch(Domain((1.0,) * 3, levels=(0, 0, 30), constrained=True))
        return points(drive(search, fun, 300, workers=4))

    assert trace(2.0**-301, 2.0**55) == trace(1.0, 1.0)


def test_a_discrete_space_that_has_run_out_still_gets_an_answer():
    search = AutoSearch(Domain((1.0, 1.0), levels=(3, 4), unordered=frozenset({0})))
    assert len(set(points(drive(search, ripples, 60, workers=3)))) == 12


def test_a_valley_and_a_plateau_have_one_minimum():
    for function in (lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, lambda x: 1.0):
        assert len(mpiopt.minimize(function, [(-5, 10)] * 2, max_evals=400).minima) == 1


SHAPES = [
    ripples,
    sum,
    lambda x: round(3 * ripples(x)),
    lambda x: 10.0 ** (600 * x[0] - 300) * (x[-1] - 0.5),
    lambda x: 1e308 if x[0] < 0.31 else ripples(x),
    lambda x: 5e-324 * round(90 * ripples(x)),
    lambda x: math.nan if hash(tuple(x)) % 3 else ripples(x),
    lambda x: hash(tuple(x)) % 1000 - 500.0,
    lambda x: -1 / (1e-200 + abs(x[0] - 0.5)),
]


@pytest.mark.filterwarnings("error")
@settings(max_examples=25)
@given(
    st.lists(st.sampled_from([0, 0, 0, 2, 7, 10**9]), max_size=4),
    st.lists(st.sampled_from(SHAPES), min_size=1, max_size=3),
    st.booleans(),
    st.sampled_from([1, 3, 30]),
)
@pytest.mark.slow
def test_any_mix_of_axes_and_functions_gives_new_points_in_the_cube(levels, shapes, one_call, workers):
    *constraints, objective = shapes
    choices = frozenset(axis for axis, count in enumerate(levels) if count == 2)
    domain = Domain((1.0,) * (len(levels) + 1), (*levels, 0), choices, constrained=bool(constraints))

    def fun(x):
        values = []
        for constraint in constraints:
            values.append(constraint(x) - constraint([0.45] * len(x)))
            if not math.isfinite(values[-1]):
                return math.nan
            if values[-1] > 0 and not one_call:
                return Outcome(constraints=tuple(values))
        return Outcome(objective(x), tuple(values)) if math.isfinite(objective(x)) else math.nan

    search = AutoSearch(domain)
    asked = points(drive(search, fun, 200, workers))
    assert len(set(asked)) == 200
    assert all(0 <= u <= 1 for point in asked for u in point)
    assert math.isfinite(search.priority())


@pytest.mark.parametrize("top", [100, 108, 119])
def test_a_descent_that_lands_in_a_feasible_sliver_goes_on_along_it(top):
    """CEC 2006's g06, where the objective is evaluated only between two circles that nearly touch."""
    circles = [
        lambda x: 100 - (x[0] - 5) ** 2 - (x[1] - 5) ** 2,
        lambda x: (x[0] - 6) ** 2 + (x[1] - 5) ** 2 - 82.81,
    ]
    result = mpiopt.minimize(
        lambda x: (x[0] - 10) ** 3 + (x[1] - 20) ** 3,
        [(13, top), (0, top)],
        constraints=circles,
        max_evals=60,
    )
    assert result.fun == pytest.approx(-6961.81387558, rel=1e-4)
