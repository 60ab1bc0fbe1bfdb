"""Which points a resume evaluates again, and how it judges them."""

import json
import math
import signal
import sys

import numpy as np
import pytest
from recording import simulate, task
from samples import BOX, wavy

import mpiopt
from mpiopt import Problem, Status

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "run.jsonl"


class Model:
    """`edition` stands for an edit. Calls are noted where the digests do not look."""

    def __init__(self, fun, edition=1):
        self.fun, self.edition = fun, edition

    def __call__(self, x, *args):
        trial = mpiopt.current_trial()
        sys.calls.append((trial.number, trial.seed, *x, *args))
        return self.fun(x, *args)


@pytest.fixture
def calls(monkeypatch):
    monkeypatch.setattr(sys, "calls", [], raising=False)
    return sys.calls


def patchy(x):
    return math.sqrt(x[0] + 1) * 0 + wavy(x)


def test_the_best_a_failure_and_distant_points_are_checked_with_their_numbers_and_seeds(journal, calls):
    first = mpiopt.minimize(Model(patchy), BOX, max_evals=60, journal=journal, outage_wait=0)
    made = set(calls)
    calls.clear()
    second = mpiopt.minimize(Model(patchy, 2), BOX, max_evals=60, journal=journal)
    assert len(set(calls)) == len(calls) == 5 and set(calls) <= made
    points = np.array(calls)[:, 2:]
    assert first.x.tolist() in points.tolist() and (points[:, 0] < -1).sum() == 1
    assert (np.ptp(points, axis=0) > np.ptp(BOX, axis=1) / 2).all()
    assert (second.nfev, second.nfail, second.fun) == (60, first.nfail, first.fun)


def recording(k):
    return lambda x: mpiopt.current_trial().record(drag=k * x[0]) or wavy(x)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda k: {"fun": lambda x: wavy(x) + (k - 1) * (x[0] > 2)}, "the value was"),
        (lambda k: {"fun": lambda x: 1e12 + wavy(x - k)}, "the value was"),
        (lambda k: {"fun": lambda x: 1e-30 * wavy(x - k)}, "the value was"),
        (lambda k: {"fun": lambda x: wavy(x) * (1 + 1e-7 * k)}, "the value was"),
        (lambda k: {"fun": lambda x: 1e30 if x[0] > 1.5 else wavy(x) + 1e-6 * k}, "the value was"),
        (lambda k: {"fun": lambda x: (wavy(x), x[0] - 5 - k), "constraints": 1}, "constraint 1 was"),
        (lambda k: {"fun": wavy, "equalities": [lambda x: k * (x @ x - 1)]}, "equality 1 was"),
        (lambda k: {"fun": lambda x: (3 - 2 * k) * (x - 1), "residuals": True}, "output . was"),
        (
            lambda k: {"fun": lambda x: (3 - 2 * k) * np.tile(x - 1, 100), "residuals": True},
            "output .* was",
        ),
        (lambda k: {"fun": recording(k)}, "the recorded drag was"),
        (lambda k: {"fun": lambda x: patchy(x) if k == 1 else wavy(x)}, r"failed \(ValueError.*now gives"),
        (lambda k: {"fun": lambda x: wavy(x) + 0 // (2 - k)}, r"now fails \(ZeroDivisionError.*again later"),
    ],
)
def test_every_output_is_compared(make, words, journal):
    mpiopt.minimize(bounds=BOX, max_evals=30, journal=journal, **make(1))
    with pytest.raises(ValueError, match=f"k.* changed.*{words}"):
        mpiopt.minimize(bounds=BOX, max_evals=30, journal=journal, **make(2))


def test_each_objective_of_a_front_is_compared(journal):
    def run(k):
        return mpiopt.minimize_pareto(lambda x: (wavy(x), k * x[0]), BOX, max_evals=20, journal=journal)

    run(1)
    assert "5 recorded points checked" in run(1.0).message
    with pytest.raises(ValueError, match="objective 2 was"):
        run(2)


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_another_order_of_arithmetic_agrees(kind, journal):
    weights = np.linspace(0.1, 1, 50, dtype=kind)
    for order in (1, -1):
        terms = weights[::order]
        result = mpiopt.minimize(
            lambda x, terms=terms: sum(terms * kind(x[0]) ** 2 - terms * kind(x[0]) * 2 + terms),
            [(-4, 5)],
            max_evals=40,
            journal=journal,
        )
    assert "with 5 evaluations outside the budget" in result.message


@pytest.mark.parametrize("seed", range(5))
def test_an_objective_that_disagrees_with_itself_is_judged_by_its_scatter(seed, journal):
    random = np.random.default_rng(seed)

    def run(centre, edition):
        fun = Model(lambda x: (x[0] - centre) ** 2 + random.normal(0, 0.1), edition)
        return mpiopt.minimize(lambda x: fun.fun(x), [(0, 10)], max_evals=30, journal=journal)

    run(3, 1)
    with pytest.raises(ValueError, match="centre changed"):
        run(7, 1)
    with pytest.warns(UserWarning, match="different results for the same point"):
        assert "within the objective's own scatter" in run(3, 2).message


def test_noise_that_is_seeded_by_the_trial_agrees_exactly(journal, calls):
    def noisy(x):
        return wavy(x) + np.random.default_rng(mpiopt.current_trial().seed).normal()

    for edition in (1, 2):
        mpiopt.minimize(Model(noisy, edition), BOX, noisy=True, max_evals=60, journal=journal)
    assert len(calls) == 65


