"""The ends of profile intervals, against closed forms and another method."""

import math

import numpy as np
import pytest
from decay_fit import (
    BOUNDS,
    NOISE,
    OBSERVED,
    SIGMA,
    assert_close,
    chi_square,
    curve,
    decay,
    fit,
    late,
    true_ends,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mpiopt


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 4), st.booleans(), st.sampled_from([0.68, 0.95, 0.999]))
def test_a_linear_model_has_the_textbook_intervals(seed, size, sigma_known, confidence):
    rng = np.random.default_rng(seed)
    design, observed = rng.standard_normal((9, size)), rng.standard_normal(9)
    sigma = 1.0 if sigma_known else None
    result = fit(
        lambda x: design @ x, [(-50, 50)] * size, observed=observed, sigma=sigma, confidence=confidence
    )
    best, (squares,), *_ = np.linalg.lstsq(design, observed, rcond=None)
    law = stats.norm() if sigma_known else stats.t(9 - size, scale=math.sqrt(squares / (9 - size)))
    reach = law.ppf((1 + confidence) / 2) * np.sqrt(np.linalg.inv(design.T @ design).diagonal())
    for position, ends in result.intervals.items():
        assert_close(ends, best[position] + reach[position] * np.array([-1, 1]), best[position], 0.002)
    assert list(result.intervals) == list(range(size))


def test_a_nonlinear_fit_has_lopsided_intervals_for_few_evaluations():
    result = fit(intervals=[*BOUNDS, "late"])
    for name in BOUNDS:
        assert_close(result.intervals[name], true_ends(name, result.x), result.x[name])
    assert_close(result.intervals["late"], true_ends(late, result.x), late(result.x))
    low, high = result.intervals["floor"]
    assert result.x["floor"] - low > 1.2 * (high - result.x["floor"])
    assert (~result.history.searched).sum() <= 15 * 8
    assert result.status is mpiopt.Status.CONVERGED and not result.intervals_message


@pytest.mark.slow
def test_the_curve_of_a_profile_has_true_points_between_its_ends():
    result = fit(intervals=["rate"])
    profile = result.history._analysis.intervals["rate"].profile
    assert len(profile) >= 5
    for rate, statistic in profile:
        held = fit(bounds=BOUNDS | {"rate": (rate, rate)}, intervals=False)
        assert statistic == pytest.approx(held.fun - result.fun, abs=0.1)


def test_a_variable_on_its_bound_has_one_end_at_the_two_sided_threshold():
    bounds = BOUNDS | {"floor": (0.3, 1)}
    result = fit(bounds=bounds)
    assert result.at_bounds == ["floor"]
    assert_close(result.intervals["floor"], (-math.inf, true_ends("floor", result.x, bounds=bounds)[1]), 0.3)
    assert_close(result.intervals["rate"], true_ends("rate", result.x, bounds=bounds), result.x["rate"])


def test_ends_that_the_data_do_not_set_are_open():
    def product(p):
        return curve(p | {"height": p["height"] * p["gain"]})

    result = fit(product, BOUNDS | {"gain": (0.1, 2), "idle": mpiopt.Real(1e-3, 1e3, log=True)})
    plain = fit().intervals
    assert {result.intervals[name] for name in ("idle", "gain", "height")} == {(-math.inf, math.inf)}
    assert_close(result.intervals["rate"], plain["rate"], result.x["rate"])


@pytest.mark.parametrize("beyond_the_best", [-0.02, 0.01])
def test_an_end_that_another_variables_bound_helps_to_set_is_said_to_be_so(beyond_the_best):
    bounds = BOUNDS | {"floor": (fit(intervals=False).x["floor"] + beyond_the_best, 1)}
    result = fit(bounds=bounds, intervals=["rate"])
    assert_close(result.intervals["rate"], true_ends("rate", result.x, bounds=bounds), result.x["rate"])
    assert "The bounds of floor help to set the lower end of rate:" in result.intervals_message


def ceiling(p):
    return p["height"] * p["rate"] - 1.7


@pytest.mark.parametrize(
    ("arguments", "limit"),
    [
        ({"constraints": [ceiling]}, ("ineq", ceiling)),
        ({"fun": lambda p: (curve(p), ceiling(p)), "constraints": 1}, ("ineq", ceiling)),
        ({"equalities": ["height + floor == 2.1"]}, ("eq", lambda p: p["height"] + p["floor"] - 2.1)),
        ({"equalities": [ceiling]}, ("eq", ceiling)),
    ],
)
def test_intervals_keep_inside_the_constraints(arguments, limit):
    result = fit(**arguments)
    for name in BOUNDS:
        assert_close(result.intervals[name], true_ends(name, result.x, limits=[limit]), result.x[name])


def test_an_end_behind_failing_evaluations_is_not_guessed():
    best = fit()
    edge = (best.x["rate"] + best.intervals["rate"][1]) / 2
    result = fit(lambda p: decay(p) + (math.nan if p["rate"] > edge else 0), x0=best.x, intervals=["rate"])
    assert np.isnan(result.intervals["rate"]).all()
    assert "Could not find the upper end of rate: evaluations fail" in result.message


def test_a_model_that_prints_five_digits_has_the_same_intervals():
    result, exact = fit(lambda p: [float(f"{value:.5g}") for value in curve(p)]), fit()
    for name in BOUNDS:
        assert_close(result.intervals[name], exact.intervals[name], exact.x[name], 0.03)


