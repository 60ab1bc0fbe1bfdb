"""The errors of recorded outputs, predictions, the Jacobian and the sensitivities."""

import math

import numpy as np
import pytest
from decay_fit import BOUNDS, OBSERVED, SIGMA, TIMES, assert_close, curve, fit, late, true_ends

import mpiopt
from mpiopt import Experiment


def slopes(p, times=TIMES):
    fading = np.exp(-p["rate"] * times)
    return np.column_stack([fading, -p["height"] * times * fading, np.ones(len(times))])


def late_error(p):
    jacobian, (gradient,) = slopes(p) / SIGMA, slopes(p, np.array([6.0]))
    return math.sqrt(gradient @ np.linalg.solve(jacobian.T @ jacobian, gradient))


def test_a_recorded_number_has_its_linear_error_at_no_cost():
    result, unrecorded = fit(intervals=False), fit(curve, intervals=False)
    assert result.recorded_stderr == {"late": pytest.approx(late_error(result.x), rel=1e-3)}
    assert result.nfev == unrecorded.nfev


def test_only_an_output_that_moves_along_an_open_direction_is_undetermined():
    def product(p):
        height = p["height"] * p["gain"]
        mpiopt.current_trial().record(both=height, one=3 * p["gain"], fixed=7, word="text")
        return curve(p | {"height": height})

    errors = fit(product, BOUNDS | {"gain": (0.1, 2)}, intervals=False).recorded_stderr
    both = pytest.approx(fit(intervals=False).stderr["height"], rel=0.01)
    assert errors == {"both": both, "one": math.inf, "fixed": 0}


def test_an_output_that_a_constraint_holds_has_no_error():
    result = fit(constraints=["late <= 0"], intervals=False)
    assert math.isnan(result.recorded_stderr["late"]) and math.isfinite(result.stderr["floor"])


def test_an_output_that_moves_in_jumps_has_no_error_and_no_interval():
    def with_half_time(p):
        mpiopt.current_trial().record(half=round(math.log(2) / (p["rate"] + 1e-9), 1))
        return curve(p)

    result = fit(with_half_time, intervals=["half"])
    assert math.isnan(result.recorded_stderr["half"]) and np.isnan(result.intervals["half"]).all()
    assert "Could not find the ends of half" in result.message


@pytest.mark.parametrize("errors_away", [-1.2, -0.6, 0.6, 1.2])
def test_an_interval_ends_at_the_outputs_own_peak(errors_away):
    plain = fit(intervals=["rate"])
    optimum = plain.x["rate"] + errors_away * plain.stderr["rate"]

    def efficiency(rate):
        return 90 - 100 * (rate - optimum) ** 2

    def with_efficiency(p):
        mpiopt.current_trial().record(efficiency=efficiency(p["rate"]))
        return curve(p)

    low, high = fit(with_efficiency, intervals=["efficiency"]).intervals["efficiency"]
    lowest = min(map(efficiency, plain.intervals["rate"]))
    assert low == pytest.approx(lowest, abs=0.02 * (90 - lowest))
    assert high == pytest.approx(90, abs=0.002 * (90 - lowest))


def test_too_few_digits_give_no_error_and_not_a_wrong_one():
    def printed(p):
        mpiopt.current_trial().record(**{f"to_{digits}": round(late(p), digits) for digits in range(2, 10)})
        return curve(p)

    result = fit(printed, intervals=False)
    ratios = np.array(list(result.recorded_stderr.values())) / late_error(result.x)
    assert np.isnan(ratios[0]) and ratios[-1] == pytest.approx(1, abs=0.01)
    assert not (np.abs(ratios - 1) > 0.15).any()


