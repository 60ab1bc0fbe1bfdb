"""Linear equalities hold at every trial, or are refused before the first."""

import ctypes
import itertools

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, linprog

import mpiopt
from mpiopt import Choice, Integer, Real, Status
from mpiopt.box.linear import LinearEqualities
from mpiopt.box.space import Space
from mpiopt.search.methods import METHODS
from mpiopt.solver.linear.chart import Chart, SpreadChart

SOIL = dict.fromkeys(("sand", "silt", "clay"), (0, 1))
WHOLE = "sand + silt + clay = 1"


def loam(p):
    return (p["sand"] - 0.4) ** 2 + (p["silt"] - 0.35) ** 2 + (p["clay"] - 0.25) ** 2


def never(x):
    pytest.fail("the objective was called")


def assert_fractions(history):
    assert np.abs(history.x.sum(axis=1) - 1).max() < 1e-14 and history.x.min() >= 0


@pytest.mark.parametrize("method", METHODS)
def test_every_method_keeps_the_sum_or_refuses(method):
    if METHODS[method].needs_gradient:
        with pytest.raises(ValueError, match=r"cannot take linear equalities: use .*'agmnd'"):
            mpiopt.minimize(never, SOIL, equalities=WHOLE, method=method, jac=never)
        return
    result = mpiopt.minimize(loam, SOIL, equalities=WHOLE, method=method, max_evals=60)
    assert_fractions(result.history)
    assert result.success and result.fun < (1e-12 if method == "auto" else 0.05)


@settings(max_examples=15)
@given(st.integers(2, 7), st.integers(1, 3), st.integers(0, 1000), st.sampled_from([Chart, SpreadChart]))
def test_any_point_of_the_cube_maps_onto_any_equalities_and_back(size, rows, seed, kind):
    rng = np.random.default_rng(seed)
    scales = 10.0 ** rng.integers(-4, 5, size)
    matrix = rng.integers(-3, 4, (rows, size)) / scales
    low, high = rng.uniform(-1, 1, size) * scales, rng.uniform(1.1, 3, size) * scales
    inner = rng.uniform(low, high)
    totals = matrix @ inner
    chart = kind(LinearEqualities(matrix, totals, ("it",) * rows), Space(np.column_stack([low, high])))
    assert len(chart.free) == size - np.linalg.matrix_rank(matrix * scales)
    assert (np.abs(chart.from_unit(chart.to_unit(inner)) - inner) < 1e-9 * scales).all()
    for u in [*rng.random((6, len(chart.free))), *rng.integers(0, 2, (4, len(chart.free)))]:
        x = np.array(chart.from_unit(u))
        assert (low <= x).all() and (x <= high).all() and np.abs(matrix @ x - totals).max() < 1e-12


def test_the_cheapest_blend_is_a_vertex_and_is_hit_exactly():
    costs, matrix = np.array([3, 1, 4, 1.5, 5, 9]), [[1] * 6, [30, 5, 35, 10, 40, 60]]
    blend = LinearConstraint(matrix, [1, 25], [1, 25])
    result = mpiopt.minimize(lambda x: costs @ x, [(0, 0.4)] * 6, constraints=blend, max_evals=50)
    assert result.fun == pytest.approx(linprog(costs, A_eq=matrix, b_eq=[1, 25], bounds=(0, 0.4)).fun, 1e-12)
    assert_fractions(result.history)


def test_scattered_trials_cover_a_simplex_of_many_fractions():
    chart = Chart(LinearEqualities(np.ones((1, 12)), np.ones(1), ("it",)), Space([(0, 1)] * 12))
    points = np.array(list(itertools.islice(chart.sweep(), 200)))
    assert points.min() > 0 and (points.max(axis=0) > 0.2).all()


def test_traces_on_a_log_scale_and_needlessly_wide_bounds():
    bounds = {"a": Real(1e-8, 0.1, log=True), "b": Real(1e-8, 0.1, log=True), "water": (0, 1e12)}
    result = mpiopt.minimize(
        lambda p: (np.log10(p["a"]) + 6) ** 2 + (np.log10(p["b"]) + 3) ** 2,
        bounds,
        equalities="water = 1 - a - b",
        max_evals=50,
    )
    assert result.fun < 1e-8
    assert_fractions(result.history)


