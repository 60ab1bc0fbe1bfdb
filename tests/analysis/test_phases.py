"""The hand-over from the search, resuming, and what the command line shows."""

import csv
import io
import json
import math
import pickle
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from decay_fit import BOUNDS, OBSERVED, SIGMA, TIMES, assert_close, curve, decay, fit, late

import mpiopt
from mpiopt.cli import main
from mpiopt.journal.contents import load_contents
from mpiopt.results.caveats import late_gain


@pytest.fixture(scope="module")
def plain():
    return fit(intervals=[*BOUNDS, "late"])


def assert_like(result, plain):
    assert result.intervals
    for name, ends in result.intervals.items():
        assert_close(ends, plain.intervals[name], (plain.x | plain.recorded)[name])


def counting(calls):
    return lambda p: calls.append(tuple(p.values())) or decay(p)


def test_the_search_hands_over_at_half_of_the_budget_and_the_run_ends_with_the_intervals(plain):
    result = fit(max_evals=300, confirmations=999)
    assert result.history.searched.sum() == 150 and result.history.searched[:150].all()
    assert result.nfev < 300 and result.status is mpiopt.Status.CONVERGED
    assert_like(result, plain)


def test_a_search_that_has_converged_hands_over_long_before_half(plain):
    result = fit(max_evals=3000, confirmations=None)
    assert result.nfev < 1000
    assert_like(result, plain)


def test_a_target_ends_only_the_search(plain):
    result = fit(target=10 * plain.fun, confirmations=None)
    assert result.status is mpiopt.Status.TARGET
    assert_like(result, plain)


def test_all_walks_go_at_once(plain):
    optimizer = mpiopt.Optimizer(BOUNDS, observed=OBSERVED, sigma=SIGMA, confirmations=1, intervals=True)
    rounds = []
    while trials := list(filter(None, (optimizer.ask() for _ in range(18)))):
        rounds.append(len(trials))
        optimizer = pickle.loads(pickle.dumps(optimizer)) if len(rounds) == 12 else optimizer
        for trial in trials:
            optimizer.tell(trial, curve(trial.x))
    result = optimizer.result()
    assert sum(np.cumsum(rounds) > result.history.searched.sum()) <= 12
    assert_like(result, plain)


@pytest.mark.slow
def test_a_series_shares_its_workers_and_budget(plain):
    problems = [
        mpiopt.Problem(decay, BOUNDS, observed=OBSERVED, sigma=SIGMA, intervals=one)
        for one in (None, ["late"])
    ]
    with ThreadPoolExecutor(3) as workers:
        results = mpiopt.minimize_series(problems, max_evals=400, intervals=True, workers=workers)
    assert [list(result.intervals) for result in results] == [list(BOUNDS), ["late"]]
    for result in results:
        assert_like(result, plain)


def test_a_better_point_goes_back_to_the_search_and_voids_the_findings(plain, tmp_path):
    edge = plain.x["rate"] + 0.9 * (plain.intervals["rate"][1] - plain.x["rate"])

    def with_a_pit(p):
        return [*curve(p), 0.3 * (p["rate"] < edge) + (p["rate"] > edge) * 5 * (p["rate"] - edge - 0.03)]

    arguments = {"observed": [*OBSERVED, 0], "journal": tmp_path / "journal", "x0": plain.x}
    result = fit(with_a_pit, intervals=["height", "rate"], **arguments)
    assert result.x["rate"] > edge and result.fun < plain.fun + 5
    assert re.fullmatch("s+a+s+a+", "".join("as"[int(one)] for one in result.history.searched))
    afresh = fit(with_a_pit, intervals=["height"], **arguments | {"journal": None, "x0": result.x})
    assert_close(result.intervals["height"], afresh.intervals["height"], result.x["height"])
    assert fit(with_a_pit, intervals=["height", "rate"], **arguments).nfev == result.nfev


def test_intervals_on_a_finished_journal_say_what_they_need_and_repeat_nothing(plain, tmp_path):
    calls = []
    model, arguments = counting(calls), {"journal": tmp_path / "journal", "confirmations": None}
    fit(model, max_evals=80, intervals=False, **arguments)
    short = fit(model, max_evals=80, **arguments)
    assert np.isnan(list(short.intervals.values())).all() and short.status is mpiopt.Status.MAX_EVALS
    budget = 80 + int(re.search(r"Add about (\d+) evaluations", short.message)[1])
    result = fit(model, max_evals=budget, **arguments)
    assert_like(result, plain)
    assert result.history.searched.sum() == 80
    assert fit(model, max_evals=budget, **arguments).intervals == result.intervals
    assert len(calls) == len(set(calls)) == result.nfev


