"""More known points than a search can take."""

import json
import signal

import numpy as np
import pytest
from launch import MPIOPT, Launch

import mpiopt.known
from mpiopt.job.problem import Problem, make_task
from mpiopt.known import read_known, selection


@pytest.fixture
def chosen(monkeypatch):
    for module in (mpiopt.known, selection):
        monkeypatch.setattr(module, "MOST_POINTS", 100)

    def choose(pairs, constraints=(), **kind):
        task = make_task(Problem(sum, [(0, 1)], known=pairs, constraints=constraints), **kind)
        with pytest.warns(UserWarning, match="of 1,000 known points the search gets 100"):
            (known,) = read_known([task])
        assert len(known) == 100
        return {x: outcome for (x,), outcome in known}

    return choose


GRID = [i / 1000 for i in range(1000)]


def test_the_best_feasible_points_stay_and_the_rest_is_covered(chosen):
    pairs = [([x], x) for x in GRID] + [([x], 5.0) for x in GRID]  # only a point's first value counts
    kept = chosen(pairs, lambda x: x[0] - 0.7, maximize=True)
    assert {*GRID[676:701]} <= kept.keys() and all(it.value == x for x, it in kept.items() if it.feasible)
    assert np.histogram(list(kept), bins=5, range=(0, 1))[0].min() >= 5


def test_a_front_stays(chosen):
    kept = chosen([([x], (x, 1 - x + 2 * bool(i % 20))) for i, x in enumerate(GRID)], pareto=True)
    assert {*GRID[::20]} <= kept.keys()


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_million_rows_show_progress_can_be_stopped_and_fit_in_two_gigabytes(tmp_path):
    points = np.random.default_rng(0).random((1_000_000, 2))
    values = ((points - 0.3) ** 2).sum(axis=1)
    np.savetxt(tmp_path / "old.csv", np.c_[points, values], delimiter=",", header="a,b,fun", comments="")
    (tmp_path / "model.py").write_text("def loss(p): return 1.0")
    (tmp_path / "mpiopt.toml").write_text(
        '[variables]\na = [0, 1]\nb = [0, 1]\n[objective]\npython = "model.py:loss"\n'
        '[search]\nknown = "old.csv"\nmax_evals = 3'
    )
    command = ("sh", "-c", 'ulimit -v 2000000; exec "$@"', "sh", *MPIOPT, "--json")
    with Launch(*command, cwd=tmp_path) as run:
        run.wait_for(lambda: "old.csv: " in run.stderr, "progress")
        run.signal(signal.SIGINT)
        assert run.wait().returncode == 75 and "stopped by SIGINT while" in run.stderr, run
    with Launch(*command, cwd=tmp_path, limit=700) as run:
        assert run.wait().returncode == 0 and "of 1,000,000 known points" in run.stderr, run
    assert json.loads(run.stdout)["fun"] == values.min()
