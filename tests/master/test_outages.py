"""Outages and broken workers on the simulated clock, where each evaluation takes a second."""

import json
import random
import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st
from recording import task
from samples import BOX, wavy

import mpiopt
from mpiopt import Status
from mpiopt.job.problem import make_task
from mpiopt.job.settings import Job, Settings
from mpiopt.journal.contents import load_contents
from mpiopt.master.run import run_master
from mpiopt.objectives.binding import make_job
from mpiopt.objectives.evaluator import Evaluator
from mpiopt.pools.simulated import SimulatedPool
from mpiopt.results.result import make_result
from mpiopt.system.interrupts import Interrupts

WORLD = {}


def simulator(x):
    """Reaches the test through a name that the digests cannot follow."""
    world, trial = globals()["WORLD"], mpiopt.current_trial()
    failed = world["fails"](world["pool"].now(), trial.worker, x)
    world["calls"].append((trial.number, trial.seed, tuple(x), failed))
    if failed:
        raise ConnectionError("the licence server does not answer")
    return wavy(x)


def run(fails, workers, problems=1, max_evals=150, **settings):
    """Return the results and the calls. A failure takes a hundredth of a second."""
    tasks = [task(simulator, BOX, str(it) * (problems > 1)) for it in range(problems)]
    evaluator = Evaluator([it.objective for it in tasks])
    pool = SimulatedPool(
        evaluator, workers, lambda trial: 0.01 if trial.outcome.cause else 1 + trial.number % 3 / 9
    )
    WORLD.update(fails=fails, pool=pool, calls=[])
    summaries = run_master(Job(tasks, Settings(max_evals=max_evals, **settings)), pool, Interrupts())
    results = [make_result(summary, it.space) for summary, it in zip(summaries, tasks, strict=True)]
    return results[0] if problems == 1 else results, WORLD["calls"]


def away(start, end=1e9):
    return lambda now, worker, x: start <= now < end


def never(now, worker, x):
    return False


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "run.jsonl"


def events(journal, kind):
    return [it for it in map(json.loads, journal.read_text().splitlines()) if it["event"] == kind]


@pytest.mark.parametrize(
    ("workers", "reproducible", "most"), [(1, False, 2), (3, False, 0), (3, True, 2), (24, False, 0)]
)
def test_an_outage_costs_no_budget(workers, reproducible, most, journal, capsys):
    result, calls = run(away(3, 13), workers, journal=journal, reproducible=reproducible)
    assert result.success and result.nfev == 150 and result.nfail <= most
    assert (
        "1 outage (ConnectionError: the licence" in result.message and "outside the budget" in result.message
    )
    assert "Rested" not in result.message
    assert "an outage: a point that worked before now fails too, with: Conn" in capsys.readouterr().err
    lost, probes = events(journal, "lost"), events(journal, "probe")
    assert len(calls) == 150 + len(lost) + len(probes) and len(probes) < 12
    good = {(number, x) for number, _, x, failed in calls if not failed}
    assert lost and {(it["trial"], tuple(it["x"])) for it in lost} <= good
    assert len({call[:3] for call in calls}) == 150
    (summary,) = load_contents(journal).summaries
    assert (len(summary.history), summary.nfail, summary.message) == (150, result.nfail, result.message)
    again, calls = run(never, workers, journal=journal, max_evals=160)
    assert len(calls) == 10 and "1 outage" in again.message
    assert events(journal, "run")[-1]["problems"][0]["begins"] == "replayed"


@pytest.mark.parametrize("workers", [1, 3])
def test_a_long_outage_stops_the_run_and_the_same_call_resumes(workers, journal):
    first, calls = run(away(10), workers, journal=journal)
    assert first.status is Status.INTERRUPTED and "outage_wait=300 s (ConnectionError" in first.message
    assert 310 < WORLD["pool"].now() < 315 and sum(failed for *_, failed in calls) < 35
    second, _ = run(away(0), workers, journal=journal, outage_wait=20)
    assert (second.status, second.nfev) == (Status.INTERRUPTED, first.nfev)
    third, _ = run(never, workers, journal=journal)
    assert third.success and (third.nfev, third.nfail) == (150, first.nfail) and first.nfail <= 2


def test_an_outage_from_the_start_of_a_resumed_run_is_seen(journal):
    run(never, 3, journal=journal, max_evals=20)
    assert run(away(0, 10), 3, journal=journal)[0].nfail == 0


def test_the_errors_that_an_outage_left_in_the_history_do_not_fail_a_later_check(journal, monkeypatch):
    assert run(away(3, 13), 1, journal=journal, max_evals=20)[0].nfail == 2
    monkeypatch.setattr(simulator, "edition", 2, raising=False)
    assert "5 recorded points checked" in run(never, 1, journal=journal, max_evals=20)[0].message


def test_nor_do_those_of_an_outage_that_nothing_looked_for(journal, monkeypatch):
    assert run(away(5), 3, journal=journal, max_evals=40, outage_wait=0)[0].nfail > 20
    monkeypatch.setattr(simulator, "edition", 2, raising=False)
    result, _ = run(never, 3, journal=journal, max_evals=40)
    assert "5 recorded points checked" in repr(result)


def test_max_time_ends_the_wait(journal):
    result, _ = run(away(5), 3, journal=journal, max_time=30)
    assert (result.status, result.nfail) == (Status.MAX_TIME, 0) and WORLD["pool"].now() < 31


def test_with_no_journal_or_no_wait_every_error_counts(journal):
    for settings in ({}, {"journal": journal, "outage_wait": 0}):
        result, calls = run(away(3, 13), 3, **settings)
        assert len(calls) == 150 and result.nfail > 135
    assert run(away(3, 13), 3, outage_wait="1m")[0].nfail == 0