@pytest.mark.parametrize("workers", [None, 3])
@pytest.mark.slow
def test_a_journal_that_is_cut_in_the_analysis_pays_only_for_what_is_missing(plain, tmp_path, workers):
    journal = tmp_path / "journal"
    whole = fit(journal=journal, workers=workers)
    lines = journal.read_text().splitlines(keepends=True)
    cut = [number for number, line in enumerate(lines) if '"finding"' in line][1] + 2
    journal.write_text("".join(lines[:cut]))
    (killed,) = load_contents(journal).summaries
    assert killed.analysis.progress == "intervals, 2/6 ends"
    resumed = fit(journal=journal)
    assert (resumed.nfev, resumed.intervals) == (whole.nfev, whole.intervals)
    assert resumed.history.searched.sum() == whole.history.searched.sum()


@pytest.mark.slow
def test_a_search_that_cannot_be_replayed_pays_for_no_finished_walk_again(tmp_path):
    before = fit(journal=tmp_path / "journal", intervals=["rate"])
    after = fit(journal=tmp_path / "journal", x0={"height": 1, "rate": 1, "floor": 0})
    assert '"rebuilt"' in (tmp_path / "journal").read_text()
    assert after.intervals["rate"] == before.intervals["rate"]
    assert after.nfev == fit().nfev and after.history.searched.sum() == before.history.searched.sum()


def test_the_analysis_does_not_hide_a_late_gain_of_the_search():
    searched, result = fit(intervals=False), fit()
    assert late_gain(result.history, result.fun)[:3] == late_gain(searched.history, searched.fun)[:3]


@pytest.mark.parametrize(
    "change", [{"confidence": 0.5}, {"sigma": 2 * SIGMA}, {"bounds": BOUNDS | {"floor": (0, 1)}}]
)
@pytest.mark.slow
def test_findings_do_not_outlive_what_they_depend_on(tmp_path, change):
    before = fit(journal=tmp_path / "journal")
    after = fit(journal=tmp_path / "journal", keep_values=True, **change)
    assert after.intervals != before.intervals
    assert_like(after, fit(**change))


def test_a_sigma_of_one_is_not_the_same_as_none(tmp_path):
    fit(journal=tmp_path / "journal", sigma=None, intervals=["height"])
    after = fit(journal=tmp_path / "journal", sigma=1.0, intervals=["height"])
    assert_like(after, fit(sigma=1.0, intervals=["height"]))


@pytest.mark.slow
def test_an_output_that_is_recorded_only_after_the_fit_gets_its_interval(plain, tmp_path):
    fit(curve, journal=tmp_path / "journal", intervals=False)
    result = fit(decay, journal=tmp_path / "journal", intervals=["late"], keep_values=True)
    assert result.recorded["late"] == pytest.approx(late(result.x), rel=1e-4)
    assert_like(result, plain)


FILE = """
[variables]
height = [0, 10]
rate = { low = 0.01, high = 100, log = true }
floor = [0.3, 1]
[objective]
python = "decay_fit:decay"
[observed]
file = "data.csv"
sigma = 0.1
[search]
confirmations = 1
"""


def test_the_command_line_shows_the_intervals_and_the_phase(tmp_path, monkeypatch, capsys):
    def printed(*words):
        assert main(list(words)) == 0
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    (tmp_path / "data.csv").write_text("\n".join(["level", *map(str, OBSERVED)]))
    (tmp_path / "mpiopt.toml").write_text(f"{FILE}intervals = ['late']\nconfidence = 0.9")
    out, err = printed("run", "--intervals")
    assert re.search(r"rate = 1\.\d+ ×/÷ 1\.\d+ +90% interval: [\d.]+ to [\d.]+\n", out)
    assert re.search(r"floor = 0\.30* +90% interval: up to 0\.3\d+, open below\n", out)
    assert "searching" in err and "intervals, 8/8 ends" in err
    status = printed("status").out
    assert "Phase: intervals, 8/8 ends" in status and out.partition(" evaluations,")[0] in status
    result = json.loads(printed("status", "--json").out)
    assert result["intervals"]["floor"][0] is None and result["phase"] == "analysis"
    rows = list(csv.DictReader(io.StringIO(printed("export", "--jacobian").out)))
    expected = [math.exp(-result["x"]["rate"] * time) / SIGMA for time in TIMES]
    assert [float(row["height"]) for row in rows] == pytest.approx(expected, rel=1e-3)
    short = json.loads(printed("run", "--fresh", "--intervals", "--max-evals", "10", "--json").out)
    assert short["intervals"] == dict.fromkeys([*BOUNDS, "late"]) and "has not converged" in short["message"]


def test_check_runs_the_predictions_too(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data.csv").write_text("\n".join(["level", *map(str, OBSERVED)]))
    experiments = (
        "[[experiment]]\nname = 'now'\nobserved = { file = 'data.csv' }\n[[experiment]]\nname = 'then'"
    )
    (tmp_path / "mpiopt.toml").write_text(FILE.replace('file = "data.csv"', "") + experiments)
    assert main(["check"]) == 0
    assert "then.late = " in capsys.readouterr().out
