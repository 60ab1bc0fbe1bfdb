"""Standard errors agree with the exact ones, and there are none where they would mislead."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import mpiopt
from mpiopt.journal.contents import load_contents
from mpiopt.report.terminal import as_json

T = np.linspace(0, 4, 30)
NOISE = 0.02 * np.random.default_rng(5).standard_normal(len(T))
Y = 3 * np.exp(-1.2 * T) + 0.4 + NOISE
BOX = [(0, 10), (0, 5), (-2, 2)]
NIST = json.loads((Path(__file__).parents[3] / "scripts/comparison/nist.json").read_text())["fits"]


def decay(x):
    return x[0] * np.exp(-x[1] * T) + x[2]


def slopes(x):
    return np.column_stack([np.exp(-x[1] * T), -x[0] * T * np.exp(-x[1] * T), np.ones(len(T))])


def covariance(jacobian, fun=None):
    """Return the textbook covariance, scaled by the residual variance if the sum of squares is given."""
    count, n = jacobian.shape
    return np.linalg.inv(jacobian.T @ jacobian) * (1 if fun is None else fun / (count - n))


def errors(jacobian, fun=None):
    return np.sqrt(np.diag(covariance(jacobian, fun)))


def printed(model, digits):
    return lambda x: [float(f"{y:.{digits}g}") for y in model(x)]


def fit(model, box=BOX, **more):
    return mpiopt.minimize(model, box, **{"observed": Y, "max_evals": 150} | more)


def test_errors_and_correlations_without_sigma():
    result = fit(decay, max_evals=70)
    exact = covariance(slopes(result.x), result.fun)
    assert result.stderr == pytest.approx(np.sqrt(np.diag(exact)), rel=2e-3)
    assert result.correlation == pytest.approx(exact / np.outer(result.stderr, result.stderr), abs=5e-3)
    assert (result.undetermined, result.rivals, result.stderr_message) == ([], [], "")
    assert math.isnan(result.reduced_chi_square)


def test_sigma_is_taken_as_known():
    result = fit(decay, sigma=0.1, max_evals=70)
    assert result.stderr == pytest.approx(errors(slopes(result.x) / 0.1), rel=2e-3)
    assert result.reduced_chi_square == pytest.approx(result.fun / 27)


@pytest.mark.parametrize("digits", [4, 17])
def test_the_users_units_on_a_log_scale_with_a_fixed_variable(digits):
    box = {"a": mpiopt.Real(1e-3, 1e3, log=True), "c": (0.4, 0.4), "k": mpiopt.Real(1e-2, 1e2, log=True)}
    result = fit(printed(lambda p: decay([p["a"], p["k"], p["c"]]), digits), box)
    exact = errors(slopes([result.x["a"], result.x["k"]])[:, :2], result.fun)
    assert [result.stderr["a"], result.stderr["k"]] == pytest.approx(exact, rel=0.02)
    assert math.isnan(result.stderr["c"])
    assert np.isnan(result.correlation[1]).all()


@pytest.mark.parametrize("digits", [4, 17])
@pytest.mark.parametrize("log", [False, True])
@pytest.mark.slow
def test_a_product_is_undetermined_and_the_rate_keeps_its_error(digits, log):
    box = dict.fromkeys("abk", mpiopt.Real(0.1, 10, log=log)) | {"idle": (0, 1)}
    result = fit(printed(lambda p: decay([p["a"] * p["b"], p["k"], 0.4]), digits), box, max_evals=300)
    exact = errors(slopes([result.x["a"] * result.x["b"], result.x["k"]])[:, :2], result.fun)
    assert result.undetermined == ["a", "b", "idle"]
    assert result.stderr["a"] == math.inf
    assert result.stderr["k"] == pytest.approx(exact[1], rel=0.02)
    assert result.rivals == []


def test_a_variable_pressed_against_its_bound_is_held():
    result = fit(decay, [(0, 10), (0, 5), (0.5, 2)])
    assert result.at_bounds == [2]
    assert math.isnan(result.stderr[2])
    assert result.stderr[:2] == pytest.approx(errors(slopes(result.x)[:, :2], result.fun), rel=0.01)


def test_a_bound_that_is_barely_touched_narrows_no_error():
    free = fit(decay, max_evals=70)
    result = fit(decay, [(0, 10), (0, 5), (free.x[2] + 0.1 * free.stderr[2], 2)])
    assert result.at_bounds == [2]
    assert result.stderr[:2] == pytest.approx(free.stderr[:2], rel=0.01)


@pytest.mark.parametrize("kind", ["returned", "function", "equality"])
def test_errors_lie_along_an_active_constraint(kind):
    def limit(p):
        return p["a"] + p["c"] - 3.2

    def model(p):
        return decay(list(p.values()))

    more = {"returned": {"constraints": 1}, "function": {"constraints": [limit]}}
    result = fit(
        (lambda p: (model(p), limit(p))) if kind == "returned" else model,
        dict(zip("akc", BOX, strict=True)),
        **more.get(kind, {"equalities": ["a + c = 3.2"]}),
    )
    along = slopes(list(result.x.values())) @ [[1, 0], [0, 1], [-1, 0]]
    assert list(result.stderr.values()) == pytest.approx(errors(along, result.fun)[[0, 1, 0]], rel=0.01)
    assert result.correlation[0, 2] == pytest.approx(-1)


def test_a_sharp_integer_is_held_and_a_fine_step_is_not():
    coarse = fit(decay, [mpiopt.Integer(0, 10), *BOX[1:]])
    assert math.isnan(coarse.stderr[0])
    assert coarse.stderr[1:] == pytest.approx(errors(slopes(coarse.x)[:, 1:], coarse.fun), rel=0.01)
    fine = fit(decay, [mpiopt.Real(0, 10, step=0.001), *BOX[1:]])
    assert fine.stderr == pytest.approx(errors(slopes(fine.x), fine.fun), rel=0.01)


def test_undeclared_noise_counts_as_scatter():
    rng = np.random.default_rng(3)
    result = fit(lambda x: decay(x) + 0.003 * rng.standard_normal(len(T)))
    assert result.stderr == pytest.approx(errors(slopes(result.x), result.fun), rel=0.1)


def test_too_few_digits_make_no_variable_undetermined():
    result = fit(printed(lambda x: 290 + decay(x), 4), observed=290 + Y + 2 * NOISE, max_evals=200)
    assert result.undetermined == []
    if not result.stderr_message:
        assert result.stderr == pytest.approx(errors(slopes(result.x), result.fun), rel=0.3)


def test_at_every_budget_the_errors_are_right_or_absent():
    optimizer, given = mpiopt.Optimizer(BOX, observed=Y, max_evals=80), []
    while trial := optimizer.ask():
        optimizer.tell(trial, decay(trial.x))
        result = optimizer.result()
        given.append(not result.stderr_message)
        if given[-1]:
            assert result.stderr == pytest.approx(errors(slopes(result.x), result.fun), rel=0.01)
        else:
            assert "ended before" in result.stderr_message
            assert np.isnan(result.stderr).all()
            assert np.isnan(result.correlation).all()
    assert given == sorted(given)
    assert 10 < given.index(True) < 60


def test_no_errors_at_the_edge_of_a_failure():
    result = fit(lambda x: decay(x) * (1 if x[1] < 1 else math.nan), max_evals=300)
    assert np.isnan(result.stderr).all()
    assert result.stderr_message


def test_no_scatter_without_more_residuals_than_variables():
    def two(x):
        return [x[0] + x[1] - 1, x[0] - 2 * x[1]]

    result = mpiopt.minimize(two, [(0, 1)] * 2, residuals=True, max_evals=60)
    assert np.isnan(result.stderr).all()
    assert "without sigma" in result.stderr_message
    result = mpiopt.minimize(two, [(0, 1)] * 2, residuals=True, sigma=0.01, max_evals=60)
    assert result.stderr == pytest.approx(errors(np.array([[1, 1], [1, -2]]) / 0.01), rel=1e-3)


def test_a_published_method_says_that_it_has_no_errors():
    assert "'auto'" in fit(decay, method="gsa", max_evals=20).stderr_message


def test_a_mirror_image_is_the_only_rival():
    def wave(x):
        return x[0] * np.cos(x[1] * T)

    result = fit(wave, [(0, 3), (-8, 7)], observed=wave([2, 3]) + NOISE, max_evals=600)
    assert [rival.x[1] for rival in result.rivals] == pytest.approx([-result.x[1]], rel=1e-3)


@pytest.mark.parametrize("seed", [3, 5, 6, 7, 12, 14])
@pytest.mark.slow
def test_a_mirror_image_is_named_once_beside_undetermined_variables(seed):
    observed = decay([3, 1.2, 0.4]) + 0.02 * np.random.default_rng(seed).standard_normal(len(T))
    box = [(0.1, 10), (0.1, 10), (-2, 2.5)]
    # The image may win by rounding just as a budget ends, and then needs a few trials for its own errors.
    for budget in (400, 450):
        result = fit(lambda x: decay([x[0] * x[1], x[2] ** 2, 0.4]), box, observed=observed, max_evals=budget)
        if not result.stderr_message:
            break
    assert result.undetermined == [0, 1]
    assert [rival.x[2] for rival in result.rivals] == pytest.approx([-result.x[2]], rel=1e-3)


def test_each_problem_of_a_series_has_its_own_errors():
    problems = [mpiopt.Problem(decay, BOX, observed=Y + k * NOISE) for k in (0, 3)]
    for result in mpiopt.minimize_series(problems, max_evals=160):
        assert result.stderr == pytest.approx(errors(slopes(result.x), result.fun), rel=0.01)


def test_a_journal_alone_has_the_errors_and_a_resumed_run_loses_no_trial(tmp_path):
    whole, path = fit(decay, max_evals=70), tmp_path / "fit.jsonl"
    for budget in (9, 25, 70, 70):
        result = fit(decay, max_evals=budget, journal=path)
    assert result.history.x.tolist() == whole.history.x.tolist()
    assert result.stderr.tolist() == whole.stderr.tolist()
    lines = path.read_text().splitlines(keepends=True)
    last = max(i for i, line in enumerate(lines) if '"event": "result"' in line)
    path.write_text("".join(lines[:last]))  # as if the run had been killed
    contents = load_contents(path)
    shown = json.loads(as_json(contents.summaries, [contents.journal.current[0].space]))
    assert shown["stderr"] == pytest.approx(whole.stderr)
    assert shown["correlation"][0] == pytest.approx(whole.correlation[0])


@pytest.mark.slow
@pytest.mark.parametrize("problem", NIST, ids=lambda it: it["name"])
def test_nists_certified_deviations(problem):
    code = compile(problem["model"], "model", "eval")
    names = {"x": np.array(problem["x"]), "pi": np.pi, "exp": np.exp, "sin": np.sin, "cos": np.cos}

    def model(b):
        with np.errstate(all="ignore"):
            return eval(code, names, {f"b{i}": value for i, value in enumerate(b, 1)})

    result = fit(model, problem["bounds"], observed=problem["y"], max_evals=200 * len(problem["bounds"]))
    assert result.fun == pytest.approx(problem["certified_rss"], rel=1e-6)
    # Some models are the same with their terms in another order.
    assert sorted(result.stderr) == pytest.approx(sorted(problem["certified_sd"]), rel=0.02)


@pytest.mark.parametrize("size", [1e5, 1e8])
@pytest.mark.slow
def test_wide_bounds_leave_the_errors_as_they_are(size):
    result = fit(decay, [(0, size), (0, size), (-size, size)], sigma=0.02, max_evals=600)
    assert result.undetermined == []
    assert result.stderr == pytest.approx(errors(slopes(result.x) / 0.02), rel=0.01)


def test_a_rate_in_a_box_that_is_mostly_plateau_is_found():
    result = fit(lambda x: decay([x[0], 1700 * x[1], x[2]]), [(0, 10), (0, 1000), (-2, 2)])
    assert result.x[1] == pytest.approx(7e-4, rel=0.03)
    assert np.isfinite(result.stderr).all()
