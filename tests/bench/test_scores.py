from mpiopt.bench.experiment import Experiment, Run
from mpiopt.bench.scores import deviations, mean_trials, one_by_one, solved_within

RUNS = [
    Run(1, trials=100, hit=100, time=100, deviations=[(0, 0.5), (50, 0.25), (100, 0.0)]),
    Run(2, trials=20, hit=None, time=20, deviations=[(0, 1.0), (10, 0.5)]),
    Run(3, trials=80, hit=80, time=80, deviations=[(0, 0.75), (80, 0.0)]),
]


def test_a_method_gains_nothing_by_giving_up_before_a_hit():
    assert mean_trials(Experiment("lera-1", "gsa", cap=120), RUNS) == 100
    assert mean_trials(Experiment("lera-1", "gsa", cap=120, until="stop"), RUNS) == 200 / 3
    assert [solved_within(RUNS, trials) for trials in (20, 79, 80, 1000)] == [0, 0, 1, 2]


def test_one_by_one_gives_the_next_problem_to_the_first_free_worker():
    series = one_by_one(RUNS, workers=2)
    assert [run.time for run in series] == [100, 20, 100]
    assert [[count for count, _ in run.deviations] for run in series] == [[0, 100, 200], [0, 20], [0, 200]]


def test_deviations_are_the_mean_and_the_largest_over_the_problems():
    curves = deviations(one_by_one(RUNS, workers=1))
    at = {trials: pair for trials, *pair in zip(curves.trials, curves.average, curves.largest, strict=True)}
    assert [at[trials] for trials in (0, 49, 50, 110, 200)] == [
        [0.75, 1.0],
        [0.75, 1.0],
        [2 / 3, 1.0],
        [1.25 / 3, 0.75],
        [0.5 / 3, 0.5],
    ]
