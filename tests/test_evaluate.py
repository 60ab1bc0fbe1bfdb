"""A list of points, run on a search's workers and journal."""

import csv
import io
import os
import signal

import numpy as np
import pandas
import pytest
from launch import MPIOPT, mpiexec, start

import mpiopt
from mpiopt import Experiment
from mpiopt.cli import main
from mpiopt.journal.contents import load_contents

BOX = {"a": (0, 4), "b": (0, 4)}
POINTS = [[3, 1], [0.5, 2], [4, 4], [3, 1], [1, 1]]
CALLS = set()


def bowl(p):
    CALLS.add((p["a"], p["b"]))
    mpiopt.current_trial().record(product=p["a"] * p["b"])
    return (p["a"] - 1) ** 2 + (p["b"] - 1) ** 2 if p["a"] < 4 else np.nan


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.parametrize(
    "points",
    [
        POINTS,
        np.array(POINTS),
        [{"b": b, "a": a} for a, b in POINTS],
        pandas.DataFrame(POINTS, columns=["a", "b"])[["b", "a"]],
    ],
)
@pytest.mark.slow
def test_each_point_has_its_row_in_order(points, workers):
    history = mpiopt.evaluate(bowl, BOX, points, workers=workers)
    np.testing.assert_array_equal(history.x, POINTS)
    np.testing.assert_array_equal(history.fun, [4, 1.25, np.nan, 4, 0])
    assert history.recorded["product"].tolist() == [3, 1, 16, 3, 1]
    assert history.cause == ["", "", "not finite", "", ""]


def test_a_grid_that_begins_where_the_model_fails_is_run_to_its_end():
    grid = [(a, b) for a in range(4) for b in range(25)]
    history = mpiopt.evaluate(lambda x: int(x[1]) / int(x[0]), [(0, 3), (0, 24)], grid)
    np.testing.assert_array_equal(history.fun, [b / a if a else np.nan for a, b in grid])


def test_a_list_and_a_search_share_their_runs(tmp_path):
    keys = {"journal": tmp_path / "run.jsonl", "constraints": ["a + b <= 7"]}
    CALLS.clear()
    mpiopt.evaluate(bowl, BOX, POINTS, **keys)
    CALLS.clear()
    result = mpiopt.minimize(bowl, BOX, max_evals=20, **keys)
    assert result.fun == 0 and result.history.stage[:4] == ["listed"] * 4
    assert CALLS.isdisjoint(map(tuple, POINTS))
    CALLS.clear()
    history = mpiopt.evaluate(bowl, BOX, [[0.25, 0], *result.history.x[::-1]], **keys)
    assert {(0.25, 0)} == CALLS
    np.testing.assert_array_equal(history.fun[1:], result.history.fun[::-1])
    assert mpiopt.minimize(bowl, BOX, max_evals=25, **keys).nfev == 25
    assert '"rebuilt"' not in keys["journal"].read_text()


def test_a_long_list_leaves_a_later_search_its_default_budget(tmp_path):
    problem, journal = (lambda x: (x[0] - 1) ** 2, [(0, 4)]), tmp_path / "run.jsonl"
    mpiopt.evaluate(*problem, np.linspace(2, 4, 1001), journal=journal)
    assert mpiopt.minimize(*problem, target=1e-6, journal=journal).status is mpiopt.Status.TARGET


def test_a_noisy_point_is_run_each_time_that_it_is_listed(tmp_path):
    def draw(x):
        return mpiopt.current_trial().seed

    first, second = (
        mpiopt.evaluate(draw, [(0, 1)], [0.5] * n, noisy=True, journal=tmp_path / "j").fun for n in (2, 3)
    )
    assert len(set(second)) == 3 and second[:2].tolist() == first.tolist()


def test_a_fit_gives_the_model_of_each_experiment_and_its_predictions(tmp_path):
    def line(p):
        CALLS.add((p["a"], p["b"], p["load"]))
        mpiopt.current_trial().record(end=p["a"] * p["load"])
        return [p["a"] * p["load"], p["b"]]

    experiments = [
        Experiment(str(load), [0, 0] if load < 3 else None, constants={"load": load}) for load in (1, 2, 3)
    ]
    for runs in (6, 0):
        CALLS.clear()
        history = mpiopt.evaluate(line, BOX, POINTS[:2], experiments=experiments, journal=tmp_path / "j")
        assert history.outputs.tolist() == [[3, 1, 6, 1], [0.5, 2, 1, 2]] and history.fun.tolist() == [
            47,
            9.25,
        ]
        assert history.recorded["3.end"].tolist() == [9, 1.5] and len(CALLS) == runs


def test_a_list_may_have_more_variables_than_a_search_and_several_values(tmp_path):
    for _ in range(2):
        keys = {"pareto": True, "journal": tmp_path / "run.jsonl"}
        history = mpiopt.evaluate(lambda x: (x.sum(), x[0]), [(0, 1)] * 300, np.eye(300)[:2], **keys)
        assert history.fun.tolist() == [[1, 1], [1, 0]]


