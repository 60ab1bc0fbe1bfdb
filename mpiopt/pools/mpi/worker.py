"""A worker rank: receive, evaluate, send."""

import time
from contextlib import closing

from mpi4py import MPI

from mpiopt.job.settings import Job
from mpiopt.objectives.call import describe_error
from mpiopt.objectives.evaluator import Evaluator
from mpiopt.pools.mpi.group import Group
from mpiopt.pools.mpi.wire import receive_trial, send_report
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.system.interrupts import Interrupts


def work(link: MPI.Intracomm, job: Job, interrupts: Interrupts) -> None:
    """Evaluate trials until the master says stop."""
    objectives, settings = job.objectives, job.settings
    first = link.Get_rank() == 1
    evaluator = Evaluator(
        objectives, settings.eval_timeout, settings.isolate, interrupts, among_ranks=True, warns=first
    )
    with closing(evaluator):
        while trial := receive_trial(link):
            started = time.monotonic()
            try:
                outcome = evaluator.evaluate(trial)
            except BaseException as error:  # a fork that fails, say; the master must get an answer
                outcome = Outcome(cause=Cause.ERROR, message=describe_error(error))
            send_report(link, outcome, time.monotonic() - started)


def work_in_group(link: MPI.Intracomm, comm: MPI.Intracomm, job: Job, interrupts: Interrupts) -> None:
    """Take part in a group's evaluations until the master says stop."""
    group = Group(link, comm, job.objectives, interrupts)
    with group.active():
        while trial := receive_trial(link):
            started = time.monotonic()
            outcome = group.evaluate(trial)
            send_report(link, outcome, time.monotonic() - started)
            group.regroup(cut_short=outcome.cause is not None)
