"""Noise levels, losses, priors and detection limits, against closed forms and SciPy."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import mpiopt
from mpiopt import Experiment, Problem, Real
from mpiopt.box.space import Space
from mpiopt.data.comparison import make_comparison
from mpiopt.data.likelihood import make_likelihood
from mpiopt.data.losses import LOSSES, Loss

T = np.linspace(0, 4, 40)
DESIGN = np.column_stack([np.ones(len(T)), T])
NOISE = np.random.default_rng(1).standard_normal((2, len(T)))
Y = 1 + 2 * T + 0.1 * NOISE[0]
FAULTY = Y + 3 * np.isin(np.arange(len(T)), [7, 30])
BOX = [(-10, 10), (-10, 10)]
ROBUST = ["huber", "soft_l1", "cauchy"]


def line(x):
    return DESIGN @ x


def two_lines(x):
    return {"logger": line(x), "samples": line(x)[::5]}


UNLIKE = {"logger": 1 + 2 * T + 0.02 * NOISE[0], "samples": (1 + 2 * T + NOISE[1])[::5]}


def fit(fun=line, bounds=BOX, **arguments):
    return mpiopt.minimize(fun, bounds, **{"confirmations": 1} | arguments)


def least(cost, start):
    return optimize.minimize(cost, start, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-11})


def test_the_estimated_sigma_of_a_line():
    (best, (rss,), *_), result = np.linalg.lstsq(DESIGN, Y, rcond=None), fit(observed=Y, estimate_sigma=True)
    assert result.x == pytest.approx(best) and result.fun == pytest.approx(rss)
    assert result.estimated_sigma == pytest.approx(math.sqrt(rss / 40))
    assert result.stderr == pytest.approx(np.sqrt(rss / 38 * np.diag(np.linalg.inv(DESIGN.T @ DESIGN))))
    assert result.log_likelihood == pytest.approx(stats.norm.logpdf(Y, line(best), math.sqrt(rss / 40)).sum())
    assert result.outliers == []


def test_with_estimate_sigma_a_given_sigma_is_only_relative():
    sigma = 1 + T
    one, other = (fit(observed=Y, sigma=size * sigma, estimate_sigma=True) for size in (1, 50))
    assert one.x == pytest.approx(fit(observed=Y, sigma=sigma).x)
    assert one.stderr == pytest.approx(other.stderr, rel=1e-5)
    assert one.estimated_sigma == pytest.approx(50 * other.estimated_sigma)
    assert one.log_likelihood == pytest.approx(other.log_likelihood)


def test_each_column_gets_its_most_likely_noise_level():
    def cost(x):
        misfits = {name: values - UNLIKE[name] for name, values in two_lines(x).items()}
        return sum(len(r) / 2 * (math.log(2 * math.pi * np.mean(r**2)) + 1) for r in misfits.values())

    result, expected = fit(two_lines, observed=UNLIKE, estimate_sigma=True), least(cost, [1, 2])
    assert result.x == pytest.approx(expected.x, abs=0.03 * result.stderr.min())
    assert result.log_likelihood == pytest.approx(-expected.fun, abs=1e-4)
    assert result.estimated_sigma == pytest.approx({"logger": 0.02, "samples": 1}, rel=0.4)
    assert len(result.residuals) == 48


def test_unlike_columns_keep_their_answer_and_get_sandwich_errors():
    design, values = np.vstack([DESIGN, DESIGN[::5]]), np.concatenate(list(UNLIKE.values()))
    best, (rss,), *_ = np.linalg.lstsq(design, values, rcond=None)
    result, bread = fit(two_lines, observed=UNLIKE), np.linalg.pinv(design)
    assert result.x == pytest.approx(best) and result.fun == pytest.approx(rss)
    rough = np.sqrt(np.mean((line(best)[::5] - UNLIKE["samples"]) ** 2))
    true = np.sqrt(np.square(bread) @ np.repeat([0.02**2, rough**2], [40, 8]))
    assert (true < result.stderr).all() and (result.stderr < 1.35 * true).all()


def test_a_real_column_beside_a_complex_one_counts_once():
    def model(x):
        return {"wave": line(x) * (1 + 1j), "samples": line(x)[::5]}

    def apart(table):
        return table | {"wave": table["wave"].view(float)}

    observed = {"wave": UNLIKE["logger"] + 1j * Y, "samples": UNLIKE["samples"]}
    result = fit(model, observed=observed, estimate_sigma=True)
    expected = fit(lambda x: apart(model(x)), observed=apart(observed), estimate_sigma=True)
    assert len(result.residuals) == 88 and result.x == pytest.approx(expected.x, rel=1e-6)
    assert result.stderr == pytest.approx(expected.stderr, rel=1e-4)


def test_a_column_that_can_be_met_exactly_gives_no_confident_errors():
    observed = {"a": Y, "b": [0.3, 0.9]}
    result = fit(lambda x: {"a": line(x[:2]), "b": x[2:]}, BOX * 2, observed=observed, estimate_sigma=True)
    assert "every value of 'b'" in result.stderr_message and np.isnan(result.stderr).all()


def test_exact_data_are_met_whatever_the_likelihood():
    result = fit(two_lines, observed=two_lines([1, 2]), estimate_sigma=True, loss="cauchy")
    assert result.x == pytest.approx([1, 2], abs=1e-4) and result.outliers == []


@pytest.mark.parametrize("arguments", [{}, {"sigma": 0.1}, {"loss": "huber"}])
def test_residuals_that_are_always_zero_are_no_degrees_of_freedom(arguments):
    plain = fit(lambda x: line(x) - Y, residuals=True, **arguments)
    padded = fit(lambda x: np.append(line(x) - Y, np.zeros(100)), residuals=True, **arguments)
    assert padded.stderr == pytest.approx(plain.stderr, rel=1e-2) and padded.outliers == []
    assert padded.log_likelihood == pytest.approx(plain.log_likelihood, abs=0.01)
    assert padded.reduced_chi_square == pytest.approx(plain.reduced_chi_square, nan_ok=True)


def test_a_complex_value_counts_as_two():
    observed = (1 + 2j) * T + 0.1 * (NOISE[0] + 1j * NOISE[1])
    parts = fit(lambda x: np.outer(x, T).ravel(), observed=np.concatenate([observed.real, observed.imag]))
    for result in (
        fit(lambda x: complex(*x) * T, observed=observed),
        fit(lambda x: {"z": complex(*x) * T}, observed={"z": observed}),
        fit(lambda x: np.outer(T, x).ravel(), observed=observed),
        fit(lambda x: complex(*x) * T - observed, residuals=True),
    ):
        assert len(result.residuals) == 80
        assert [*result.x, *result.stderr] == pytest.approx([*parts.x, *parts.stderr], rel=1e-5)


def test_columns_of_different_lengths_take_their_sigmas_by_name_or_in_order():
    named = fit(two_lines, observed=UNLIKE, sigma={"logger": 0.02, "samples": np.ones(8)})
    sigma = [np.full(40, 0.02), np.ones(8)]
    listed = fit(lambda x: list(two_lines(x).values()), observed=list(UNLIKE.values()), sigma=sigma)
    assert named.fun == listed.fun and 0.5 < named.reduced_chi_square < 1.5


@pytest.mark.parametrize("loss", ROBUST)
def test_a_loss_has_the_minimum_of_scipy(loss):
    result = fit(observed=FAULTY, sigma=0.1, loss=loss, confirmations=None, max_evals=100)
    expected = optimize.least_squares(lambda x: (line(x) - FAULTY) / 0.1, [1, 2], loss=loss, ftol=1e-14)
    assert (np.abs(result.x - expected.x) < 1e-3 * result.stderr).all()
    assert result.fun == pytest.approx(2 * expected.cost, rel=1e-8)
    assert result.residuals == pytest.approx((line(result.x) - FAULTY) / 0.1)


@pytest.mark.parametrize("loss", [None, *ROBUST])
def test_outliers_are_named_whatever_the_loss_and_the_units(loss):
    small, large = (fit(lambda x, k=k: k * line(x), observed=k * FAULTY, loss=loss) for k in (1e-6, 1e6))
    assert small.outliers == large.outliers == [7, 30]
    assert small.x == pytest.approx(large.x, abs=0.03 * small.stderr.min())
    if loss:
        clean = fit(observed=Y)
        assert small.x == pytest.approx(clean.x, abs=clean.stderr.max())
        assert small.stderr == pytest.approx(1.1 * clean.stderr, rel=0.2)


@pytest.mark.slow
def test_errors_under_a_loss_allow_for_few_values_for_each_variable():
    design = np.linalg.qr(np.vander(np.linspace(-1, 1, 24), 5))[0]
    data = np.random.default_rng(0).standard_normal((60, 24))
    errors = [fit(lambda x: design @ x, [(-9, 9)] * 5, observed=y, loss="cauchy").stderr for y in data]
    # Least squares would have errors of 1, and under normal noise this loss has 76% of its efficiency.
    assert np.sqrt(np.square(errors).mean()) > 0.76**-0.5


@pytest.mark.parametrize("name", LOSSES)
def test_each_loss_has_a_density(name):
    z = np.sinh(np.linspace(-14, 14, 20001))
    densities = np.exp(Loss(name).log_densities(z))
    assert (densities[1:] + densities[:-1]) @ np.diff(z) / 2 == pytest.approx(1, abs=1e-4)


def test_a_prior_with_a_mean():
    values = np.array([1.2, 0.7, 1.4, 1.1])
    result = fit(lambda x: np.full(4, x[0]), [Real(-9, 9, prior=2, prior_sd=0.3)], observed=values, sigma=0.5)
    precision = 4 / 0.5**2 + 1 / 0.3**2
    assert result.x[0] == pytest.approx((values.sum() / 0.5**2 + 2 / 0.3**2) / precision)
    assert result.stderr[0] == pytest.approx(precision**-0.5)
    assert result.residuals == pytest.approx((result.x[0] - values) / 0.5)
    assert result.log_likelihood == pytest.approx(stats.norm.logpdf(values, result.x[0], 0.5).sum())


def test_with_priors_and_sigma_more_variables_than_measurements_are_an_ordinary_fit():
    bounds = [Real(1e-6, 1, log=True, prior=1e-3, prior_factor=math.e)] * 3
    result = fit(lambda x: np.log(x / 1e-3).sum(), bounds, observed=[2.0], sigma=1)
    assert result.x == pytest.approx([1e-3 * math.exp(0.5)] * 3, rel=1e-4)
    assert result.stderr / result.x == pytest.approx([math.sqrt(0.75)] * 3, rel=1e-4)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_prior_without_sigma_does_not_depend_on_the_units(unit):
    expected = least(
        lambda x: 40 * math.log(np.sum((line(x) - Y) ** 2)) + ((x[1] - 2.02) / 0.01) ** 2, [1, 2]
    )
    bounds = [BOX[0], Real(-10, 10, prior=2.02, prior_sd=0.01)]
    result = fit(lambda x: unit * line(x), bounds, observed=unit * Y)
    assert result.x == pytest.approx(expected.x, abs=0.03 * result.stderr.min())
    precision = DESIGN.T @ DESIGN / (result.estimated_sigma / unit) ** 2 + np.diag([0, 1e4])
    assert result.stderr == pytest.approx(np.sqrt(np.diag(np.linalg.inv(precision))), rel=0.03)


@pytest.mark.parametrize("sigma", [0.5, None])
def test_detection_limits_give_the_tobit_fit(sigma):
    values = 1 + 2 * T + 0.5 * NOISE[0]
    sides, observed = (values > 8) * 1 - (values < 4), values.clip(4, 8)

    def cost(x):
        z = (observed - line(x[:2])) / (deviation := sigma or x[2])
        return -np.where(
            sides, stats.norm.logcdf(-sides * z), stats.norm.logpdf(z) - math.log(deviation)
        ).sum()

    expected = least(cost, [1, 2] if sigma else [1, 2, 0.5])
    steps = 1e-3 * np.eye(len(expected.x))
    hessian = [
        [
            sum(a * b * cost(expected.x + a * u + b * v) for a in (1, -1) for b in (1, -1)) / 4e-6
            for u in steps
        ]
        for v in steps
    ]
    result = fit(observed=observed, censored=sides, sigma=sigma)
    assert result.x == pytest.approx(expected.x[:2], abs=0.03 * result.stderr.min())
    assert result.log_likelihood == pytest.approx(-expected.fun, abs=1e-3)
    errors = np.sqrt(np.diag(np.linalg.inv(hessian)))[:2]
    assert result.stderr == pytest.approx(errors * (1 if sigma else 1.04), rel=1e-3 if sigma else 0.02)


def test_a_profile_under_a_loss_is_as_wide_as_the_errors_say():
    result = fit(observed=FAULTY, sigma=0.1, loss="cauchy", intervals=True)
    widths = [high - low for low, high in result.intervals.values()]
    assert widths == pytest.approx(2 * 1.96 * result.stderr, rel=0.25)


def test_a_column_has_one_noise_level_in_all_experiments():
    experiments = [
        Experiment(name, {"v": 2 * T + 0.1 * noise, "i": 2 + noise[:9]}, variables={"offset": (-5, 5)})
        for name, noise in zip(("cold", "hot"), NOISE, strict=True)
    ]

    def model(p):
        return {"v": p["slope"] * T + p["offset"], "i": np.full(9, p["slope"])}

    result = fit(model, {"slope": (0, 5)}, experiments=experiments, estimate_sigma=True)
    assert result.estimated_sigma == pytest.approx({"v": 0.1, "i": 1}, rel=0.4)


def test_a_series_and_an_optimizer_take_the_same_arguments():
    arguments = {"loss": "cauchy", "estimate_sigma": True, "confirmations": 1}
    data = {"observed": FAULTY.clip(2), "censored": -1 * (FAULTY < 2)}
    optimizer = mpiopt.Optimizer(BOX, **data, **arguments)
    while trial := optimizer.ask():
        optimizer.tell(trial, line(trial.x))
    (in_series,) = mpiopt.minimize_series([Problem(line, BOX, **data)], **arguments)
    for result in (pickle.loads(pickle.dumps(optimizer)).result(), in_series):
        assert result.x == pytest.approx(fit(**data, **arguments).x) and result.outliers == [7, 30]


@given(
    loss=st.sampled_from(list(LOSSES)),
    unit=st.floats(1e-30, 1e30),
    x=st.tuples(st.floats(-10, 10), st.floats(-10, 10)),
    limit=st.floats(0, 5),
)
def test_the_cost_changes_with_the_units_as_a_square_does(loss, unit, x, limit):
    def cost(size):
        comparison = make_comparison(False, size * FAULTY.clip(limit), None, -1 * (limit > FAULTY))
        space = Space([BOX[0], Real(-10, 10, prior=2, prior_sd=1e-3)])
        rows = make_likelihood(comparison, space, loss=loss).rows(x, size * line(x))
        return rows @ rows

    assert cost(unit) == pytest.approx(unit**2 * cost(1.0), rel=1e-8)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"loss": "hubert"}, "unknown loss 'hubert'. Did you mean 'huber'"),
        ({"loss": abs}, "unknown loss"),
        ({"estimate_sigma": "no"}, "true or false"),
        ({"observed": None, "loss": "huber"}, "loss needs a fit"),
        ({"observed": None, "estimate_sigma": True}, "estimate_sigma needs a fit"),
        ({"observed": None, "bounds": [Real(0, 1, prior=0.5, prior_sd=1)]}, "a prior needs a fit"),
        ({"bounds": [Real(0, 1, prior=0.5)]}, "no spread; give prior_sd"),
        ({"bounds": [Real(0, 1, prior=0.5, prior_sd=0)]}, "prior_sd must be .* above 0.*equal bounds"),
        ({"bounds": [Real(0, 1, prior_sd=1)]}, "no prior"),
        ({"bounds": [Real(0, 1, prior=5, prior_sd=1)]}, "outside its bounds"),
        ({"bounds": [Real(0, 1, prior=0.5, prior_factor=2)]}, "needs a log scale"),
        ({"bounds": [Real(1, 9, True, prior=2, prior_sd=1)]}, "give prior_factor"),
        ({"bounds": [Real(1, 9, True, prior=2, prior_factor=1)]}, "above 1"),
        ({"bounds": [Real(0, 1, prior=0.5, prior_sd=1)] * 2, "observed": [1, 2]}, "Give sigma"),
        ({"observed": {"a": Y, "b": [1]}, "estimate_sigma": True}, "level of 'b' cannot be estimated"),
        ({"censored": -1}, "Give sigma"),
        ({"censored": Y < 2}, "on which side"),
        ({"censored": np.full(40, 2)}, "but holds 2"),
        ({"censored": [0, 1]}, "censored has 2 values"),
        ({"observed": None, "residuals": True, "censored": [1]}, "censored needs observed"),
        ({"observed": Y * 1j, "censored": 1}, "no order"),
    ],
)
def test_bad_input_is_refused_before_the_first_run(arguments, cause):
    calls = []
    with pytest.raises(ValueError, match=cause):
        fit(calls.append, **{"observed": Y} | arguments)
    assert not calls


def test_too_few_returned_residuals_ask_for_sigma():
    with pytest.raises(ValueError, match="Give sigma"):
        fit(lambda x: x - 0.2, [Real(0, 1, prior=0.5, prior_sd=1)], residuals=True)


def test_an_outlier_in_a_precise_column_does_not_make_outliers_of_a_rough_one():
    signs = np.array([1.0, -1] * 20)
    observed = {"logger": 2 + 0.01 * signs + 0.8 * np.eye(40)[7], "samples": 2 + 0.2 * signs[:8]}
    result = mpiopt.minimize(
        lambda x: {name: np.full(len(values), x[0]) for name, values in observed.items()},
        [(0, 5)],
        observed=observed,
        confirmations=1,
    )
    assert result.outliers == [np.abs(result.residuals).argmax()]
