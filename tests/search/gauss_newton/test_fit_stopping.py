"""A fit has errors soon after it converges, stops when it is asked to or by itself, and can be continued."""

import numpy as np
import pytest

import mpiopt
from mpiopt.results.outcome import Outcome
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.request import Request
from mpiopt.search.gauss_newton.descent import GaussNewtonDescent
from mpiopt.search.gauss_newton.differences import Noise
from mpiopt.search.protocol import Domain

T = np.linspace(0, 4, 30)
NOISE = 0.02 * np.random.default_rng(5).standard_normal(len(T))
BOX = [(0, 10), (0, 5), (-2, 2)]
WAVE_BOX = [(0, 3), (0.1, 20), (-3.2, 3.2)]


def decay(x):
    return x[0] * np.exp(-x[1] * T) + x[2]


def wave(x):
    return x[0] * np.sin(x[1] * T + x[2])


EXACT = decay([3, 1.2, 0.4])


def fit(model=decay, box=BOX, **more):
    return mpiopt.minimize(model, box, **{"observed": EXACT + NOISE} | more)


def test_with_no_budget_a_fit_stops_by_itself():
    result = fit()
    assert (result.status, result.success) == (mpiopt.Status.CONVERGED, True)
    assert result.nfev < 40 * len(BOX)
    assert result.descents.at_best >= 3
    assert result.fun == pytest.approx(fit(max_evals=300).fun, rel=1e-9)
    assert np.isfinite(result.stderr).all()


@pytest.mark.parametrize("frequency", [2.7, 17.1])
def test_it_goes_on_while_new_minima_appear(frequency):
    result = fit(wave, WAVE_BOX, observed=wave([2, frequency, 1]) + NOISE)
    assert result.status is mpiopt.Status.CONVERGED
    assert result.x[1] == pytest.approx(frequency, abs=0.02)
    assert result.descents.ended > 2 * fit().descents.ended


@pytest.mark.slow
def test_descents_that_explain_nothing_do_not_confirm_each_other():
    phases_and_frequencies = np.random.default_rng(0).uniform([-3, 13], [3, 19], (12, 2))
    found = [
        fit(wave, WAVE_BOX, observed=wave([2, f, phase]) + NOISE).fun < 0.1
        for phase, f in phases_and_frequencies
    ]
    assert sum(found) >= 10


def test_a_stated_budget_is_spent_and_a_target_is_sought():
    assert fit(max_evals=250).nfev == 250
    result = fit(lambda x: decay([3, 1.2, x[0]]), BOX[2:], target=0)
    assert (result.status, result.nfev) == (mpiopt.Status.MAX_EVALS, 1000)


@pytest.mark.parametrize("budget", [None, 1000])
def test_confirmations_hold_with_or_without_a_budget(budget):
    result = fit(confirmations=5, max_evals=budget)
    assert (result.status, result.descents.at_best) == (mpiopt.Status.CONVERGED, 5)
    assert np.isfinite(result.stderr).all()


def test_one_confirmation_with_x0_visits_no_far_point():
    observed, x0 = wave([2, 17.1, 1]) + wave([1, 5, 0]), [0.9, 4.8, 0.2]
    result = fit(wave, WAVE_BOX, observed=observed, x0=x0, confirmations=1)
    assert (result.status, result.descents) == (mpiopt.Status.CONVERGED, (1, 1))
    assert np.abs(result.history.x - x0).max() < 1.5
    assert np.isfinite(result.stderr).all()


def test_a_plateau_that_steepens_is_no_minimum():
    def model(x):
        return np.exp(-np.exp(x[0]) * (T + 1))

    result = fit(model, [(-3, 3)], observed=model([-1]) + NOISE, x0=[2.6], confirmations=1)
    assert result.x == pytest.approx([-1], abs=0.05)


def test_a_finished_run_can_be_continued(tmp_path):
    path = tmp_path / "fit.jsonl"
    first, again = fit(journal=path), fit(journal=path)
    assert (again.status, again.nfev) == (mpiopt.Status.CONVERGED, first.nfev)
    assert fit(journal=path, confirmations=6).descents.at_best == 6
    assert fit(journal=path, max_evals=200).history.x.tolist() == fit(max_evals=200).history.x.tolist()


