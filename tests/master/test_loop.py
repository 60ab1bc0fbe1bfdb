import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import BOX, Counted, wavy, wavy_gradient

from mpiopt import Problem
from mpiopt.job.problem import make_series
from mpiopt.job.settings import Settings
from mpiopt.master.loop import Master
from mpiopt.objectives.evaluator import Evaluator
from mpiopt.pools.simulated import SimulatedPool
from mpiopt.search.methods import METHODS
from mpiopt.solver.solver import Solver


def simulate(problems, workers, duration, synchronous=False, **arguments):
    tasks, settings = make_series(problems), Settings(**arguments)
    pool = SimulatedPool(Evaluator([task.objective for task in tasks]), workers, duration)
    master = Master([Solver(task, settings, i) for i, task in enumerate(tasks)], pool, settings)
    master.synchronous = synchronous
    master.run()
    assert master.error is None
    return master.summaries()


def uneven(seed):
    generator = random.Random(seed)
    return lambda trial: generator.uniform(0.5, 1.5)


@given(st.integers(1, 40), st.integers(1, 60), st.booleans())
def test_nfev_equals_the_calls_and_never_exceeds_the_budget(workers, budget, reproducible):
    fun = Counted()
    summaries = simulate(
        [Problem(fun, BOX, target=0.3), Problem(fun, BOX)],
        workers,
        uneven(0),
        method="gsa",
        options={"eps": 0},
        max_evals=budget,
        reproducible=reproducible,
    )
    assert sum(len(summary.history) for summary in summaries) == len(fun.points) == budget


@pytest.mark.parametrize("method", METHODS)
def test_every_method_keeps_workers_busy_in_a_series_with_failures(method):
    problems = [Problem(lambda x: 1 / 0 if x[0] < -1 else wavy(x), BOX, jac=wavy_gradient)] * 2
    nested = method.startswith(("agm", "gsa-", "pm-"))
    options = {} if method == "auto" else {"eps": 0, "inner_eps": 0.01} if nested else {"eps": 0}
    summaries = simulate(problems, 8, uneven(1), method=method, options=options, max_evals=600)
    assert summaries[0].utilization > 0.95
    for summary in summaries:
        assert summary.nfail > 0 and summary.best[0][1].value < 0.3
        assert len(np.unique(summary.history.x, axis=0)) == len(summary.history) > 100


def test_one_slow_evaluation_holds_up_no_other_worker():
    (summary,) = simulate(
        [Problem(wavy, BOX)], 4, lambda trial: 50 if trial.number == 9 else 1, max_evals=300
    )
    history = summary.history
    for worker in range(4):
        starts, ends = history.start[history.worker == worker], history.end[history.worker == worker]
        assert starts[1:].tolist() == ends[:-1].tolist()
    assert (history.end - history.start).max() == 50


def test_the_synchronous_scheme_waits_for_the_slowest():
    (summary,) = simulate([Problem(wavy, BOX)], 8, uneven(2), synchronous=True, max_evals=160)
    assert len(set(summary.history.start)) == 20 and summary.utilization < 0.8


def test_the_ordered_mode_does_not_depend_on_timing():
    def points(seed, reproducible):
        (summary,) = simulate([Problem(wavy, BOX)], 5, uneven(seed), max_evals=100, reproducible=reproducible)
        return summary.history.x.tolist()

    assert points(1, True) == points(2, True)
    assert points(1, False) != points(2, False)


def test_quick_errors_do_not_end_a_run_whose_slow_evaluation_succeeds():
    fun = Counted(lambda x: 1.0 if len(fun.points) == 1 else 1 / 0)
    (summary,) = simulate([Problem(fun, BOX)], 3, lambda trial: 100 if trial.number == 1 else 1, max_evals=50)
    assert summary.success and len(summary.history) == 50


def test_a_series_converges_together():
    problems = [Problem(lambda x, s=10.0**n: s * wavy(x), BOX) for n in range(-4, 5)]
    summaries = simulate(problems, 24, uneven(3), method="gsa", options={"eps": 0}, max_evals=1800)
    assert all(100 < len(summary.history) < 400 for summary in summaries)