@pytest.mark.parametrize("method", ["auto", "gsa"])
@pytest.mark.parametrize(("weights", "total"), [([1, 1, 1], 6), ([3, 5, 7], 41)])
def test_integers_meet_it_exactly_and_run_out(method, weights, total):
    result = mpiopt.minimize(
        lambda x: x @ x,
        [Integer(0, 6)] * 3,
        equalities=LinearConstraint(weights, total, total),
        method=method,
    )
    wanted = [x for x in itertools.product(range(7), repeat=3) if np.dot(weights, x) == total]
    assert sorted(map(tuple, result.history.x)) == wanted and result.status is Status.EXHAUSTED


def test_steps_keep_their_values():
    result = mpiopt.minimize(loam, dict.fromkeys(SOIL, Real(0, 1, step=0.05)), equalities=WHOLE, max_evals=40)
    assert result.x == {"sand": 0.4, "silt": 0.35, "clay": 0.25}
    assert (result.history.x == result.history.x.round(2)).all()
    assert_fractions(result.history)


def test_a_continuous_variable_makes_up_for_an_integer_beside_a_choice():
    bounds = {"bags": Integer(0, 9), "loose": (0, 30), "water": (0, 20), "mix": Choice(["dry", "wet"])}
    result = mpiopt.minimize(
        lambda p: -p["bags"] + (p["water"] - 7) ** 2 + (p["mix"] == "dry"),
        bounds,
        equalities="25 * bags + loose + water = 140",
        max_evals=80,
    )
    assert np.abs(result.history.x @ [25, 1, 1, 0] - 140).max() < 1e-12
    assert result.x == pytest.approx({"bags": 5, "loose": 8, "water": 7, "mix": "wet"})


