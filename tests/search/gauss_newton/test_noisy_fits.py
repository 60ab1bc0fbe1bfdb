"""A fit whose model is noisy uses its residuals, and its errors allow for the noise."""

import json

import numpy as np
import pytest
from scipy.optimize import least_squares

import mpiopt
from mpiopt.journal.contents import load_contents
from mpiopt.report.terminal import as_json

T = np.linspace(0, 4, 30)
BOX, TRUE = [(0, 10), (0, 5), (-2, 2)], np.array([3, 1.2, 0.4])
SCATTER = 0.02 * np.random.default_rng(5).standard_normal(len(T))


def decay(x):
    return x[0] * np.exp(-x[1] * T) + x[2]


def with_noise(model, size=0.02):
    return lambda x: model(x) + np.random.default_rng(mpiopt.current_trial().seed).normal(0, size, len(T))


def fit(model, box=BOX, **more):
    settings = {"observed": decay(TRUE) + SCATTER, "sigma": 0.02, "max_evals": 300, "noisy": True}
    return mpiopt.minimize(model, box, **settings | more)


def without_noise(model, box=BOX, **more):
    return fit(model, box, noisy=False, **more)


@pytest.mark.parametrize("sigma", [0.02, None])
def test_the_answer_and_its_errors_are_those_of_the_mean_model(sigma):
    result, exact = fit(with_noise(decay), sigma=sigma), without_noise(decay, sigma=sigma)
    assert (np.abs(result.x - exact.x) < 0.6 * exact.stderr).all()
    assert result.stderr == pytest.approx(exact.stderr, rel=0.1)
    assert result.reduced_chi_square == pytest.approx(exact.reduced_chi_square, rel=0.2, nan_ok=True)


def test_with_exact_data_the_errors_are_those_of_the_noise():
    deviations = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        # The noise is shared by all the rows, so that treating them as independent would be wrong.
        result = fit(
            lambda x, rng=rng: decay(x * rng.normal(1, 0.01, 3)),
            observed=decay(TRUE),
            sigma=None,
            max_evals=200,
        )
        deviations.append((result.x - TRUE) / result.stderr)
    assert 0.6 < np.sqrt(np.mean(np.square(deviations))) < 1.6


def test_eight_variables_need_no_quadratic():
    def peaks(x):
        return x[6] + x[7] * T + sum(x[i] * np.exp(-(((T - x[i + 1]) / x[i + 2]) ** 2)) for i in (0, 3))

    true = np.array([2, 1, 0.4, 1, 2.8, 0.5, 0.3, 0.1])
    observed = peaks(true) + SCATTER
    result = fit(with_noise(peaks), np.c_[0.6 * true, 1.7 * true], observed=observed, max_evals=400)
    assert (np.abs(result.x - least_squares(lambda x: peaks(x) - observed, true).x) < result.stderr).all()


def test_an_integer_ends_at_its_best_level():
    def model(x):
        return decay(x) + 0.04 * (x[3] - 3) * np.cos(2 * T)

    result = fit(with_noise(model, 0.05), [*BOX, mpiopt.Integer(1, 8)])
    assert result.x[3] == 3
    assert np.isfinite(result.stderr[:3]).all()


def test_a_bound_and_a_constraint_are_held():
    for more in ({"box": [*BOX[:2], (0.5, 2)]}, {"constraints": [lambda x: x[0] + x[2] - 3.2]}):
        result, exact = fit(with_noise(decay), **more), without_noise(decay, **more)
        assert result.success
        assert result.x == pytest.approx(exact.x, abs=0.02)
        assert result.stderr == pytest.approx(exact.stderr, rel=0.3, nan_ok=True)


def test_a_variable_with_no_effect_is_named():
    result = fit(with_noise(decay), [*BOX, (0, 1)])
    assert result.no_effect == result.undetermined == [3]
    assert result.stderr[:3] == pytest.approx(without_noise(decay).stderr, rel=0.15)


def test_with_no_budget_it_stops_once_the_noise_hardly_counts():
    result = fit(with_noise(decay), max_evals=None)
    assert result.status is mpiopt.Status.CONVERGED
    assert result.stderr == pytest.approx(without_noise(decay).stderr, rel=0.1)


def test_a_resumed_run_and_its_journal_have_the_same_errors(tmp_path):
    whole, path = fit(with_noise(decay), max_evals=120), tmp_path / "fit.jsonl"
    for budget in (50, 120):
        result = fit(with_noise(decay), max_evals=budget, journal=path)
    contents = load_contents(path)
    shown = json.loads(as_json(contents.summaries, [contents.journal.current[0].space]))
    assert shown["stderr"] == pytest.approx(whole.stderr) == result.stderr
