import math
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from samples import BOX, wavy

import mpiopt
from mpiopt.search.methods import create_search
from mpiopt.solver import assembly


def test_a_trial_may_travel_but_only_back_to_its_own_optimizer():
    one, other = mpiopt.Optimizer(BOX), mpiopt.Optimizer([(5, 6)])
    trial, _ = pickle.loads(pickle.dumps(one.ask())), other.ask()
    with pytest.raises(ValueError, match="another optimizer's"):
        other.tell(trial, 1.0)
    one.tell(trial, 1.0)
    assert (one.result().nfev, other.result().nfev) == (1, 0)


def step(optimizer, out):
    """Ask until three trials are out, then tell the oldest."""
    while len(out) < 3 and (trial := optimizer.ask()):
        out.append(trial)
    trial = out.pop(0)
    optimizer.tell(trial, math.nan if trial.number == 4 else wavy(trial.x))


def copied(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.parametrize(
    "settings",
    [{"max_evals": 40}, {"method": "gsa", "options": {"eps": 0.2}}, {"method": "gsa-a", "max_evals": 30}],
)
def test_pickling_at_every_step_changes_nothing(settings):
    results = []
    for copy in (copied, lambda it: it):
        optimizer, out = mpiopt.Optimizer(BOX, **settings), []
        while not optimizer.done:
            optimizer, out = copy(optimizer), copy(out)
            step(optimizer, out)
        results.append(copy(optimizer).result())
    saved, unbroken = results
    assert saved.history.x.tolist() == unbroken.history.x.tolist()
    assert (saved.fun, saved.nfail, saved.message) == (unbroken.fun, 1, unbroken.message)


def test_a_copy_whose_search_asks_for_other_points_keeps_every_trial(monkeypatch):
    optimizer, out = mpiopt.Optimizer(BOX, max_evals=30), []
    for _ in range(10):
        step(optimizer, out)
    before = optimizer.result().history.x.tolist() + [trial.x.tolist() for trial in out]
    monkeypatch.setattr(assembly, "create_search", lambda _, *rest: create_search("gsa", *rest))
    while not (optimizer := copied(optimizer)).done:
        step(optimizer, out)
    points = optimizer.result().history.x.tolist()
    assert points[:12] == before
    assert len(points) == len(set(map(tuple, points))) == 30


def test_a_trial_asked_after_the_copy_was_saved_counts_at_its_own_point():
    optimizer = mpiopt.Optimizer(BOX)
    saved = copied(optimizer)
    first, second = optimizer.ask(), optimizer.ask()
    saved.tell(second, 2.0)
    saved.tell(first, 1.0)
    history = saved.result().history
    assert (history.x.tolist(), history.fun.tolist()) == ([second.x.tolist(), first.x.tolist()], [2, 1])


def test_threads_may_share_it():
    optimizer = mpiopt.Optimizer(BOX, max_evals=200)

    def work(_):
        while not optimizer.done:
            if trial := optimizer.ask():
                optimizer.tell(trial, wavy(trial.x))

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as threads:
            list(threads.map(work, range(4)))
    finally:
        sys.setswitchinterval(interval)
    history = optimizer.result().history
    assert len(history) == 200
    assert history.fun.tolist() == list(map(wavy, history.x))


def test_an_argument_that_nothing_uses_is_warned_of():
    with pytest.warns(UserWarning, match="equality_tolerance has no effect"):
        mpiopt.Optimizer([(0, 1)], equality_tolerance=0.1)