def test_an_optimizer_stops_too():
    optimizer = mpiopt.Optimizer(BOX, observed=EXACT + NOISE)
    while not optimizer.done:
        if trial := optimizer.ask():
            optimizer.tell(trial, decay(trial.x))
    assert optimizer.result().nfev == fit().nfev


def limited(x):
    return x[0] + x[2] - 3.2


@pytest.mark.parametrize(
    "case",
    [
        {"box": [*BOX, (0, 1)]},
        {"observed": EXACT},
        {"observed": EXACT, "sigma": 0.02},
        {"constraints": [limited]},
        {"model": lambda x: (decay(x), limited(x)), "constraints": 1},
    ],
    ids=["a variable with no effect", "exact data", "with sigma", "a constraint", "a returned constraint"],
)
def test_nothing_holds_the_errors_back(case):
    result = fit(**case, max_evals=15 * len(case.get("box", BOX)))
    assert np.isfinite(result.stderr[:3]).all()


def test_many_variables_have_errors_after_a_few_jacobians():
    rng = np.random.default_rng(1)
    mixing, n = rng.normal(size=(150, 76)) / 9, 76
    observed = np.exp(mixing @ rng.uniform(-0.5, 0.5, n)) + rng.normal(0, 0.05, 150)
    result = fit(lambda x: np.exp(mixing @ x), [(-2, 2)] * n, observed=observed, max_evals=7 * n)
    jacobian = np.exp(mixing @ result.x)[:, None] * mixing
    exact = np.sqrt(np.diag(np.linalg.inv(jacobian.T @ jacobian)) * result.fun / (150 - n))
    assert result.stderr == pytest.approx(exact, rel=0.01)


def test_a_choice_costs_a_fit_no_more_than_its_sum():
    def model(p):
        return decay([p["a"], p["k"], p["c"]]) + {"u": 0.3, "v": -0.2, "w": 0}[p["kind"]] * np.sin(2 * T)

    box = dict(zip("akc", BOX, strict=True)) | {"kind": mpiopt.Choice(["u", "v", "w"])}
    settings = {"target": fit().fun + 1e-4, "max_evals": 1000}
    as_sum = mpiopt.minimize(lambda p: np.sum((model(p) - EXACT - NOISE) ** 2), box, **settings)
    assert fit(model, box, **settings).nfev <= min(as_sum.nfev, 50)


@pytest.mark.parametrize("patterned", [False, True])
def test_a_fit_that_leaves_a_pattern_searches_longer_and_says_so(patterned):
    data = 1 + T + (np.sin(3 * T) if patterned else 30 * NOISE)
    result = mpiopt.minimize(lambda x: x[0] + x[1] * T - data, [(-5, 5)] * 2, residuals=True)
    assert result.status is mpiopt.Status.CONVERGED
    assert (result.nfev >= 75 * 2) == ("the residuals follow a pattern" in result.message) == patterned


def test_a_scout_on_the_leaders_trail_confirms_it_without_going_to_the_end(monkeypatch):
    merged = fit(confirmations=10)
    monkeypatch.setattr(GaussNewtonDescent, "reaches", lambda *_: False)
    apart = fit(confirmations=10)
    assert merged.descents == apart.descents == (10, 10)
    assert merged.nfev < 0.9 * apart.nfev


def test_a_scout_reaches_its_own_minimum_but_not_an_equal_one_just_across_a_ridge():
    def evaluated(request):
        residuals = (1e3 * (request.x[0] - 0.55) ** 2 - 0.9) * T + NOISE
        request.record(Outcome(float(residuals @ residuals), residuals=residuals))
        return request

    grid = Grid(domain := Domain((1.0,), residuals=True))
    start, own, mirrored = (evaluated(Request(np.array([x]))) for x in (0.585, 0.58, 0.52))
    scout = GaussNewtonDescent(grid, Noise(grid, domain), start, grid.ordered)
    scout.tell(evaluated(scout.ask()))
    assert scout.reaches(own.sample) and not scout.reaches(mirrored.sample)
