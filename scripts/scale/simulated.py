"""Many workers on the simulated clock."""

import math
import random
import statistics

from doc_tables import DOCS
from matplotlib.figure import Figure

from mpiopt import Problem
from mpiopt.cli.problem_file import read_problem_file
from mpiopt.master import Master
from mpiopt.objectives.evaluator import Evaluator
from mpiopt.pools.simulated import SimulatedPool
from mpiopt.problem import make_series
from mpiopt.problems import problem_class
from mpiopt.settings import Settings
from mpiopt.solver import Solver

WORKERS = (1, 7, 23, 95, 255, 1023)
FUNCTIONS = 20
SEEDS = 5
LYNX_HARE_MINIMUM = 3.611275


def _master(tasks, workers, duration, method, budget, charge_master=False):
    settings = Settings(method=method, options={} if method == "auto" else {"eps": 0}, max_evals=budget)
    pool = SimulatedPool(Evaluator([task.objective for task in tasks]), workers, duration, charge_master)
    return Master([Solver(task, settings, i) for i, task in enumerate(tasks)], pool, settings)


def thousand():
    tasks = make_series([Problem(function, function.bounds) for function in problem_class("gkls-4-hard")])
    rows = [["Method", "Evaluations", "1,023 workers busy (simulated)"]]
    for method in ("auto", "gsa"):
        master = _master(tasks, 1023, lambda trial: 10.0, method, 100 * 1023, charge_master=True)
        master.run()
        if master.error:
            raise master.error
        rows.append([f"`{method}`", f"{master.nfev:,}", f"{master.utilization:.1%}"])
    return rows


def _time_to(goal, task, seed, method, workers, synchronous):
    """Return the simulated time at which a trial meets a goal. One that is never met counts at the end."""
    uniform = random.Random(seed).uniform
    master = _master([task], workers, lambda trial: uniform(0.5, 1.5), method, 300_000)
    master.synchronous = synchronous
    times = []

    def watch(trial):
        if goal(trial):
            times.append(trial.start + trial.seconds)
            raise StopIteration

    master.observers.append(watch)
    master.run()
    if master.error:
        raise master.error
    return min(times, default=master.elapsed)


def _first_hit(function):
    radius = 0.01 * math.dist(*zip(*function.bounds, strict=True))
    (task,) = make_series([Problem(function, function.bounds)])
    return (lambda trial: math.dist(trial.x, function.minimizers[0]) <= radius), task


def speedup():
    hard = [_first_hit(function) for function in problem_class("gkls-4-hard")[:FUNCTIONS]]
    (fit,), _ = read_problem_file(DOCS.parent / "examples" / "lynx_hare" / "mpiopt.toml")
    fits = [(lambda trial: trial.outcome.value <= LYNX_HARE_MINIMUM * (1 + 1e-6), fit)] * SEEDS
    studies = [
        ("GKLS 4-D hard", "gsa", hard),
        ("GKLS 4-D hard", "auto", hard),
        ("Lynx and hare", "auto", fits),
    ]
    rows = [["Speed-up (simulated)", "Time on 1 worker", *(f"{count:,} workers" for count in WORKERS[1:])]]
    figure = Figure(figsize=(10, 3.7), layout="constrained")
    for axes, (title, method, runs) in zip(figure.subplots(1, 3, sharey=True), studies, strict=True):

        def mean_time(*how, runs=runs, method=method):
            return statistics.mean(_time_to(*run, seed, method, *how) for seed, run in enumerate(runs))

        serial = mean_time(1, False)
        axes.plot(WORKERS, WORKERS, ":", color="grey", label="ideal")
        for scheme, marks in (("asynchronous", "o-"), ("synchronous", "s--")):
            gains = [serial / mean_time(count, scheme == "synchronous") for count in WORKERS[1:]]
            axes.plot(WORKERS, [1, *gains], marks, label=scheme)
            rows.append([f"{title}, `{method}`, {scheme}", f"{serial:,.0f}", *(f"{it:.1f}" for it in gains)])
        axes.set(title=f"{title}, {method}", xscale="log", yscale="log", xlabel="workers")
        axes.set_xticks(WORKERS, map(str, WORKERS))
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("speed-up (simulated clock)")
    figure.axes[0].legend()
    figure.savefig(DOCS / "img" / "speedup.png", dpi=90)
    return rows