@pytest.mark.slow
def test_the_outputs_of_a_noisy_fit_have_errors_that_include_their_own_noise():
    rng, ratios, misses = np.random.default_rng(0), [], []

    def noisy(p):
        noise = rng.standard_normal(len(TIMES) + 1)
        mpiopt.current_trial().record(late=late(p), drawn=late(p) + 0.1 * noise[-1])
        return curve(p) + 0.01 * noise[:-1]

    for _ in range(5):  # One run's twenty repeats tell the noise only to about 15%.
        result = fit(noisy, noisy=True, intervals=False, confirmations=None, max_evals=300)
        error, found = late_error(result.x), result.recorded_stderr
        ratios.append([found["late"] / error, found["drawn"] / math.hypot(error, 0.1)])
        misses.append(result.jacobian - slopes(result.x) / SIGMA)
    assert np.abs(misses).mean(axis=0).max() < 0.5
    assert np.mean(ratios, axis=0) == pytest.approx(1, abs=0.2)


def test_the_jacobian_is_in_the_users_units_and_gives_the_sensitivities():
    def columns(values):
        return {"even": values[::2], "odd": values[1::2]}

    bounds = BOUNDS | {"rate": mpiopt.Real(0.01, 100, log=True), "fixed": (1, 1)}
    result = fit(lambda p: columns(curve(p)), bounds, observed=columns(OBSERVED), intervals=False)
    expected = slopes(result.x) / SIGMA
    assert result.jacobian[:, :3] == pytest.approx(expected, rel=5e-3, abs=1e-6)
    assert np.isnan(result.jacobian[:, 3]).all() and "fixed" not in result.sensitivity
    sizes = {name: np.sqrt(np.mean(column**2)) for name, column in columns(expected[:, 1]).items()}
    assert result.sensitivity["rate"] == pytest.approx(sizes, rel=5e-3)


def part(p):
    mpiopt.current_trial().record(last=curve(p, p["times"])[-1])
    return curve(p, p["times"])


EARLY = Experiment("early", OBSERVED[:4], SIGMA, constants={"times": TIMES[:4]})
LATER = Experiment("later", OBSERVED[4:], SIGMA, constants={"times": TIMES[4:]})
FUTURE = Experiment("future", constants={"times": np.array([6.0])})


def predict(fun=part, experiments=(EARLY, LATER, FUTURE), **arguments):
    return fit(
        fun, observed=None, sigma=None, experiments=list(experiments), **{"intervals": False} | arguments
    )


def test_a_prediction_is_run_only_for_the_analysis():
    result = predict()
    assert result.recorded["future.last"] == pytest.approx(late(result.x), rel=1e-12)
    assert result.recorded_stderr["future.last"] == pytest.approx(late_error(result.x), rel=1e-3)
    predicted = np.array(result.history.experiment) == "future"
    assert predicted.sum() <= 2 * len(BOUNDS) + 3 and not result.history.searched[predicted].any()
    assert len(result.sensitivity["rate"]) == 2 and result.status is mpiopt.Status.CONVERGED


@pytest.mark.parametrize("workers", [None, 3])
@pytest.mark.slow
def test_a_prediction_gets_a_profile_interval(workers):
    result = predict(intervals=["future.last", "rate"], workers=workers)
    assert_close(result.intervals["future.last"], true_ends(late, result.x), late(result.x))
    assert_close(result.intervals["rate"], true_ends("rate", result.x), result.x["rate"])


def test_a_limit_may_name_a_prediction(tmp_path):
    journal, limit = tmp_path / "journal", 0.5 * late(predict().x)
    expected = fit(constraints=[f"late <= {limit}"], intervals=False)
    for before in (False, True):
        if before:
            predict(journal=journal, fresh=True)
        result = predict(constraints=[f"future.last <= {limit}"], journal=journal)
        assert result.x == pytest.approx(expected.x, rel=1e-3) and len(result.active) == 1
        assert result.recorded["future.last"] == pytest.approx(limit, rel=1e-3)


def test_a_point_fails_with_the_prediction_that_a_limit_names():
    def fragile(p):
        assert len(p["times"]) > 1 or p["height"] < 4
        return part(p)

    result = predict(fragile, constraints=["future.last <= 9"])
    assert result.nfail and result.x == pytest.approx(predict().x, rel=1e-3)


def test_no_prediction_is_run_where_a_limit_rules_the_point_out():
    def limited(p):
        assert p["height"] * p["rate"] <= 2.3
        return part(p)

    result = predict(limited, constraints=["height * rate <= 2.3"], intervals=["future.last"])
    ends = true_ends(late, result.x, limits=[("ineq", lambda p: p["height"] * p["rate"] - 2.3)])
    assert_close(result.intervals["future.last"], ends, late(result.x))
    assert not result.nfail


