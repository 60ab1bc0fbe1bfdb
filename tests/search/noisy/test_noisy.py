import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import mpiopt
from mpiopt.box.space import Space
from mpiopt.cli import main
from mpiopt.journal.contents import load_contents
from mpiopt.results.estimates import REPEAT, NoisyLedger
from mpiopt.results.outcome import Outcome

BOX = [(-2, 3), (-1, 2)]


def bowl(x):
    return 1 + (x[0] - 1) ** 2 + 3 * (x[1] - 0.5) ** 2


def draw():
    return np.random.default_rng(mpiopt.current_trial().seed).standard_normal()


def simulate(x):
    return bowl(x) + 0.1 * draw()


@pytest.mark.parametrize("noise", [lambda x: 0.1, lambda x: 0.1 * bowl(x) ** 2], ids=["even", "varying"])
def test_the_answer_is_the_mean_and_not_the_luckiest_draw(noise):
    result = mpiopt.minimize(lambda x: bowl(x) + noise(x) * draw(), BOX, max_evals=400, noisy=True)
    assert result.history.fun.min() < 0.85 and result.nfev == 400
    assert bowl(result.x) < 1.01
    assert abs(result.fun - bowl(result.x)) < 3 * result.fun_stderr < 0.25


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_narrow_valley_is_followed_to_its_end_once_the_noise_has_stopped_the_descent(seed):
    rng = np.random.default_rng(seed)
    turn, centre = np.linalg.qr(rng.standard_normal((4, 4)))[0], rng.uniform(-3, 3, 4)

    def valley(x):
        z = turn @ (x - centre)
        return np.logspace(0, 6, 4) @ (z * (1 + 0.1 * np.sin(3 * np.log(np.abs(z) + 1e-12)))) ** 2

    result = mpiopt.minimize(lambda x: valley(x) + rng.normal(), [(-5, 5)] * 4, max_evals=400, noisy=True)
    assert valley(result.x) < 0.3


@pytest.mark.slow
def test_on_pure_noise_the_estimate_has_no_luck_in_it_and_its_error_is_honest():
    rng = np.random.default_rng(0)
    runs = [mpiopt.minimize(lambda x: rng.normal(), [(0, 1)], max_evals=70, noisy=True) for _ in range(60)]
    assert abs(np.mean([run.fun for run in runs])) < 0.2
    assert np.mean([abs(run.fun) < 2 * run.fun_stderr for run in runs]) >= 0.85
    assert np.median([run.fun_stderr for run in runs]) < 1


def test_a_target_is_met_by_the_estimate_and_not_by_one_draw():
    below = mpiopt.minimize(simulate, BOX, max_evals=300, target=0.9, noisy=True)
    assert below.status is mpiopt.Status.MAX_EVALS and below.history.fun.min() < 0.9
    above = mpiopt.minimize(simulate, BOX, max_evals=300, target=1.25, noisy=True)
    assert above.status is mpiopt.Status.TARGET and bowl(above.x) < 1.25 and above.fun < 1.25


@pytest.mark.slow
def test_a_discrete_space_is_never_used_up_and_its_best_point_wins_the_race():
    means = {"a": 1.3, "b": 1.0, "c": 1.25, "d": 3.0, "e": 1.4}
    bounds = {"kind": mpiopt.Choice(list(means)), "n": mpiopt.Integer(0, 3)}
    result = mpiopt.minimize(
        lambda p: means[p["kind"]] + 0.3 * abs(p["n"] - 2) + 0.3 * draw(), bounds, max_evals=400, noisy=True
    )
    assert result.nfev == 400 and result.x == {"kind": "b", "n": 2}
    assert abs(result.fun - 1) < 3 * result.fun_stderr


def test_constraints_and_failures():
    def fragile(x):
        return math.nan if mpiopt.current_trial().seed % 5 == 0 else simulate(x)

    result = mpiopt.minimize(fragile, BOX, constraints=[lambda x: x[0] - 0.5], max_evals=400, noisy=True)
    assert result.x[0] <= 0.5 and bowl(result.x) < 1.25 + 0.05
    assert abs(result.fun - bowl(result.x)) < 3 * result.fun_stderr


