"""Runs of the real master on simulated workers, and how soon they reach a goal."""

import random
from statistics import fmean

from doc_tables import DOCS

from mpiopt import Problem
from mpiopt.bench.experiment import deviation
from mpiopt.job.problem import make_task
from mpiopt.job.settings import Settings
from mpiopt.master.loop import Master
from mpiopt.objectives.evaluator import Evaluator
from mpiopt.pools.simulated import SimulatedPool
from mpiopt.problem_file.reader import read_problem_file
from mpiopt.problems import problem_class
from mpiopt.solver.solver import Solver

LYNX_HARE_MINIMUM = 2.018661
CAP = 300_000


def make_master(tasks, workers, duration, method, budget, charge_master=False):
    settings = Settings(method=method, options={} if method == "auto" else {"eps": 0}, max_evals=budget)
    pool = SimulatedPool(Evaluator([task.objective for task in tasks]), workers, duration, charge_master)
    return Master([Solver(task, settings, i) for i, task in enumerate(tasks)], pool, settings)


def run(master):
    master.run()
    if master.error:
        raise master.error


def first_hits(name):
    """Return each task of a class, with the goal of a trial within 1% of the diagonal of its minimizer."""

    def case(function):
        distance = deviation(function, "euclidean")
        return make_task(Problem(function, function.bounds)), lambda trial: distance(trial.x) <= 0.01

    return [case(function) for function in problem_class(name)]


def lynx_and_hare():
    """Return the example's task, with the goal of its minimum to 1e-6."""
    (task,), _ = read_problem_file(DOCS.parent / "examples" / "lynx_hare" / "mpiopt.toml")
    return task.with_intervals(
        None, None
    ), lambda trial: trial.outcome.value <= LYNX_HARE_MINIMUM * (1 + 1e-6)


def mean_time(cases, method, workers, synchronous=False):
    """Return the mean time to the goals, with evaluations that take 0.5 to 1.5, seeded anew for each case."""
    return fmean(_time_to(*case, seed, method, workers, synchronous) for seed, case in enumerate(cases))


def _time_to(task, goal, seed, method, workers, synchronous):
    """A goal that is never met counts at the end of the run."""
    uniform = random.Random(seed).uniform
    master = make_master([task], workers, lambda trial: uniform(0.5, 1.5), method, CAP)
    master.synchronous = synchronous
    times = []

    def watch(trial):
        if goal(trial):
            times.append(trial.start + trial.seconds)
            raise StopIteration

    master.observers.append(watch)
    run(master)
    return min(times, default=master.elapsed)