@pytest.mark.parametrize("experiments", [None, [Experiment("a", [0]), Experiment("b", [0])]])
@pytest.mark.parametrize("remedy", [{"args": (9,)}, {"keep_values": True}])
def test_failures_are_run_again_after_a_change_or_on_request(tmp_path, monkeypatch, remedy, experiments):
    def model(p, most):
        if p["a"] > max(most, float(os.environ["MOST"])):
            raise ValueError
        return [p["a"]]

    def values(**more):
        keys = {"args": (2,), "journal": tmp_path / "j", "experiments": experiments, "outage_wait": 0} | more
        return mpiopt.evaluate(model, {"a": (0, 4)}, [1, 3, 2], **keys).fun

    expected = [2, 18, 8] if experiments else [1, 3, 2]
    for most in ("0", "9"):  # what the journal cannot see is no reason to try again
        monkeypatch.setenv("MOST", most)
        assert np.isnan(values()).tolist() == [False, True, False]
    assert values(**remedy).tolist() == expected
    written = (tmp_path / "j").read_text()
    assert values(args=remedy.get("args", (2,))).tolist() == expected
    assert (tmp_path / "j").read_text() == written
    assert load_contents(tmp_path / "j").summaries[0].nfail == 0


def test_a_list_that_is_stopped_says_which_points_are_left():
    def stop(x):
        signal.raise_signal(signal.SIGUSR1)
        return 1.0

    with pytest.warns(UserWarning, match="Of 3 points, 2 are left"):
        assert mpiopt.evaluate(stop, [(0, 3)], [1, 2, 3]).cause == ["", "cancelled", "cancelled"]


@pytest.mark.parametrize(
    ("points", "keys", "message"),
    [
        ([], {}, "no points"),
        ([[1, 1], [1, 5]], {}, "point 2: b = 5 is outside"),
        ([[1, 1], [1]], {}, "point 2: it has 1 values for 2 variables"),
        ([[1, np.nan]], {}, "point 1"),
        ([[1, 1]], {"equalities": "a + b = 3"}, "linear equality must hold"),
        ([[1, 1]], {"max_evals": 5}, "max_evals steers a search"),
    ],
)
def test_bad_input_is_refused_before_the_first_run(points, keys, message):
    CALLS.clear()
    with pytest.raises(ValueError, match=message):
        mpiopt.evaluate(bowl, BOX, points, **keys)
    assert not CALLS


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A program that waits, at n = 4, for a file."""
    (tmp_path / "model.sh").write_text(
        f"echo $1 >> {tmp_path.parent}/{tmp_path.name}.calls\n"
        f"while [ $1 = 4 ] && [ ! -e {tmp_path.parent}/{tmp_path.name}.go ]; do sleep 0.05; done\n"
        "echo $(($1 * $2))\n"
    )
    (tmp_path / "mpiopt.toml").write_text(
        "[variables]\nn = { low = 1, high = 9, integer = true }\n[constants]\nk = 10\n"
        '[objective]\ncommand = "sh model.sh {{n}} {{k}}"\n[search]\nmax_evals = 2\ntarget = 99\n'
    )
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.slow
def test_a_list_that_is_killed_under_mpi_repeats_only_what_was_running(project):
    (project / "points.csv").write_text("n\n4\n7\n1\n9\n")
    command, journal = (
        (*MPIOPT, "evaluate", "mpiopt.toml", "points.csv", "-o", "out.csv"),
        project / "mpiopt.journal.jsonl",
    )
    with start(3, *command, cwd=project) as launch:
        launch.wait_for(lambda: journal.exists() and journal.read_text().count('"result"') == 3)
    project.with_suffix(".go").touch()
    done = mpiexec(3, *command, cwd=project)
    assert done.returncode == 0, done
    assert pandas.read_csv("out.csv")[["n", "fun"]].to_numpy().tolist() == [
        [4, 40],
        [7, 70],
        [1, 10],
        [9, 90],
    ]
    assert sorted(project.with_suffix(".calls").read_text().split()) == ["1", "4", "4", "7", "9"]


@pytest.mark.parametrize(
    "text", ["n\n7\n2\n", "Runs of May\n\nlabel;N\nfirst;7,0\nsecond;2\n", "7.0e+00\n2.0e+00\n"]
)
def test_the_file_of_points(project, capsys, text):
    (project / "points.csv").write_text(text)
    assert main(["evaluate", "mpiopt.toml", "--max-time", "1h", "points.csv"]) == 0
    assert [row["fun"] for row in csv.DictReader(io.StringIO(capsys.readouterr().out))] == ["70.0", "20.0"]


@pytest.mark.parametrize(
    ("text", "output", "message"),
    [
        ("n\n7\n2.5\n", "out.csv", "line 3: n = '2.5' is outside"),
        ("n\n7\nnan\n2\n", "out.csv", "line 3: n is 'nan'"),
        ("n,k\n7,1\n", "out.csv", "'k' is a constant"),
        ("m,j\n7,1\n", "out.csv", "has no header that names the variables"),
        ("n\n7\n", "points.csv", "is the file of points"),
        ("n\n7\n", "out.pdf", "name a .csv"),
        ("n\n7\n", "nowhere/out.csv", "cannot write"),
    ],
)
def test_a_bad_file_is_refused_before_the_first_run(project, capsys, text, output, message):
    (project / "points.csv").write_text(text)
    assert main(["evaluate", "mpiopt.toml", "points.csv", "-o", output]) == 2
    assert message in capsys.readouterr().err and not project.with_suffix(".calls").exists()


@pytest.mark.parametrize("given", [{"x0": [2, 2]}, {"known": [([1, 1], 7)]}, {"method": "gsa"}])
def test_what_only_a_search_uses_is_warned_of(given):
    with pytest.warns(UserWarning, match=f"{next(iter(given))} has no effect"):
        assert mpiopt.evaluate(bowl, BOX, [[1, 1]], **given).fun.tolist() == [0]
