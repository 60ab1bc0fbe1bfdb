"""Fits from Python: residuals, and the model's values with measurements."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mpiopt
from mpiopt.results.measurements import fit_rows

T = np.linspace(0, 4, 9)
BOX = [(0.5, 5), (0.1, 2)]


def decay(x):
    return x[0] * np.exp(-x[1] * T)


Y = decay([2, 0.7])


def at_start(fun, **arguments):
    return mpiopt.minimize(fun, BOX, x0=[1, 1], max_evals=1, **arguments)


@pytest.mark.parametrize(
    ("fun", "arguments"),
    [
        (lambda x: (decay(x) - Y) / 0.5, {"residuals": True}),
        (lambda x: list(decay(x) - Y), {"residuals": True, "sigma": 0.5}),
        (lambda x: ((decay(x) - Y)[:2] * 2, (decay(x) - Y)[2:] * 2), {"residuals": True}),
        (decay, {"observed": Y, "sigma": 0.5}),
        (lambda x: decay(x)[:, None], {"observed": list(Y), "sigma": np.full(9, 0.5)}),
        (lambda x: decay(x).reshape(3, 3), {"observed": Y.reshape(3, 3), "sigma": [0.5] * 3}),
        (lambda x: {"t": T, "y": decay(x)}, {"observed": {"y": Y}, "sigma": {"y": 0.5}}),
        (lambda x: (decay(x), -1.0), {"observed": Y, "sigma": 0.5, "constraints": 1}),
        (lambda x: [*decay(x), -1.0, -2.0], {"observed": Y, "sigma": 0.5, "constraints": 2}),
    ],
)
def test_every_form_gives_the_same_weighted_residuals(fun, arguments):
    result, expected = at_start(fun, **arguments), (decay([1, 1]) - Y) / 0.5
    assert result.residuals == pytest.approx(expected)
    assert result.fun == pytest.approx(expected @ expected)


def test_a_missing_measurement_is_left_out_whatever_the_model_and_sigma_hold_there():
    def holed(values):
        return np.where(np.arange(9) == 3, np.nan, values)

    result = at_start(lambda x: holed(decay(x)), observed=holed(Y), sigma=holed(2.0))
    rows = fit_rows(result.history._measurements, result.residuals)
    assert rows.at.tolist() == [1, 2, 3, 5, 6, 7, 8, 9]
    assert rows.modelled == pytest.approx(np.delete(decay([1, 1]), 3))


def test_the_best_residuals_survive_an_objective_that_reuses_its_array():
    buffer = np.empty(9)
    result = mpiopt.minimize(
        lambda x: np.subtract(decay(x), Y, out=buffer), BOX, residuals=True, max_evals=40
    )
    assert result.residuals.tolist() == (decay(result.x) - Y).tolist()


@pytest.mark.parametrize("returned", [math.nan, [*Y[:8], math.inf], Y * 1e200])
@pytest.mark.parametrize("arguments", [{"residuals": True}, {"observed": Y}])
def test_what_is_not_finite_is_one_failed_evaluation(returned, arguments):
    result = at_start(lambda x: returned, **arguments)
    assert (result.history.cause, result.residuals) == (["not finite"], None)


@pytest.mark.parametrize(
    ("fun", "arguments", "cause"),
    [
        (decay, {"observed": Y[:8]}, "returned 9 values, but observed has 8"),
        (lambda x: np.ones((2, 3)), {"observed": np.ones((3, 2))}, r"shape \(2, 3\), but .* \(3, 2\)"),
        (lambda x: np.ones(3 if x[0] == 1 else 4), {"residuals": True}, "4 residuals at one point and 3"),
        (lambda x: [], {"residuals": True}, "0 residuals"),
        (lambda x: np.ones(10**6 + 1), {"residuals": True}, "1 to 1,000,000"),
        (lambda x: Y * 1j, {"observed": [1.0, 2.0]}, "instead of a real number"),
        (lambda x: {"z": Y}, {"observed": {"y": Y}}, "no column 'y'"),
        (lambda x: (Y, 1, 2), {"observed": Y, "constraints": 1}, "1 for constraints, but returned 2"),
        (decay, {"observed": Y, "sigma": 0}, "sigma must be positive"),
        (decay, {"observed": Y, "sigma": [1, 2]}, "sigma has 2 values, but observed has 9"),
        (decay, {"observed": Y, "residuals": True}, "not both"),
        (decay, {"sigma": 1}, "sigma needs observed"),
        (decay, {"observed": [math.nan]}, "0 measurements"),
        (decay, {"observed": [1, math.inf]}, "infinity"),
        (decay, {"observed": "data.csv"}, "must be real numbers"),
        (decay, {"residuals": 9}, "true or false"),
    ],
)
def test_bad_input_is_refused_with_its_cause(fun, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        mpiopt.minimize(fun, BOX, x0=[1, 1], max_evals=5, **arguments)


def test_ask_and_tell_fits_across_a_pickle_and_refuses_a_wrong_length():
    optimizer = mpiopt.Optimizer(BOX, max_evals=30, observed=Y)
    while not optimizer.done:
        trial = optimizer.ask()
        if trial.number == 10:
            with pytest.raises(ValueError, match="8 values"):
                optimizer.tell(trial, Y[:8])
            optimizer = pickle.loads(pickle.dumps(optimizer))
        optimizer.tell(trial, decay(trial.x))
    alone = mpiopt.minimize(decay, BOX, max_evals=30, observed=Y)
    assert optimizer.result().residuals.tolist() == alone.residuals.tolist()


def test_each_problem_of_a_series_has_its_own_data():
    problems = [mpiopt.Problem(decay, BOX, observed=decay([height, 0.7])) for height in (1, 3)]
    results = mpiopt.minimize_series(problems, target=1e-6, max_evals=1000)
    assert [result.x[0] for result in results] == pytest.approx([1, 3], abs=1e-2)


def test_a_model_that_stops_early_at_some_points_fails_only_there():
    result = mpiopt.minimize(
        lambda x: decay(x)[: 9 if x[0] < 3 else 4], BOX, observed=Y, x0=[1, 1], max_evals=150
    )
    assert result.history.feasible.tolist() == (result.history.x[:, 0] < 3).tolist()
    assert "returned 4 values, but observed has 9" in max(result.history.message)


@pytest.mark.parametrize("shape", [np.transpose, np.array])
def test_columns_of_unlike_size_bring_a_warning_unless_they_have_a_sigma(shape):
    observed = shape([Y, Y * 1000])
    with pytest.warns(UserWarning, match="'column 2' are about .* 'column 1'"):
        at_start(lambda x: observed, observed=observed)
    assert at_start(lambda x: observed, observed=observed, sigma=observed / 10).fun == 0


@pytest.mark.parametrize(
    "settings", [{"workers": 2}, {"isolate": True}, {"workers": ThreadPoolExecutor(2)}, {"method": "gsa"}]
)
def test_every_pool_and_a_published_method_take_a_fit(settings):
    result = mpiopt.minimize(decay, BOX, observed=Y, max_evals=12, **settings)
    assert result.residuals.tolist() == (decay(result.x) - Y).tolist()
    assert result.history.fun == pytest.approx([np.sum((decay(x) - Y) ** 2) for x in result.history.x])


def test_a_known_pair_holds_what_the_objective_returns_or_the_sum_of_squares():
    known = [([2, 0.7], decay([2, 0.7]) + 0.5), ([3, 1], 7.0), ([4, 1], Y * math.nan)]
    result = at_start(decay, observed=Y, known=known)
    assert (result.x.tolist(), result.fun) == ([2, 0.7], pytest.approx(9 / 4))
    assert result.residuals == pytest.approx([0.5] * 9)


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.slow
def test_fewer_residuals_than_before_are_one_failure_and_never_the_best(workers, tmp_path):
    def stops_early(x):
        return (decay(x) - Y - 0.01)[: 3 if x[0] < 1.9 else 9]

    arguments = {"residuals": True, "workers": workers, "journal": tmp_path / "fit.jsonl"}
    mpiopt.minimize(stops_early, BOX, max_evals=60, **arguments)
    result = mpiopt.minimize(stops_early, BOX, max_evals=70, **arguments)
    short = result.history.x[:, 0] < 1.9
    assert result.nfail == short.sum() > 0
    assert np.isnan(result.history.fun[short]).all()
    assert result.x == pytest.approx([2, 0.7], abs=0.03)