@pytest.mark.parametrize("fun", [lambda x: 0.0, bowl, lambda x: 1e300 * draw(), lambda x: float(draw() > 2)])
def test_flat_exact_and_huge_values_break_nothing(fun):
    result = mpiopt.minimize(fun, BOX, max_evals=120, noisy=True)
    assert math.isfinite(result.fun) and result.fun_stderr >= 0 and result.nfev == 120


def test_a_resumed_run_gives_the_points_and_the_estimate_of_an_unbroken_one(tmp_path):
    path = tmp_path / "run.jsonl"
    whole = mpiopt.minimize(simulate, BOX, max_evals=150, noisy=True)
    for budget in (16, 90, 150):
        result = mpiopt.minimize(simulate, BOX, max_evals=budget, noisy=True, journal=path)
    assert result.history.x.tolist() == whole.history.x.tolist()
    assert (result.fun, result.fun_stderr) == (whole.fun, whole.fun_stderr)

    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))  # as after a kill
    (summary,) = load_contents(path).summaries
    assert (summary.best[0][1].value, summary.fun_stderr) == (whole.fun, whole.fun_stderr)
    rebuilt = mpiopt.minimize(simulate, BOX, max_evals=150, noisy=True, journal=path, options={"r": 3})
    assert (rebuilt.fun, rebuilt.nfev) == (whole.fun, 150)


def test_a_run_that_looks_noisy_says_so_and_can_go_on_as_a_noisy_one(tmp_path):
    path = tmp_path / "run.jsonl"
    first = mpiopt.minimize(simulate, BOX, max_evals=150, journal=path)
    assert first.fun < 0.9 and "noisy=True" in first.message and math.isnan(first.fun_stderr)
    second = mpiopt.minimize(simulate, BOX, max_evals=200, journal=path, noisy=True)
    assert abs(second.fun - bowl(second.x)) < 3 * second.fun_stderr and "noisy" not in second.message


@pytest.mark.parametrize(
    "fun", [bowl, lambda x: round(bowl(x), 3), lambda x: abs(x - 0.7).sum(), lambda x: bowl(x) + (x[0] > 0.9)]
)
@pytest.mark.parametrize("budget", [40, 300])
def test_an_exact_objective_is_not_called_noisy(fun, budget):
    assert "noisy" not in mpiopt.minimize(fun, BOX, max_evals=budget).message


def test_too_short_a_run_admits_that_it_has_one_draw():
    result = mpiopt.minimize(simulate, BOX, max_evals=8, noisy=True)
    assert math.isnan(result.fun_stderr) and "one draw" in result.message


@pytest.mark.slow
def test_a_series_on_workers_may_mix_noisy_and_exact_problems():
    problems = [mpiopt.Problem(simulate, BOX, noisy=True), mpiopt.Problem(bowl, BOX)]
    noisy, exact = mpiopt.minimize_series(problems, max_evals=500, workers=3, reproducible=True)
    assert bowl(noisy.x) < 1.05 and noisy.fun_stderr > 0 and exact.fun == pytest.approx(1)


def test_ask_and_tell_with_repeats_pending_and_a_pickle_in_between():
    optimizer, rng, out = mpiopt.Optimizer(BOX, max_evals=400, noisy=True), np.random.default_rng(1), []
    while not optimizer.done:
        while len(out) < 16 and (trial := optimizer.ask()):
            out.append(trial)
        trial = out.pop(rng.integers(len(out)))
        optimizer.tell(trial, bowl(trial.x) + 0.1 * rng.normal())
        if trial.number == 100:
            optimizer = pickle.loads(pickle.dumps(optimizer))
            with pytest.raises(ValueError, match="told already"):
                optimizer.tell(trial, 1.0)
    result = optimizer.result()
    assert result.nfev == 400 and bowl(result.x) < 1.02 and abs(result.fun - 1) < 3 * result.fun_stderr


