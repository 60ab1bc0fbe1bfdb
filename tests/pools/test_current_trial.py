"""`current_trial()` and its recorded outputs, on every local pool."""

import json
import math
import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pytest
import trial_model

import mpiopt
from mpiopt.objectives.current_trial import MAX_OUTPUTS, MAX_TEXT, trial_seed
from mpiopt.pools.slots import slots_by_host

BOX = [(0, 1), (0, 1)]
POOLS = {
    "inline": (nullcontext, {}, 1),
    "isolate": (nullcontext, {"isolate": True}, 1),
    "processes": (lambda: nullcontext(3), {}, 3),
    "threads": (lambda: ThreadPoolExecutor(3), {}, 3),
    "isolated threads": (lambda: ThreadPoolExecutor(2), {"isolate": True}, 2),
    "executor": (lambda: ProcessPoolExecutor(2, multiprocessing.get_context("fork")), {}, 2),
}


@pytest.mark.parametrize("pool", POOLS)
def test_each_evaluation_knows_itself_as_the_journal_does(pool, tmp_path):
    make, settings, size = POOLS[pool]
    journal = tmp_path / "journal"
    with make() as workers:
        result = mpiopt.minimize(
            trial_model.tells, BOX, max_evals=20, workers=workers, journal=journal, **settings
        )
    trial_model.check(result, slots=size)
    for line in map(json.loads, journal.read_text().splitlines()):
        if line["event"] == "result":
            assert line["recorded"]["number"] == line["trial"]


def test_a_series_has_distinct_seeds_that_survive_its_reordering():
    problems = [mpiopt.Problem(trial_model.tells, BOX, name=name) for name in "abc"]
    seeds = [
        {
            it.name: it.history.recorded["seed"][:3].tolist()
            for it in mpiopt.minimize_series(order, max_evals=30)
        }
        for order in (problems, problems[::-1])
    ]
    assert seeds[0] == seeds[1]
    many = [trial_seed(str(problem), number) for problem in range(1, 1001) for number in range(1, 31)]
    assert len(set(many)) == len(many) and 0 < min(many) < max(many) < 2**31


def test_an_evaluation_that_is_made_again_keeps_its_number_and_seed(tmp_path):
    seen = []

    def interrupted(x):
        trial = mpiopt.current_trial()
        seen.append((trial.number, trial.seed))
        if len(seen) == 4:
            raise KeyboardInterrupt
        return trial_model.tells(x)

    for _ in range(2):
        result = mpiopt.minimize(interrupted, BOX, max_evals=6, journal=tmp_path / "journal")
    assert seen[3] == seen[4] and seen[3][0] == 4
    assert result.history.recorded["number"].tolist() == [1, 2, 3, 4, 5, 6]


def test_outputs_become_plain_columns_and_a_failure_keeps_its_own(tmp_path):
    def model(x):
        trial = mpiopt.current_trial()
        trial.record({"Cd max": np.float32(0.5)}, x0=np.array([7]), gone=math.inf, long="é" * 5000)
        if trial.number == 2:
            trial.record(why="diverged")
            raise ValueError
        return x[0]

    for _ in range(2):  # the second call only reads the journal
        result = mpiopt.minimize(model, BOX, max_evals=3, journal=tmp_path / "journal")
        assert result.recorded == {"Cd max": 0.5, "x0": 7, "gone": None, "long": "é" * (MAX_TEXT - 3) + "..."}
        assert result.history.recorded["why"] == ["", "diverged", ""]
        assert np.isnan(result.history.recorded["gone"]).all()


def test_an_output_gives_way_to_a_column_of_the_same_name():
    def model(point):
        mpiopt.current_trial().record(a=5, fun=6)
        return point["a"]

    frame = mpiopt.minimize(model, {"a": (0, 1)}, max_evals=2).history.to_frame()
    assert frame["a"].equals(frame["fun"]) and (frame["a_"][0], frame["fun_"][0]) == (5, 6)


@pytest.mark.parametrize(
    ("outputs", "complaint"),
    [
        ({"drag": [1, 2]}, "'drag' must be one real number"),
        ({"drag": np.ones(2)}, "'drag' must be one real number"),
        ({"drag": 1j}, "'drag' must be one real number"),
        ({"a\nb": 1}, "printable"),
        (0.31, "needs names"),
        ({str(i): i for i in range(MAX_OUTPUTS + 1)}, "at most"),
    ],
)
def test_a_bad_output_is_bad_input(outputs, complaint):
    with pytest.raises(ValueError, match=complaint):
        mpiopt.minimize(lambda x: mpiopt.current_trial().record(outputs) or 0.0, BOX)


def test_the_trial_reaches_own_threads_and_outlives_a_nested_run():
    def model(x):
        mpiopt.minimize(trial_model.tells, BOX, max_evals=3)
        thread = threading.Thread(
            target=lambda: mpiopt.current_trial().record(n=mpiopt.current_trial().number)
        )
        thread.start()
        thread.join()
        return x[0]

    recorded = mpiopt.minimize(model, BOX, max_evals=2).history.recorded
    assert list(recorded) == ["n"] and recorded["n"].tolist() == [1, 2]


def test_the_objective_can_be_called_by_hand():
    assert trial_model.tells([0.5, 0.25]) == 0.75 and mpiopt.current_trial().number == 0


def test_slots_count_the_workers_of_each_host():
    assert slots_by_host({1: "a", 2: "b", 3: "a", 5: "b", 7: "c"}) == {1: 0, 2: 0, 3: 1, 5: 1, 7: 0}
