"""A worker rank: receive, evaluate, send."""

import time
from contextlib import closing

from mpi4py import MPI

from mpiopt.interrupts import Interrupts
from mpiopt.objectives.evaluator import Evaluator
from mpiopt.objectives.function import describe_error
from mpiopt.outcome import Cause, Outcome
from mpiopt.pools.mpi.wire import Order, Tag, receive_numbers, send_report
from mpiopt.settings import Job


def work(link: MPI.Intracomm, job: Job, interrupts: Interrupts) -> None:
    """Evaluate trials until the master says stop."""
    objectives, settings = [task.objective for task in job.tasks], job.settings
    with closing(Evaluator(objectives, settings.eval_timeout, settings.isolate, interrupts)) as evaluator:
        while (order := receive_numbers(link, 0, Tag.ORDER)[1])[0] == Order.TRIAL:
            started = time.monotonic()
            try:
                outcome = evaluator.evaluate(int(order[1]), order[3:], int(order[2]))
            except BaseException as error:  # a fork that fails, say; the master must get an answer
                outcome = Outcome(cause=Cause.ERROR, message=describe_error(error))
            send_report(link, outcome, time.monotonic() - started)
