import functools
import gc
import json
import shutil
from collections import defaultdict
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from recording import simulate, task
from samples import BOX, Counted, wavy, wavy_gradient

import mpiopt
from mpiopt import Problem, Status
from mpiopt.journal import VERSION, own_state
from mpiopt.journal.contents import load_contents
from mpiopt.journal.records import Record
from mpiopt.search.methods import METHODS


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "run.jsonl"


def beginnings(journal):
    lines = map(json.loads, journal.read_text().splitlines())
    return [line["problems"][0]["begins"] for line in lines if line["event"] == "run"]


def patchy(x):
    return np.nan if x[0] < -1.5 else wavy(x)


@pytest.mark.parametrize("method", METHODS)
def test_a_raised_budget_continues_a_series_exactly(method, journal):
    def run(budget, journal):
        fun = Counted(patchy)
        problems = [Problem(fun, BOX, jac=wavy_gradient), Problem(fun, [(0, 4), (-3, 1)], jac=wavy_gradient)]
        results = mpiopt.minimize_series(problems, method=method, max_evals=budget, journal=journal)
        return fun.points, [result.history.x.tolist() for result in results]

    calls, histories = run(90, None)
    first, _ = run(37, journal)
    second, resumed = run(90, journal)
    assert first + second == calls and resumed == histories


@pytest.mark.parametrize("reproducible", [False, True])
@pytest.mark.slow
def test_parallel_runs_replay_with_any_number_of_workers(reproducible, journal):
    for workers, budget in [(4, 40), (None, 60), (2, 90), (3, 100)]:
        result = mpiopt.minimize(
            wavy, BOX, workers=workers, max_evals=budget, journal=journal, reproducible=reproducible
        )
        assert result.nfev == len(np.unique(result.history.x, axis=0)) == budget
    assert beginnings(journal) == ["empty", "replayed", "replayed", "replayed"]


@pytest.mark.parametrize(
    "arguments",
    [{"max_evals": 30}, {"target": 0.05}, {"method": "gsa", "options": {"eps": 0.05}, "workers": 4}],
)
def test_a_finished_run_evaluates_and_writes_nothing(arguments, journal):
    first = mpiopt.minimize(wavy, BOX, journal=journal, **arguments)
    before = journal.read_bytes()
    second = mpiopt.minimize(wavy, BOX, journal=journal, **arguments)
    assert (second.nfev, second.fun, second.status) == (first.nfev, first.fun, first.status)
    assert journal.read_bytes() == before


def test_a_tilde_means_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    mpiopt.minimize(wavy, BOX, max_evals=1, journal="~/run.jsonl")
    assert [path.name for path in tmp_path.iterdir()] == ["run.jsonl"]


def test_a_tighter_eps_goes_on(journal):
    for eps in (0.1, 0.05, 0.02):
        result = mpiopt.minimize(wavy, BOX, method="gsa", options={"eps": eps}, journal=journal)
    unbroken = mpiopt.minimize(wavy, BOX, method="gsa", options={"eps": 0.02})
    assert result.history.x.tolist() == unbroken.history.x.tolist()


def test_a_lowered_budget_keeps_everything(journal):
    mpiopt.minimize(wavy, BOX, max_evals=30, journal=journal)
    assert mpiopt.minimize(wavy, BOX, max_evals=10, journal=journal).nfev == 30


@pytest.mark.filterwarnings("ignore:resuming")
@pytest.mark.parametrize("change", [{"method": "gsa-a"}, {"bounds": [(-4, 4), (-1, 2)]}])
def test_where_replay_fails_the_values_are_kept_and_later_runs_replay(change, journal):
    fun = Counted()
    first = mpiopt.minimize(fun, BOX, max_evals=40, journal=journal)
    for budget in (70, 90):
        last = mpiopt.minimize(**{"fun": fun, "bounds": BOX} | change, max_evals=budget, journal=journal)
    assert len(fun.points) == len(set(fun.points)) == last.nfev == 90
    assert last.history.x[:40].tolist() == first.history.x.tolist()
    assert beginnings(journal) == ["empty", "rebuilt", "replayed"]


