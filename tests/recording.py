"""Searches on a simulated clock, as results and as journals."""

from mpiopt.job.problem import Problem, make_task
from mpiopt.job.settings import Job, Settings
from mpiopt.master.run import run_master
from mpiopt.objectives.evaluator import Evaluator
from mpiopt.pools.simulated import SimulatedPool
from mpiopt.results.result import make_result
from mpiopt.system.interrupts import Interrupts


def task(fun, bounds, name="", maximize=False, pareto=False, **fields):
    return make_task(Problem(fun, bounds, **fields), name, maximize=maximize, pareto=pareto)


def simulate(*tasks, workers=1, duration=lambda trial: 1.0, **settings):
    """Return a result for each task."""
    pool = SimulatedPool(Evaluator([it.objective for it in tasks]), workers, duration=duration)
    summaries = run_master(Job(tasks, Settings(**settings)), pool, Interrupts())
    return [make_result(summary, it.space) for summary, it in zip(summaries, tasks, strict=True)]


def scripted(values, **keywords):
    """Return the result of a search whose evaluations gave these values, in this order."""
    left = iter(values)
    problem = task(lambda x: next(left), [(0, 1)], **keywords)
    return simulate(problem, method="gsa", options={"eps": 0}, max_evals=len(values))[0]