def test_a_problem_file_that_maximises(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("yields.py").write_text(
        "import random, mpiopt\n"
        "def crop(p): return random.Random(mpiopt.current_trial().seed).gauss(5 - (p['a'] - 1) ** 2, 0.1)"
    )
    Path("mpiopt.toml").write_text(
        '[variables]\na = [-2, 3]\n[objective]\npython = "yields.py:crop"\nnoisy = true\nmaximize = true'
    )
    assert main(["run", "--max-evals", "200", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert abs(result["x"]["a"] - 1) < 0.1 and abs(result["fun"] - 5) < 3 * result["fun_stderr"]
    assert main(["status", "mpiopt.journal.jsonl"]) == 0 and "±" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("settings", "words"), [({"method": "gsa"}, "cannot take noisy"), ({"noisy": "no"}, "true or")]
)
def test_what_cannot_work_is_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        mpiopt.minimize(simulate, BOX, **{"noisy": True, **settings})


def test_the_latest_estimate_stands_unless_it_is_clearly_worse():
    space = Space([(0, 9)])
    ledger = NoisyLedger(space, maximize=False)
    for x, mean, expected in [(1, 2.0, 2.0), (2, 2.1, 2.1), (3, 9.0, 2.1), (4, 1.0, 1.0)]:
        ledger.append(space.key(x), Outcome(-5.0), 0, 0, 0, "leader")
        for error in (-0.1, 0.1, -0.1, 0.1):
            ledger.append(space.key(x), Outcome(mean + error), 0, 0, 0, REPEAT)
        assert ledger.best_outcome().value == pytest.approx(expected)
    assert ledger.stderr == pytest.approx(3.307 / 2 * 0.1 / math.sqrt(3), rel=1e-3)  # Student's t for 95.45%


def test_a_noisy_fit_gives_the_mean_residuals_of_the_repeats():
    time = np.linspace(0, 1, 40)

    def model(x):
        rng = np.random.default_rng(mpiopt.current_trial().seed)
        return x[0] + x[1] * time + 0.1 * rng.standard_normal(40)

    result = mpiopt.minimize(model, BOX, observed=1 + 0.5 * time, noisy=True, max_evals=400)
    assert result.x == pytest.approx([1, 0.5], abs=0.05)
    true = result.x[0] - 1 + (result.x[1] - 0.5) * time
    assert np.std(result.residuals - true) < 0.06  # one draw has 0.1
    assert abs(result.fun - (true @ true + 0.4)) < 3 * result.fun_stderr


def ledger_of(*batches):
    """Return a ledger with a draw of 1, a draw of 0, and then repeats of one point after another."""
    ledger = NoisyLedger(space := Space([(0, 10)]), maximize=False)
    for value in (1.0, 0.0):
        ledger.append(space.key(value), Outcome(value), 0, 0, 0)
    for x, values in enumerate(batches, start=2):
        for value in values:
            ledger.append(space.key(x), Outcome(value), 0, 0, 0, REPEAT)
    return ledger


def test_draws_that_agree_by_luck_get_no_small_error():
    scattered = [0.9, 1.1, 0.9, 1.1]
    assert ledger_of(scattered, [0.86, 0.88, 0.86, 0.88]).stderr == pytest.approx(0.041, abs=1e-3)
    assert ledger_of(scattered, [0.0001, 0.0002, 0.0001, 0.0002]).stderr < 1e-4


def test_equal_draws_are_exact_only_if_the_objective_is_no_count():
    assert ledger_of([0.0] * 4).assured == pytest.approx(3 / 4)
    assert ledger_of([0.25] * 4).stderr == 0


@pytest.mark.parametrize("seed", range(3))
def test_the_best_level_is_found_although_the_other_variables_must_move_with_it(seed):
    rng = np.random.default_rng(seed)

    def valley(x):
        return 4 * (x[0] - 0.2 * x[2]) ** 2 + (x[1] + 0.3) ** 2 + 0.05 * (x[2] - 3) ** 2 + rng.normal(0, 0.01)

    assert (
        mpiopt.minimize(valley, [(-3, 3), (-3, 3), mpiopt.Integer(1, 8)], noisy=True, max_evals=200).x[2] == 3
    )