@pytest.mark.parametrize("wait", [-1, float("nan"), "soon", True])
def test_a_bad_wait_is_refused(wait):
    with pytest.raises(ValueError, match="outage_wait must be a time of zero or more"):
        mpiopt.minimize(wavy, BOX, outage_wait=wait)


@pytest.mark.parametrize(("workers", "broken"), [(4, {0}), (4, {3}), (2, {1}), (24, set(range(8)))])
@pytest.mark.parametrize("since", [0, pytest.param(3, marks=pytest.mark.slow)])
def test_a_broken_worker_rests_and_is_named(workers, broken, since, journal):
    result, calls = run(lambda now, worker, x: worker in broken and now >= since, workers, journal=journal)
    assert result.success and result.nfev == 150 and result.nfail <= (2 if since else 0)
    assert "Rested for failing where others succeed: worker" in result.message
    assert f" on {socket.gethostname()}" in result.message and "1 outage" not in result.message
    assert sum(not failed for *_, failed in calls) <= 151


def test_a_broken_worker_among_points_that_truly_fail_wastes_few_successes(journal):
    result, calls = run(lambda now, worker, x: worker == 1 or (x[0] * 1e4) % 1 < 0.3, 4, journal=journal)
    assert "Rested for failing where others succeed: worker 1 on" in result.message
    assert sum(not failed for *_, failed in calls) <= result.nfev - result.nfail + 5


def test_a_mended_worker_works_again(journal):
    result, _ = run(lambda now, worker, x: worker == 1 and now < 8, 4, journal=journal)
    assert result.nfail == 0 and (result.history.worker == 1).sum() > 20


@pytest.mark.parametrize("workers", [1, 3, pytest.param(24, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["most of the box", "at random"])
def test_points_that_truly_fail_lose_next_to_nothing(kind, workers, journal):
    chance = random.Random(workers)

    def fails(now, worker, x):
        return chance.random() < 0.3 if kind == "at random" else not (0.2 < x[0] < 1.6 and -0.2 < x[1] < 1.1)

    result, calls = run(fails, workers, journal=journal)
    assert result.nfev == 150 and result.nfail > 10 and len(calls) <= 155 and "There w" not in result.message
    if (kind, workers) == ("most of the box", 1):
        assert result.history.x.tolist() == run(fails, 1)[0].history.x.tolist()


def test_one_error_now_and_then_costs_no_probe(journal):
    assert len(run(lambda now, worker, x: len(WORLD["calls"]) % 9 == 8, 3, journal=journal)[1]) == 150


def test_a_point_that_causes_outages_counts_as_failed_in_the_end(journal):
    last = [-100.0]

    def fails(now, worker, x):
        last[0] = now if mpiopt.current_trial().number == 9 else last[0]
        return now < last[0] + 3

    assert run(fails, 3, journal=journal, max_evals=30)[0].nfev == 30


@pytest.mark.slow
@given(st.integers(1, 6), st.integers(1, 2), st.booleans(), st.floats(0, 9), st.floats(0, 9), st.randoms())
def test_whatever_fails_the_budget_is_met_and_the_journal_replays(
    tmp_path_factory, workers, problems, reproducible, start, length, chance
):
    journal, broken = tmp_path_factory.mktemp("any") / "run.jsonl", chance.randrange(1, 9)

    def fails(now, worker, x):
        return x[0] < -1 or (now > 2.5 and (start < now < start + length or worker == broken))

    settings = {"journal": journal, "method": "gsa", "reproducible": reproducible, "max_evals": 40}
    results, _ = run(fails, workers, problems, **settings)
    counts = [(it.nfev, it.nfail) for it in (results if problems > 1 else [results])]
    assert sum(nfev for nfev, _ in counts) == 40
    assert [(len(it.history), it.nfail) for it in load_contents(journal).summaries] == counts
    assert len(run(never, workers, problems, **settings | {"max_evals": 41})[1]) == 1
    assert {it["begins"] for it in events(journal, "run")[-1]["problems"]} == {"replayed"}


@pytest.mark.parametrize("workers", [1, 3])
def test_an_outage_of_one_experiment_costs_no_budget_and_outlasts_a_resume(workers, journal):
    def line(p):
        if p["load"] == 2 and 20 <= globals()["WORLD"]["pool"].now() + globals()["WORLD"]["began"] < 120:
            raise ConnectionError("the licence server does not answer")
        return [p["slope"] * p["load"] + p["offset"], p["offset"]]

    experiments = [
        mpiopt.Experiment(
            name, observed=[3 * load + 1, 1], constants={"load": load}, variables={"offset": (0, 5)}
        )
        for name, load in (("a", 1), ("b", 2), ("c", 3))
    ]
    fit = make_task(mpiopt.Problem(line, {"slope": (0, 5)}, experiments=experiments))
    for began, wait, status in ((0, 5, Status.INTERRUPTED), (100, 300, Status.MAX_EVALS)):
        job = make_job([fit], Settings(max_evals=150, journal=journal, outage_wait=wait))
        pool = SimulatedPool(
            Evaluator(job.objectives), workers, lambda trial: 0.01 if trial.outcome.cause else 1
        )
        WORLD.update(pool=pool, began=began)
        (summary,) = run_master(job, pool, Interrupts())
        assert summary.ending.status is status and summary.nfail <= 4
    assert summary.best[0][0] == pytest.approx([3, 1, 1, 1], abs=1e-5)
    assert len(events(journal, "outage")) == 2 and not events(journal, "rested")
