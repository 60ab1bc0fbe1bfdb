import math
from dataclasses import replace

import numpy as np
import pytest

import mpiopt
from mpiopt.bench.experiment import Experiment, deviation, solve
from mpiopt.problems import GKLS, Univariate, problem_class

GSA = Experiment("lera-1", "gsa", {"r": 5, "eps": 0})


def test_the_first_hit_and_the_deviations_are_those_of_minimize():
    (problem,) = problem_class("lera-1", [3])
    history = mpiopt.minimize(
        problem, problem.bounds, method="gsa", options=GSA.options, max_evals=600
    ).history
    distances = np.linalg.norm(history.x - problem.minimizers[0], axis=1) / math.sqrt(8)
    first = np.flatnonzero(distances <= 0.01)[0] + 1
    records = [i for i in range(first) if history.fun[i] < history.fun[:i].min(initial=math.inf)]

    (run,) = solve(GSA, [3])

    assert (run.number, run.hit, run.trials, run.time) == (3, first, first, first)
    assert run.deviations[1:] == [(i + 1, pytest.approx(distances[i])) for i in records]


def test_a_run_to_the_stop_rule_has_the_published_count():
    (run,) = solve(Experiment("univariate", "gsa", {"r": 2}, until="stop"), [2])
    assert run.hit < run.trials == 135


def test_the_cap_holds_for_each_problem_of_a_series():
    runs = solve(replace(GSA, cap=7, workers=5, delta=1e-9), [1, 2])
    assert [(run.trials, run.hit) for run in runs] == [(7, None)] * 2


def test_with_one_worker_a_series_costs_each_problem_what_it_costs_alone():
    assert [run.trials for run in solve(GSA, [1, 2, 3])] == [solve(GSA, [n])[0].trials for n in (1, 2, 3)]


def test_trials_still_running_at_the_hit_are_paid_for():
    (run,) = solve(replace(GSA, workers=8, uneven=True), [1])
    assert run.trials == run.hit + 7
    assert run.time == pytest.approx(run.trials / 8, rel=0.25)


def test_waiting_for_the_slowest_worker_takes_longer():
    uneven = replace(GSA, workers=8, uneven=True, cap=160, delta=1e-9)
    assert solve(replace(uneven, synchronous=True), [1])[0].time > 1.2 * solve(uneven, [1])[0].time


@pytest.mark.slow
def test_24_workers_cost_a_series_few_more_trials_than_one():
    one = Experiment("gkls-2-simple", "gsa", {"r": 7, "eps": 0}, norm="max", uneven=True)
    series = [solve(replace(one, workers=workers), range(1, 26)) for workers in (1, 24)]
    assert all(run.hit for runs in series for run in runs)
    assert sum(run.trials for run in series[1]) <= 1.15 * sum(run.trials for run in series[0])


def test_distances_are_shares_of_the_box_to_the_nearest_minimizer():
    problem = GKLS(2, 0.9, 0.2)
    point = np.add(problem.minimizers[0], [0.3, -0.4])
    assert deviation(problem, "euclidean")(point) == pytest.approx(0.5 / math.sqrt(8))
    assert deviation(problem, "max")(point) == pytest.approx(0.2)
    assert deviation(Univariate(17), "euclidean")([2.0]) == 1 / 8
