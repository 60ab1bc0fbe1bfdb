"""The scripts' own logic: a score that flatters, or a check that cannot fail, would mislead the docs."""

import importlib
import json
from pathlib import Path

import numpy as np
import pytest

from mpiopt.bench.experiment import Experiment

SCRIPTS = Path(__file__).parents[2] / "scripts"


@pytest.fixture
def script(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(SCRIPTS)
    monkeypatch.setattr("result_cache.FOLDER", tmp_path)
    monkeypatch.setattr("doc_tables.DOCS", tmp_path)
    return importlib.import_module


def test_a_peer_is_restarted_and_held_to_its_budget(script):
    suites, seeds, calls = script("comparison.suites"), [], []

    def overshooting(function, bounds, budget, seed):
        seeds.append(seed)
        for _ in range(4):
            function(np.zeros(1))

    def falling(x):
        calls.append(x)
        return -len(calls)

    goals = [lambda _, value, goal=goal: value <= goal for goal in (-1.5, -2, -10, -11)]
    assert suites.run(overshooting, suites.Task(falling, [(0, 1)], 10, goals), "name") == [2, 2, 10]
    assert (len(calls), len(set(seeds))) == (10, 3)
    assert suites.mean_first_hit([[10], []], cap=50) == (30, 1)


def test_each_nist_fit_reaches_every_gap_at_its_certified_values(script):
    suites = script("comparison.suites")
    for fit in json.loads((SCRIPTS / "comparison" / "nist.json").read_text())["fits"]:
        task, best = suites.SUITES["nist"].tasks[f"nist/{fit['name']}"](), np.array(fit["certified_b"])
        assert task.function(best) == pytest.approx(fit["certified_rss"], rel=1e-7)
        assert suites.target_share([suites.run(lambda f, *_, x=best: f(x), task, "name")]) == 1


def test_a_mean_above_its_limit_fails_the_check(script):
    measuring = script("published.measuring")
    measurer, gsa = measuring.Measurer(), Experiment("univariate", "gsa", {"r": 2}, until="stop")
    table = measurer.compare([measuring.Figure("", mean, gsa, checked=True, subset=1) for mean in (100, 90)])
    assert "130: met" in table
    assert measurer.failures == [
        "--class univariate --methods gsa:r=2 --until stop: 127 is above its limit of 117"
    ]


def test_kept_results_outlast_the_process_until_they_are_made_again(script):
    cache = script("result_cache").ResultCache
    for value, again, kept in [(1, False, 1), (2, False, 1), (3, True, 3)]:
        cache("runs").fill("key", lambda value=value: value, again=again)
        assert cache("runs")["key"] == kept


def test_a_table_replaces_the_one_before(script, tmp_path):
    (tmp_path / "page.md").write_text("a <!-- table t -->old<!-- end --> b <!-- table u --><!-- end -->")
    script("doc_tables").update_page("page.md", {"t": "new"})
    assert (
        tmp_path / "page.md"
    ).read_text() == "a <!-- table t -->\n\nnew\n\n<!-- end --> b <!-- table u --><!-- end -->"