def test_a_series_on_one_model_pays_one_check_for_each_best_point(journal, calls):
    def run(edition, odd=0):
        fun = Model(lambda x, centre: (x[0] - centre - odd * (centre == 17)) ** 2, edition)
        problems = [Problem(fun, [(0, 50)], args=(it,)) for it in range(40)]
        return mpiopt.minimize_series(problems, method="gsa", max_evals=280, journal=journal)

    first = run(1)
    calls.clear()
    assert all("checked" in result.message for result in run(2))
    assert len(calls) <= 40 + 12
    assert {(result.x[0], centre) for centre, result in enumerate(first)} <= {it[2:] for it in calls}
    with pytest.raises(ValueError, match="problem '18'"):
        run(2, odd=1)


def test_a_problem_that_was_left_out_during_a_change_is_checked_when_it_returns(journal, tmp_path):
    data = tmp_path / "data"
    data.write_text("3")
    one = Problem(lambda x: (x[0] - 3) ** 2 + 0 * len(data.read_text()), [(0, 10)], name="one")
    two = Problem(lambda x: (x[0] - float(data.read_text())) ** 2, [(0, 10)], name="two")
    mpiopt.minimize_series([one, two], max_evals=20, journal=journal)
    data.write_text("7")
    mpiopt.minimize_series([one], max_evals=20, journal=journal)
    with pytest.raises(ValueError, match=r"problem 'two'.*data changed"):
        mpiopt.minimize_series([one, two], max_evals=20, journal=journal)


def test_an_unchecked_value_that_becomes_the_best_is_checked_first(journal, calls):
    def run(edition, maximize):
        fun = Model(lambda x: -abs(mpiopt.current_trial().number - 23.0), edition)
        return simulate(task(fun, BOX, maximize=maximize), method="gsa", max_evals=40, journal=journal)[0]

    run(1, False)
    run(2, False)
    checked = {it[2:] for it in calls[40:]}
    with pytest.warns(UserWarning, match="maximize"):
        highest = tuple(run(2, True).x)
    assert highest not in checked and [it[2:] for it in calls[45:]] == [highest]
    assert "6 recorded points checked" in run(2, True).message and len(calls) == 46


def test_a_run_that_is_stopped_during_its_checks_has_no_answer_and_checks_again(journal, calls):
    mpiopt.minimize(Model(wavy), BOX, max_evals=20, target=1, journal=journal)
    before = journal.read_bytes()
    stopping = Model(lambda x: signal.raise_signal(signal.SIGUSR1) or wavy(x))
    result = mpiopt.minimize(stopping, BOX, max_evals=20, target=1, journal=journal)
    assert result.status is Status.INTERRUPTED and math.isnan(result.fun) and journal.read_bytes() == before


def test_a_broken_worker_does_not_fail_the_check(journal):
    simulate(task(wavy, BOX), workers=3, max_evals=20, journal=journal)
    broken = task(lambda x: wavy(x) + 0 // mpiopt.current_trial().worker, BOX)
    with pytest.warns(UserWarning, match="different results"):
        assert simulate(broken, workers=3, max_evals=20, journal=journal)[0].success


def test_a_run_that_was_killed_before_it_saw_an_edit_is_checked_from_its_start(journal, tmp_path):
    data = tmp_path / "data"
    data.write_text("3")

    def run(**more):
        return mpiopt.minimize(
            lambda x: (x[0] - float(data.read_text())) ** 2, [(0, 10)], max_evals=40, journal=journal, **more
        )

    with pytest.warns(UserWarning, match="data changed during the run"):
        run(callback=lambda result: result.nfev == 2 and data.write_text("7"))
    lines = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join(it for it in lines if json.loads(it)["event"] not in ("changed", "stop")))
    with pytest.raises(ValueError, match=r"data changed.*at trial 2,"):
        run()


@pytest.mark.slow
def test_the_report_tells_of_a_check(journal, calls):
    pytest.importorskip("matplotlib")
    from mpiopt.plot._view import View
    from mpiopt.report.findings import findings

    for edition in (1, 2):
        mpiopt.minimize(Model(wavy, edition), BOX, max_evals=20, journal=journal)
    assert "self.edition: 5 recorded points checked" in findings(View(journal))[0].text


def counting(fun):
    k = 0

    def counted(x):
        nonlocal k
        k += 1
        return fun(x)

    return counted


@pytest.mark.parametrize("others", [0, 100])
def test_in_one_process_an_input_is_watched_beside_what_the_objective_changes(others, journal):
    k, state = 3, {"k": 0} | {str(it): it for it in range(others)}

    @counting
    def fun(x):
        state.update(a=x[0])
        return (x[0] - k - state["k"]) ** 2

    def run():
        return mpiopt.minimize(fun, [(0, 10)], max_evals=9, journal=journal)

    assert run().notices == run().notices == []
    state["k"] = 4
    with pytest.raises(ValueError, match=r"state.* changed"):
        run()
    k, state["k"] = 7, 0
    with pytest.raises(ValueError, match=r"k.* changed"):
        run()


def test_fresh_and_keep_values_exclude_each_other(journal):
    with pytest.raises(ValueError, match="choose one"):
        mpiopt.minimize(wavy, BOX, journal=journal, fresh=True, keep_values=True)
