"""Telling a command, or the stand-in for compiled workers, which problem and run it serves."""

import copy
import itertools
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace

from mpiopt.box.rounding import Rounding
from mpiopt.job.problem import Task
from mpiopt.job.settings import Job, Settings
from mpiopt.objectives.command.bound import BoundCommand
from mpiopt.objectives.command.command import Command
from mpiopt.objectives.compiled import Compiled
from mpiopt.system.errors import prefixed


def make_job(tasks: Sequence[Task], settings: Settings) -> Job:
    """Return a job whose objectives are ready to be evaluated."""
    run = "" if settings.journal is None else os.urandom(8).hex()
    Job(tasks, settings)  # refuses a faulty series before any command is bound
    places = itertools.count(len(tasks))
    bound = [
        _with_experiments(task, settings, run, places) if task.experiments else _bound(task, settings, run)
        for task in tasks
    ]
    return Job(bound, settings)


def _with_experiments(task: Task, settings: Settings, run: str, places: Iterator[int]) -> Task:
    """Bind each experiment, and keep the whole points to the digits that all their programs can take."""
    experiments = {
        part._replace(objective=next(places)): _bound(own, settings, run)
        for part, own in task.experiments.items()
    }
    space, roundings = copy.copy(task.space), dict[str, Rounding]()
    for part, own in experiments.items():
        for position, axis in zip(part.variables, own.space.axes, strict=True):
            if axis.rounding:
                name = space.names[position]
                roundings[name] = axis.rounding.joined(
                    roundings.get(name, axis.rounding), axis.low, axis.high
                )
    space.round_to(roundings)
    objective = replace(task.objective, fun=next(iter(experiments.values())).objective.fun, space=space)
    return replace(task, objective=objective, experiments=experiments)


def _bound(task: Task, settings: Settings, run: str) -> Task:
    objective, fun = task.objective, task.objective.fun
    # A command's files are known beforehand.
    if objective.checks or objective.equalities.checks or not isinstance(fun, Command):
        objective = replace(objective, traced_run=run)
    with prefixed(task.subject):
        if isinstance(fun, Command):
            bound = (fun._binder() or BoundCommand)(fun, task, settings)
            objective = replace(objective, fun=bound, space=bound.space, grace=bound.grace)
        elif isinstance(fun, Compiled):
            objective = replace(objective, fun=fun.bound(task, settings), who="the worker")
    return replace(task, objective=objective)