def test_problems_of_a_series_are_matched_by_name(journal):
    fun = Counted()
    a, b, c = (Problem(fun, BOX, name=name) for name in "abc")
    first = mpiopt.minimize_series([a, b], max_evals=40, journal=journal)
    second = mpiopt.minimize_series([c, b], max_evals=50, journal=journal)
    third = mpiopt.minimize_series([a, b, c], max_evals=1, journal=journal)
    assert [result.nfev for result in third] == [first[0].nfev, second[1].nfev, second[0].nfev]
    assert sum(result.nfev for result in third) == len(fun.points)


def test_a_run_that_only_failed_starts_again_once_mended(journal, tmp_path, capsys):
    def fun(x):
        return wavy(x) + float((tmp_path / "input").read_text())

    with pytest.raises(RuntimeError, match="FileNotFoundError"):
        mpiopt.minimize(fun, BOX, max_evals=30, journal=journal)
    (tmp_path / "input").write_text("1")
    result = mpiopt.minimize(fun, BOX, max_evals=30, journal=journal, progress=True)
    assert (result.nfev, result.nfail) == (30, 0)
    assert "starting again, as all 20 evaluations" in capsys.readouterr().err


def test_a_few_errors_in_a_working_series_are_not_paid_for_again(journal):
    broken = Counted(lambda x: 1 / 0)
    for _ in range(2):
        mpiopt.minimize_series([Problem(wavy, BOX), Problem(broken, BOX)], max_evals=8, journal=journal)
    assert 0 < len(broken.points) == len(set(broken.points))


def test_errors_before_max_time_are_not_paid_for_again(journal):
    broken = Counted(lambda x: 1 / 0)
    for _ in range(2):
        (result,) = simulate(task(broken, BOX), max_time=3, journal=journal)
    assert result.nfev == len(set(broken.points)) == 6


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"fun": lambda x, k: wavy(x) - k}, "the objective changed.*value was.*keep_values=True"),
        ({"args": (2,)}, r"args\[0\] changed"),
        ({"bounds": [(0, 1), (-1, 2)]}, r"'x\[0\]' was \[-2.0, 3.0\] and is now \[0.0, 1.0\]"),
        ({"bounds": [*BOX, (0, 1)]}, r"variables were x\[0\], x\[1\] and are now.*export"),
    ],
)
def test_another_problem_is_refused_and_the_journal_left_alone(change, words, journal):
    arguments = {"fun": lambda x, k: wavy(x) + k, "bounds": BOX, "args": (1,), "journal": journal}
    mpiopt.minimize(**arguments, max_evals=5)
    before = journal.read_bytes()
    with pytest.raises(ValueError, match=words):
        mpiopt.minimize(**arguments | change)
    assert journal.read_bytes() == before


def logging(x, log, shift):
    log.append(x.copy())
    return wavy(x - shift)


class Simulator:
    def __init__(self):
        self.rate = 1.0

    @functools.cached_property
    def grid(self):
        return np.linspace(0, 1, 3)

    def __call__(self, x):
        vars(self).update(rate=x[0])
        return self.rate * self.grid.sum()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "make",
    [
        lambda: {"fun": logging, "args": ([], np.zeros(2))},
        lambda: {"fun": functools.partial(logging, log=[], shift=0)},
        lambda: {"fun": Simulator()},
        lambda: {"fun": Mock(side_effect=wavy)},
    ],
)
def test_what_the_objective_changes_by_itself_is_no_change(make, journal, monkeypatch):
    arguments = make()
    for budget in (3, 6, 9):
        assert mpiopt.minimize(bounds=BOX, max_evals=budget, journal=journal, **arguments).nfev == budget
    monkeypatch.setattr(own_state, "_left_as", defaultdict(dict))  # as in a new process
    result = mpiopt.minimize(bounds=BOX, max_evals=12, journal=journal, **make())
    assert (result.nfev, result.notices) == (12, [])