def test_fractions_that_a_command_rounds_still_add_up(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    program = "awk 'BEGIN { print ({{sand:.2f}} - 0.4)^2 + ({{silt:.2f}} - 0.7)^2 + {{clay:.2f}} }'"
    result = mpiopt.minimize(mpiopt.Command(program), SOIL, equalities=WHOLE, max_evals=40)
    assert (result.history.x == result.history.x.round(2)).all()
    assert_fractions(result.history)
    assert result.x == {"sand": 0.35, "silt": 0.65, "clay": 0}


@pytest.mark.parametrize(
    ("equalities", "x"),
    [
        (["sand = silt", "silt = 2 * clay", WHOLE], [0.4, 0.4, 0.2]),
        (["sand + silt + clay = 3"], [1, 1, 1]),
        (
            [WHOLE, "2 * (sand + silt) = 2", "sand / 3 == silt", "2 = 2 * sand + 2 * silt + 2 * clay"],
            [0.75, 0.25, 0],
        ),
    ],
)
def test_equalities_that_leave_one_point_cost_one_evaluation(equalities, x):
    result = mpiopt.minimize(loam, SOIL, equalities=equalities)
    assert result.nfev == 1 and result.success and list(result.x.values()) == pytest.approx(x, abs=1e-15)


@pytest.mark.parametrize(
    ("bounds", "equalities", "words"),
    [
        (SOIL, "sand + silt = 2.001", "contradicts the bounds.* between 0 and 2, and never to 2.001"),
        (SOIL, [WHOLE, "sand = clay", "2*sand + silt = 1.1"], "'sand = clay' and .* contradict each other"),
        (SOIL, [WHOLE, "sand + silt = 0.2", "clay - sand = 0.1"], "no point within the bounds|the bounds"),
        (dict.fromkeys("ab", Integer(0, 9)), "2*a + 4*b = 7", "no point with whole steps"),
        (dict.fromkeys("ab", Real(0, 1, step=0.3)), "a + b = 1", "no point with whole steps"),
        ({"a": (1, 1), "b": (2, 2)}, "a + b = 4", "contradicts the bounds"),
        ({"a": (0, 9), "b": Choice([1, 2])}, "a + b = 4", "linear in the choice 'b'"),
        (SOIL, LinearConstraint([1, np.nan, 1], 1, 1), "coefficient that is not finite"),
        (SOIL, LinearConstraint([1, 1, 1], 0, 1), "is an inequality"),
    ],
)
def test_what_cannot_hold_is_refused_before_any_evaluation(bounds, equalities, words):
    with pytest.raises(ValueError, match=words):
        mpiopt.minimize(never, bounds, equalities=equalities)


def test_a_start_must_meet_it_but_scipys_is_moved():
    with pytest.raises(ValueError, match=r"x0: the equality 'sand.*' is off by 0.01"):
        mpiopt.minimize(never, SOIL, equalities=WHOLE, x0=[0.33] * 3)
    assert_fractions(mpiopt.minimize(loam, SOIL, equalities=WHOLE, x0=[0.3333333] * 3, max_evals=1).history)
    result = scipy.optimize.minimize(
        lambda x: x @ x,
        [1, 1, 1],
        method=mpiopt.scipy_method,
        bounds=[(0, 1)] * 3,
        constraints=LinearConstraint([[1, 1, 1], [1, 0, 0]], [1, 0.5], [1, 1]),
        options={"max_evals": 60},
    )
    assert_fractions(result.history)
    assert result.x == pytest.approx([0.5, 0.25, 0.25], abs=1e-4)


def test_a_known_point_that_misses_it_is_never_the_answer():
    known = [([0.1, 0.1, 0.1], -5.0), ([0.5, 0.5, 0], -1.0)]
    with pytest.warns(UserWarning, match="pair 1, where the equality .* is off by 0.7"):
        assert mpiopt.minimize(loam, SOIL, equalities=WHOLE, known=known, max_evals=5).fun == -1


def test_it_holds_with_noise_with_several_objectives_and_in_a_fit():
    rng = np.random.default_rng(0)
    common = {"bounds": SOIL, "equalities": WHOLE, "max_evals": 90}
    noisy = mpiopt.minimize(lambda p: loam(p) + 0.001 * rng.standard_normal(), noisy=True, **common)
    front = mpiopt.minimize_pareto(lambda p: (p["sand"] + p["clay"], p["silt"] + p["clay"]), **common)
    fit = mpiopt.minimize(lambda p: [*p.values(), p["sand"]], observed=[0.5, 0.4, 0.4, 0.4], **common)
    for result in (noisy, front, fit):
        assert_fractions(result.history)
    assert loam(noisy.x) < 0.002 and len(front.x) > 20 and np.median(front.fun.sum(axis=1)) < 1.01
    assert list(fit.x.values()) == pytest.approx([0.4, 0.3, 0.3], abs=1e-6)


def test_integers_with_large_coefficients_need_no_programme_for_a_trial_and_print_nothing(capfd, monkeypatch):
    rng, evaluated = np.random.default_rng(1), []
    weights, best = rng.integers(100, 1000, 8), rng.integers(0, 101, 8)

    def distance(x):
        monkeypatch.setattr("mpiopt.solver.linear.elimination.linprog", None)
        evaluated.append(x @ weights)
        return (x - best) @ (x - best)

    total = LinearConstraint(weights, weights @ best, weights @ best)
    result = mpiopt.minimize(distance, [mpiopt.Integer(0, 100)] * 8, equalities=total, max_evals=100)
    ctypes.CDLL(None).fflush(None)
    assert evaluated == [weights @ best] * 100 and result.fun < 100
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(("factor", "word"), [("1e308", "large"), ("1e-308", "small")])
def test_a_coefficient_at_the_end_of_the_floats_is_refused(factor, word):
    with pytest.raises(ValueError, match=f"term in 'b' that is too {word}"):
        mpiopt.minimize(never, {"a": (-5, 5), "b": (-5, 5)}, equalities=[f"a + b * {factor} = 1"])


@pytest.mark.parametrize(("factor", "bound"), [(1e20, 5), (1, 1e10)])
def test_a_far_too_wide_range_does_not_freeze_an_equality(factor, bound):
    box, equality = {"a": (-5, 5), "b": (-bound, bound)}, f"a + b * {factor} = 1"
    result = mpiopt.minimize(lambda x: (x["a"] - 0.3) ** 2, box, equalities=[equality], max_evals=30)
    assert result.x == pytest.approx({"a": 0.3, "b": 0.7 / factor}, rel=1e-6, abs=0)
