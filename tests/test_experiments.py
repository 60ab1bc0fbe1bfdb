"""One set of variables fitted to several experiments, from Python."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mpiopt
from mpiopt import Experiment
from mpiopt.journal.contents import load_contents

TIMES = np.linspace(0, 3, 8)
LOADS = {"cold": 1.0, "warm": 2.0, "hot": 3.0}
SHARED = {"slope": (0, 5), "bend": (-2, 2)}
OFFSET = {"offset": (-9, 9)}


def curve(p):
    mpiopt.current_trial().record(last=p["slope"] * p["load"] * 10)
    return p["slope"] * p["load"] * TIMES + p["bend"] * TIMES**2 + p["offset"]


def measured(name):
    noise = np.random.default_rng(len(name) + int(LOADS[name])).normal(0, 0.1, len(TIMES))
    return curve({"slope": 2, "bend": 0.5, "offset": LOADS[name], "load": LOADS[name]}) + noise


def experiment(name, **changes):
    keys = {"observed": measured(name), "sigma": 0.1, "constants": {"load": LOADS[name]}, "variables": OFFSET}
    return Experiment(name, **keys | changes)


def closed_form(experiments):
    """Return the estimates and their errors, as the model is linear."""
    blocks = [
        np.column_stack([own.constants["load"] * TIMES, TIMES**2, np.outer(TIMES**0, unit)]) / own.sigma
        for own, unit in zip(experiments, np.eye(len(experiments)), strict=True)
    ]
    design, data = np.vstack(blocks), np.concatenate([own.observed / own.sigma for own in experiments])
    names = [*SHARED, *(f"{own.name}.offset" for own in experiments)]
    estimates, errors = (
        np.linalg.lstsq(design, data, rcond=None)[0],
        np.diag(np.linalg.inv(design.T @ design)) ** 0.5,
    )
    return dict(zip(names, estimates, strict=True)), dict(zip(names, errors, strict=True))


class Counted:
    def __init__(self):
        self.calls = []

    def __call__(self, p):
        self.calls.append(tuple(p.items()))
        return curve(p)

    def loads(self):
        return Counter(dict(call)["load"] for call in self.calls)

    def _fingerprint(self):
        return {}


def fit(experiments, fun=curve, **keys):
    return mpiopt.minimize(fun, SHARED, experiments=experiments, **{"confirmations": 1} | keys)


def assert_right(result, experiments):
    estimates, errors = closed_form(experiments)
    assert result.x == pytest.approx(estimates, abs=1e-4)
    assert result.stderr == pytest.approx(errors, rel=1e-3)


THREE = [experiment(name) for name in LOADS]


@pytest.mark.parametrize("pool", ["inline", "processes", "threads"])
def test_the_joint_fit_is_the_closed_form(pool):
    with ThreadPoolExecutor(3) as threads:
        result = fit(THREE, workers={"inline": None, "processes": 2, "threads": threads}[pool])
    assert_right(result, THREE)
    assert result.recorded == pytest.approx(
        {f"{name}.last": result.x["slope"] * LOADS[name] * 10 for name in LOADS}
    )
    assert len(result.residuals) == 24 and result.fun == pytest.approx(result.residuals @ result.residuals)


def test_each_run_is_a_row_and_none_is_made_twice():
    model = Counted()
    result = fit(THREE, model)
    assert result.nfev == len(result.history) == len(model.calls) == len(set(model.calls))
    assert [LOADS[name] for name in result.history.experiment] == [dict(call)["load"] for call in model.calls]
    assert {name for call in model.calls for name, _ in call} == {"slope", "bend", "offset", "load"}
    rows_at_a_point = Counter(map(tuple, result.history.x.tolist()))
    assert set(rows_at_a_point.values()) >= {1, 3}


@pytest.mark.parametrize("workers", [None, 2])
def test_a_run_that_is_cut_anywhere_goes_on_with_nothing_repeated(tmp_path, workers):
    model, journal = Counted(), tmp_path / "run.jsonl"
    with ThreadPoolExecutor(2) as threads:
        keys = {"journal": journal, "workers": workers and threads}
        for budget in (2, 7, 11):
            assert fit(THREE, model, max_evals=budget, **keys).nfev == budget
        result = fit(THREE, model, max_evals=500, **keys)
        assert fit(THREE, model, max_evals=500, **keys).nfev == result.nfev
    assert_right(result, THREE)
    assert len(set(model.calls)) == len(model.calls) == result.nfev
    (summary,) = load_contents(journal).summaries
    assert summary.history.experiment == result.history.experiment
    np.testing.assert_allclose(summary.history.fun, result.history.fun)
    np.testing.assert_allclose(summary.uncertainty.stderr, list(result.stderr.values()))


def test_experiments_may_be_added_dropped_and_taken_back(tmp_path):
    model, journal = Counted(), tmp_path / "run.jsonl"
    for names in (["cold", "warm"], ["cold", "warm", "hot"], ["hot", "cold"], ["warm", "hot", "cold"]):
        experiments = [experiment(name) for name in names]
        result = fit(experiments, model, journal=journal)
        assert_right(result, experiments)
        assert load_contents(journal).summaries[0].history.experiment == result.history.experiment
    assert result.nfev == len(set(model.calls))
    assert len(model.calls) - result.nfev <= 5  # the check of the one that came back


@pytest.mark.parametrize(
    "change",
    [{"constants": {"load": 3.5}}, {"variables": OFFSET | {"spare": (1, 1)}}],
    ids=["constant", "variables"],
)
@pytest.mark.filterwarnings("ignore:experiment 'hot' starts anew")
def test_a_changed_experiment_starts_anew_and_the_others_keep_their_runs(tmp_path, change):
    model, journal = Counted(), tmp_path / "run.jsonl"
    before = Counter(fit(THREE, model, journal=journal).history.experiment)
    changed, model.calls = [*THREE[:2], experiment("hot", **change)], []
    result = fit(changed, model, journal=journal)
    assert {name: result.x[name] for name in SHARED} == pytest.approx(
        {name: closed_form(changed)[0][name] for name in SHARED}, abs=1e-4
    )
    after = Counter(result.history.experiment)
    assert after["cold"] == before["cold"] + model.loads()[1.0]
    assert after["hot"] <= model.loads()[changed[2].constants["load"]]
    model.calls = []
    assert fit(changed, model, journal=journal).nfev == result.nfev and not model.calls


def test_new_weights_for_one_experiment_cost_no_run(tmp_path):
    model, journal = Counted(), tmp_path / "run.jsonl"
    fit(THREE, model, journal=journal)
    changed = [*THREE[:2], experiment("hot", sigma=0.3, observed=measured("hot") + TIMES / 10)]
    result = fit(changed, model, journal=journal)
    assert_right(result, changed)
    assert len(model.calls) == result.nfev


def test_a_model_that_has_changed_for_all_is_refused(tmp_path):
    fit(THREE, journal=tmp_path / "run.jsonl", max_evals=20)
    with pytest.raises(ValueError, match="no longer hold"):
        fit(THREE, lambda p: 2 * curve(p), journal=tmp_path / "run.jsonl")


def test_a_failure_in_one_experiment_fails_the_point():
    result = fit(THREE, lambda p: np.nan if p["load"] == 2 and p["slope"] > 2.2 else curve(p))
    assert_right(result, THREE)
    failed = [
        name for name, cause in zip(result.history.experiment, result.history.cause, strict=True) if cause
    ]
    assert failed == ["warm"] * result.nfail and failed


def test_residuals_are_joined_with_each_sigma():
    experiments = [experiment(name, sigma=LOADS[name] / 10) for name in LOADS]
    data = {LOADS[name]: measured(name) for name in LOADS}
    returning = [Experiment(own.name, None, own.sigma, own.constants, OFFSET) for own in experiments]
    assert_right(fit(returning, lambda p: curve(p) - data[p["load"]], residuals=True), experiments)


def test_known_residuals_of_experiments_are_judged_by_the_new_sigma(tmp_path):
    def run(sigma, **keys):
        both = [Experiment(name, sigma=sigma, constants={"level": LOADS[name]}) for name in ("cold", "hot")]
        return mpiopt.minimize(
            lambda p: p["a"] - p["level"] * TIMES, {"a": (0, 9)}, residuals=True, experiments=both, **keys
        )

    first = run(10, journal=tmp_path / "first.jsonl", max_evals=20)
    again = run(1, known=tmp_path / "first.jsonl", x0={"a": 9}, max_evals=2)
    assert again.fun == pytest.approx(100 * first.fun)


def test_an_experiment_gets_back_a_row_that_was_dropped(tmp_path):
    journal, fewer = tmp_path / "fit.jsonl", np.where(TIMES < 1, np.nan, measured("cold"))
    first = fit(THREE, journal=journal, max_evals=60)
    fit([experiment("cold", observed=fewer), *THREE[1:]], journal=journal, max_evals=75)
    assert fit(THREE, known=journal, max_evals=1).fun == pytest.approx(first.fun)
    with pytest.warns(UserWarning, match="experiment 'cold'.* goes on without"):
        again = fit(THREE, journal=journal, max_evals=60)
    assert again.fun == pytest.approx(first.fun) and 60 < again.nfev < 75
    assert len(load_contents(journal).summaries[0].history) == again.nfev


def test_another_journal_serves_as_known_points(tmp_path):
    first = fit(THREE, journal=tmp_path / "first.jsonl")
    assert fit(THREE, known=tmp_path / "first.jsonl", max_evals=1).fun == pytest.approx(first.fun)


def test_a_journal_opens_whose_budget_ended_before_the_prediction(tmp_path):
    experiments = [*THREE[:2], Experiment("future", constants={"load": 9.0, "offset": 0})]
    fit(experiments, max_evals=30, journal=tmp_path / "run.jsonl")
    assert len(load_contents(tmp_path / "run.jsonl").summaries[0].history) <= 30


def test_one_that_comes_back_meets_variables_that_were_added_meanwhile(tmp_path):
    for budget, names in ((10, ["cold", "warm"]), (20, ["cold", "hot"]), (500, ["hot", "warm"])):
        experiments = [experiment(name) for name in names]
        result = fit(experiments, max_evals=budget, journal=tmp_path / "run.jsonl")
    assert_right(result, experiments)


def test_the_search_never_runs_a_prediction():
    model = Counted()
    result = fit([*THREE, Experiment("future", constants={"load": 9.0, "offset": 0})], model)
    assert_right(result, THREE)
    assert model.loads()[9.0] <= 2 * len(SHARED) + 1


@pytest.mark.parametrize(
    ("experiments", "message"),
    [
        ([], "must be a list of mpiopt.Experiment"),
        ([experiment("cold")] * 2, "two experiments are named 'cold'"),
        ([experiment("cold", observed=[])], "experiment 'cold': observed has 0 measurements"),
        ([experiment("cold", variables={"slope": (0, 1)})], "both its own variable and a shared one"),
        ([experiment("cold", constants={"slope": 1})], "both a variable and a constant"),
        ([experiment("cold", variables={"offset": (1, 0)})], "cold.offset"),
        ([experiment("cold"), experiment("hot", sigma=None)], "'cold' has a sigma and 'hot' has not"),
        ([Experiment("future")], "no experiment has measurements"),
        ([experiment("cold"), Experiment("future", variables=OFFSET)], "make them constants"),
    ],
)
def test_bad_experiments_are_refused_before_the_first_run(experiments, message):
    model = Counted()
    with pytest.raises(ValueError, match=message):
        fit(experiments, model)
    assert not model.calls


def unweighted(name, error=0.0):
    return experiment(name, observed=measured(name) + error, sigma=None)


@pytest.mark.parametrize("estimate_sigma", [False, True])
def test_a_rough_experiment_gets_errors_from_its_own_scatter(estimate_sigma):
    rough = np.random.default_rng(0).normal(0, 3, len(TIMES))
    given = [unweighted("cold"), unweighted("warm", rough), unweighted("hot")]
    result = mpiopt.minimize(curve, SHARED, experiments=given, estimate_sigma=estimate_sigma, confirmations=1)
    # The offset is a mean of eight values. The pooled scatter would give it two thirds of this.
    assert 1 < result.stderr["warm.offset"] / (rough.std(ddof=1) / 8**0.5) < 1.6
    assert result.outliers == []


def test_returned_residuals_of_a_rough_experiment_get_the_errors_that_its_measurements_do(tmp_path):
    rough, journal = np.random.default_rng(0).normal(0, 3, len(TIMES)), tmp_path / "journal"
    given = [unweighted("cold"), unweighted("warm", rough), unweighted("hot")]
    returned = [
        experiment(own.name, observed=None, sigma=None, fun=lambda p, y=own.observed: curve(p) - y)
        for own in given
    ]
    result = fit(returned, residuals=True, journal=journal)
    assert result.stderr == pytest.approx(fit(given).stderr, rel=1e-3)
    unlike = load_contents(journal).summaries[0].scatter.unlike
    assert max(unlike, key=unlike.get) == "warm"


def test_one_outlier_does_not_make_its_experiment_rough(tmp_path):
    given = [unweighted("cold"), unweighted("warm", 3.0 * (TIMES[3] == TIMES)), unweighted("hot")]
    journal = tmp_path / "journal"
    result = mpiopt.minimize(
        curve, SHARED, experiments=given, loss="cauchy", confirmations=1, journal=journal
    )
    assert 11 in result.outliers and load_contents(journal).summaries[0].scatter.unlike == {}


def test_returned_residuals_have_the_likelihood_of_the_measurements(tmp_path):
    sigmas, journal = {"cold": 0.1, "hot": 0.3}, tmp_path / "journal"
    compared = [experiment(name, sigma=sigma) for name, sigma in sigmas.items()]
    returned = [
        experiment(name, observed=None, sigma=sigma, fun=lambda p, y=own.observed: curve(p) - y)
        for (name, sigma), own in zip(sigmas.items(), compared, strict=True)
    ]
    expected = pytest.approx(
        mpiopt.minimize(curve, SHARED, experiments=compared, max_evals=60).log_likelihood
    )
    result = mpiopt.minimize(
        curve, SHARED, experiments=returned, residuals=True, max_evals=60, journal=journal
    )
    assert result.log_likelihood == expected
    assert load_contents(journal).summaries[0].scatter.log_likelihood == expected
