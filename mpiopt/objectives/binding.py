"""Telling a command, or the stand-in for compiled workers, which problem and run it serves."""

import os
from collections.abc import Sequence

from mpiopt.job.problem import Task
from mpiopt.job.settings import Job, Settings
from mpiopt.objectives.command.bound import BoundCommand
from mpiopt.objectives.command.command import Command
from mpiopt.objectives.compiled import Compiled
from mpiopt.system.errors import InputError


def make_job(tasks: Sequence[Task], settings: Settings) -> Job:
    """Return a job whose objectives are ready to be evaluated."""
    job = Job(tasks, settings)
    run = "" if settings.journal is None else os.urandom(8).hex()
    for task in tasks:
        fun = task.objective.fun
        if (
            task.objective.checks or task.objective.equalities.checks or not isinstance(fun, Command)
        ):  # a command's files are known beforehand
            task.objective.traced_run = run
        try:
            if isinstance(fun, Command):
                task.objective.fun = BoundCommand(fun, task, settings)
            elif isinstance(fun, Compiled):
                fun.bind(task, settings)
        except InputError as error:
            raise InputError(f"{task.subject}{error}") from None
    return job