@pytest.mark.parametrize(
    "arguments",
    [
        {"max_evals": 12},
        {"max_evals": 200, "noisy": True},
        {"method": "gsa", "max_evals": 40},
        {"method": "gsa", "options": {"eps": 0.4}},
        {"method": "gsa", "target": 500},
    ],
)
@pytest.mark.slow
def test_a_search_that_ends_without_errors_still_predicts(arguments):
    result = predict(confirmations=None, **arguments)
    assert result.recorded["future.last"] == pytest.approx(late(result.x))
    assert math.isnan(result.recorded_stderr["future.last"])
    assert result.history.experiment.count("future") == 1 and result.nfev <= arguments.get("max_evals", 2000)


@pytest.mark.slow
def test_predictions_alone_leave_the_search_nearly_all_of_the_budget():
    result = predict(confirmations=None, max_evals=200)
    assert 190 <= result.nfev <= 200 and result.recorded_stderr["future.last"] > 0


def test_a_prediction_that_fails_is_named():
    result = predict(lambda p: 1 / 0 if len(p["times"]) == 1 else part(p), intervals=["future.last"])
    assert "The prediction 'future' has failed" in result.message
    assert np.isnan(result.intervals["future.last"]).all() and result.stderr["rate"] > 0


def test_a_prediction_that_is_added_to_a_finished_journal_costs_only_its_own_runs(tmp_path):
    before = predict(experiments=[EARLY, LATER], journal=tmp_path / "journal")
    after = predict(journal=tmp_path / "journal")
    assert set(after.history.experiment[before.nfev :]) == {"future"}
    assert after.recorded_stderr["future.last"] == pytest.approx(late_error(after.x), rel=1e-3)
    assert predict(journal=tmp_path / "journal").nfev == after.nfev


@pytest.mark.slow
def test_a_changed_prediction_is_run_again_and_the_fit_keeps_its_intervals(tmp_path):
    arguments = {"journal": tmp_path / "journal", "intervals": ["rate", "future.last"]}
    before = predict(**arguments)
    sooner = Experiment("future", constants={"times": np.array([0.0])})
    with pytest.warns(UserWarning, match="'future' starts anew"):
        after = predict(experiments=[EARLY, LATER, sooner], **arguments)
    assert after.intervals["rate"] == before.intervals["rate"]
    ends = true_ends(lambda p: curve(p, 0.0), after.x)
    assert_close(after.intervals["future.last"], ends, curve(after.x, 0.0))


def test_the_column_that_measures_a_variable_best_goes_by_the_estimated_noise_and_not_the_unit():
    scatter = np.array([1.0, -1] * 4)
    observed = {"metres": 2 + 0.01 * scatter, "millimetres": 2000 + 30 * scatter}
    result = mpiopt.minimize(
        lambda p: {"metres": np.full(8, p["depth"]), "millimetres": np.full(8, 1000 * p["depth"])},
        {"depth": (0, 5)},
        observed=observed,
        estimate_sigma=True,
        confirmations=1,
    )
    shares = result.history._analysis.shares
    assert [shares["metres"][0], shares["millimetres"][0]] == pytest.approx([0.9, 0.1], abs=1e-3)


def test_a_prediction_that_the_data_leave_open_has_open_ends():
    def warmed(p):
        mpiopt.current_trial().record(life=1 / (rate := p["rate"] * math.exp(p["energy"] * p["heat"])))
        return curve({"height": 2.0, "rate": rate, "floor": 0.0})

    bounds = {"rate": mpiopt.Real(1e-5, 1e3, log=True), "energy": (0, 3)}
    warm = Experiment("warm", OBSERVED, SIGMA, constants={"heat": 1})
    cold = Experiment("cold", constants={"heat": -1})
    result = predict(warmed, (warm, cold), bounds=bounds, intervals=["cold.life"])
    assert result.intervals["cold.life"] == (-math.inf, math.inf)