@pytest.mark.slow
def test_the_result_says_that_another_minimum_is_not_covered():
    def mirrored(p):
        return curve(p | {"height": p["height"] ** 2})

    result = fit(mirrored, BOUNDS | {"height": (-3, 3.5)}, confirmations=8)
    low, high = result.intervals["height"]
    assert low * high > 0
    assert f"do not cover it: height = {-result.x['height']:.2f}"[:-1] in result.intervals_message
    assert "rate" not in result.intervals_message


def test_a_prior_is_part_of_the_profile():
    result = fit(bounds=BOUNDS | {"floor": mpiopt.Real(-1, 1, prior=0.0, prior_sd=0.05)})
    for name in BOUNDS:
        ends = true_ends(name, result.x, lambda p: chi_square(p) + (p["floor"] / 0.05) ** 2)
        assert_close(result.intervals[name], ends, result.x[name])


def test_a_detection_limit_is_part_of_the_profile():
    below = OBSERVED < 0.4

    def cost(p):
        squares = np.square((curve(p) - OBSERVED) / SIGMA)[~below].sum()
        return squares - 2 * stats.norm.logcdf((0.4 - curve(p)[below]) / SIGMA).sum()

    result = fit(observed=np.maximum(OBSERVED, 0.4), censored=-1 * below, intervals=["height", "rate"])
    for name, ends in result.intervals.items():
        assert_close(ends, true_ends(name, result.x, cost), result.x[name], 0.05)


@pytest.mark.parametrize(("loss", "efficiency"), [("huber", 0.90), ("cauchy", 0.76)])
def test_under_a_loss_the_interval_is_as_wide_as_the_estimate_scatters(loss, efficiency):
    observed = np.append(stats.norm.ppf(np.linspace(0.0025, 0.9975, 200)), 1000)
    result = fit(lambda x: np.full(201, x[0]), [(-3, 5)], observed=observed, sigma=1.0, loss=loss)
    reach = 1.96 / math.sqrt(200 * efficiency)
    assert_close(result.intervals[0], (-reach, reach), 0.0, 0.1)


def test_with_estimated_noise_the_precise_column_sets_the_interval():
    observed = {"fine": 1 + NOISE / 10, "rough": 1 + 10 * NOISE[::-1]}
    result = fit(
        lambda p: dict.fromkeys(observed, np.full(len(NOISE), p["level"])),
        {"level": (-9, 9)},
        observed=observed,
        sigma=None,
        estimate_sigma=True,
    )
    alone = stats.t.interval(0.95, len(NOISE) - 1, observed["fine"].mean(), stats.sem(observed["fine"]))
    assert_close(result.intervals["level"], alone, result.x["level"], 0.15)


def test_an_integer_moves_along_the_profiles_of_the_others():
    def stepped(p):
        return curve(p | {"floor": p["steps"] / 100})

    result, plain = fit(stepped, BOUNDS | {"floor": (0, 0), "steps": mpiopt.Integer(-100, 100)}), fit()
    assert list(result.intervals) == ["height", "rate"]
    assert_close(result.intervals["rate"], plain.intervals["rate"], plain.x["rate"], 0.06)


def test_exact_data_have_intervals_of_no_width():
    truth = {"height": 2, "rate": 0.8, "floor": 0.1}
    result = fit(observed=curve(truth), sigma=None)
    for name, value in truth.items():
        assert result.intervals[name] == pytest.approx((value, value), abs=1e-6)


def test_without_a_degree_of_freedom_there_is_no_interval():
    result = fit(lambda p: curve(p)[:3], observed=OBSERVED[:3], sigma=None)
    assert np.isnan(list(result.intervals.values())).all()
    assert "without sigma their scatter is unknown" in result.intervals_message


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"confidence": 95}, "between 0 and 1"),
        ({"intervals": [3]}, "the last is 2"),
        ({"intervals": 0.95}, "must be true, or a list"),
        ({"intervals": ["floor"], "bounds": BOUNDS | {"floor": (0, 0)}}, "which is fixed"),
        ({"intervals": ["floor"], "bounds": BOUNDS | {"floor": mpiopt.Integer(0, 3)}}, "which is discrete"),
        ({"observed": None, "sigma": None}, "intervals need a fit"),
        ({"method": "gsa", "confirmations": None}, "need the method 'auto'"),
    ],
)
def test_bad_requests_are_refused_before_the_first_evaluation(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        fit(pytest.fail, **arguments)


def test_a_misspelt_name_is_refused_at_the_first_answer():
    calls = []
    with pytest.raises(ValueError, match=r"'lat'.*'late'"):
        fit(lambda p: calls.append(p) or decay(p), intervals=["lat"])
    assert len(calls) == 1


def test_an_integer_midway_between_two_levels_widens_the_other_errors():
    """The levels lie 2.4 errors apart, but 3 fits nearly as well as 4."""
    x = np.array([1.0, 2.0])
    arguments = {"observed": 3.55 + x, "sigma": 0.19, "confirmations": 1}
    result = mpiopt.minimize(lambda p: p[0] + p[1] * x, [mpiopt.Integer(0, 9), (0, 5)], **arguments)
    assert result.stderr[1] == pytest.approx(0.19 * math.sqrt(2), rel=0.01)
