"""The master's view of the worker ranks."""

import math
import time

from mpi4py import MPI

from mpiopt.pools.mpi.wire import receive_report, send_trial
from mpiopt.pools.protocol import Pool
from mpiopt.pools.slots import slots_by_host
from mpiopt.results.trial import Trial

LAST_CALL = 1.0
"""Seconds that workers get to say that they have dropped their trials, once the time is up."""


class MpiPool(Pool):
    """Workers are known by their rank. `hosts` has an entry for each."""

    def __init__(self, link: MPI.Intracomm, hosts: dict[int, str], may_abandon: bool) -> None:
        self.size = len(hosts)
        self.stuck = ""
        """Explains which ranks will never answer, if any, so that only MPI_Abort can end the job."""
        self._link = link
        self._hosts = hosts
        self._slots = slots_by_host(hosts)
        self._may_abandon = may_abandon
        self._idle = sorted(hosts, reverse=True)
        self._running: dict[int, Trial] = {}
        self._deadline = math.inf

    def submit(self, trial: Trial) -> None:
        trial.worker = self._idle.pop()
        self._running[trial.worker] = trial
        assignment = trial.assignment(self._slots[trial.worker])
        send_trial(self._link, trial.worker, assignment, assignment.x)

    def collect(self, patience: float) -> Trial | None:
        if (report := receive_report(self._link, patience, from_python=True)) is None:
            return None
        trial = self._running.pop(report.rank)
        trial.outcome, trial.seconds = report.outcome, report.seconds
        self._idle.append(trial.worker)
        return trial

    def abandon(self) -> bool:
        # Inside the user's program every rank must return, so there a busy worker is always waited for.
        self._deadline = min(self._deadline, time.monotonic() + LAST_CALL)
        self.unanswered = (self._may_abandon or bool(self.stuck)) and time.monotonic() >= self._deadline
        return self.unanswered

    def place(self, worker: int) -> str:
        return f"rank {worker} on {self._hosts[worker]}"

    def close(self) -> None:
        """Receive the reports that are still due, so that no message is left behind."""
        while self._running and not self.unanswered:
            self.collect(math.inf)