def test_data_beside_a_log_is_still_watched(journal):
    log, shift = [], np.zeros(2)
    mpiopt.minimize(logging, BOX, args=(log, shift), max_evals=3, journal=journal)
    shift += 1
    with pytest.raises(ValueError, match=r"args\[1\] changed"):
        mpiopt.minimize(logging, BOX, args=(log, shift), journal=journal)


def test_choices_that_are_lambdas_resume_unless_they_change_places(journal):
    def run(budget, order):
        shapes = [lambda a: a, lambda a: -a][::order]
        bounds = {"a": (0, 1), "shape": mpiopt.Choice(shapes)}
        start = {"a": 1, "shape": shapes[1]}
        return mpiopt.minimize(
            lambda p: p["shape"](p["a"]), bounds, x0=start, max_evals=budget, journal=journal
        )

    first, second = run(5, 1), run(9, 1)
    assert (first.history.fun[0], second.nfev) == (-1, 9)
    with pytest.raises(ValueError, match="shape = function 1"):
        run(9, -1)


def test_a_running_search_can_be_read(journal):
    seen = []
    mpiopt.minimize(
        wavy, BOX, max_evals=3, journal=journal, callback=lambda _: seen.append(load_contents(journal))
    )
    assert [(len(it.summaries[0].history), it.summaries[0].ending.status) for it in seen] == [
        (count, Status.RUNNING) for count in (1, 2, 3)
    ]


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_the_journal_of_every_format_version_opens_whole_and_resumes(version, tmp_path):
    from mpiopt.cli import main

    folder = shutil.copytree(Path(__file__).parents[1] / "journal" / f"version{version}", tmp_path / "copy")
    path = folder / "mpiopt.journal.jsonl"
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    values = sorted(
        line["value"] for line in lines if line["event"] == "result" and line["value"] is not None
    )
    histories = [summary.history for summary in load_contents(path).summaries]
    assert sorted(z for history in histories for z in history.fun if not np.isnan(z)) == values
    assert {cause for history in histories for cause in history.cause} == {"", "error", "not finite"}

    assert main(["run", str(folder / "mpiopt.toml"), "--max-evals", "70"]) == 0
    for old, summary in zip(histories, load_contents(path).summaries, strict=True):
        assert summary.history.x[: len(old)].tolist() == old.x.tolist()
    assert sum(len(summary.history) for summary in load_contents(path).summaries) == 70


def test_a_fit_of_format_2_opens_with_its_residuals_and_errors_and_resumes(tmp_path, capsys):
    from mpiopt.cli import main

    folder = shutil.copytree(Path(__file__).parents[1] / "journal" / "version2_fit", tmp_path / "copy")
    (stored,) = load_contents(folder / "mpiopt.journal.jsonl").summaries
    assert len(stored.history) == 45 and len(stored.fit.residual) == 161
    assert stored.fit.residual @ stored.fit.residual == pytest.approx(stored.history.fun.min())

    assert main(["run", str(folder / "mpiopt.toml"), "--max-evals", "60", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["nfev"] == 60 and result["x"] == pytest.approx({"a": 3, "k": 1.2}, abs=0.03)
    assert list(result["stderr"].values()) == pytest.approx(stored.uncertainty.stderr, rel=0.01)


def test_each_trial_names_its_stage_in_the_history_and_the_journal(tmp_path):
    path, bounds = tmp_path / "run.jsonl", [(-2, 3)] * 2

    def run(**settings):
        return mpiopt.minimize(np.linalg.norm, bounds, x0=[1, 1], journal=path, **settings).history.stage

    stages = run(max_evals=100)
    assert stages[0] == "x0" and {"global", "leader"} <= set(stages) and all(stages)
    assert load_contents(path).summaries[0].history.stage == stages
    assert run(max_evals=110, method="gsa")[:100] == stages


def test_a_resumed_run_lets_go_of_the_journals_contents(journal):
    def records():
        gc.collect()
        return sum(type(thing) is Record for thing in gc.get_objects())

    mpiopt.minimize(wavy, BOX, journal=journal, max_evals=5)
    before, during = records(), []
    mpiopt.minimize(wavy, BOX, journal=journal, max_evals=6, callback=lambda _: during.append(records()))
    assert during == [before]
