"""The master's view of workers that are groups of ranks, or compiled programs, or both."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from mpi4py import MPI

from mpiopt.job.settings import Job
from mpiopt.objectives.call import Call
from mpiopt.objectives.compiled import Compiled
from mpiopt.objectives.current_trial import trial_seed
from mpiopt.pools.mpi.pool import MpiPool
from mpiopt.pools.mpi.wire import (
    DROPPED,
    Order,
    Report,
    Tag,
    receive_report,
    send_bytes,
    send_numbers,
    send_trial,
)
from mpiopt.results.outcome import Cause, Opened, Outcome, Recorded
from mpiopt.results.trial import Trial
from mpiopt.system.interrupts import Interrupts

STUCK_AFTER = 10.0
"""Seconds after a time-out at which silent ranks count as stuck. After a failure they get more: twice the
longest evaluation so far, for they may only be finishing their part."""

PATROL = 0.1
STUCK = "ranks that are stuck"


@dataclass
class _Evaluation:
    """One trial on one group, and what its ranks have reported."""

    trial: Trial
    silent: set[int]
    began: float
    deadline: float
    result: Outcome | None = None
    failure: Outcome | None = None
    timed_out: bool = False
    seconds: float = 0.0
    recorded: dict[int, dict[str, Recorded]] = field(default_factory=dict)
    opened: tuple[Opened, ...] = ()


class GroupPool(MpiPool):
    """Every rank of a group gets the trial and reports on it, so the master knows which failed or hang.

    A worker is known by its group's first rank, whose result counts.
    """

    can_isolate = False

    def __init__(
        self,
        link: MPI.Intracomm,
        hosts: dict[int, str],
        may_abandon: bool,
        groups: Sequence[range],
        job: Job,
        interrupts: Interrupts,
    ) -> None:
        super().__init__(link, {group[0]: hosts[group[0]] for group in groups}, may_abandon)
        self._hosts = hosts
        self._groups = {group[0]: group for group in groups}
        self._objectives = job.objectives
        self._python = not isinstance(self._objectives[0].fun, Compiled)
        self._timeout = job.settings.eval_timeout or math.inf
        self._interrupts = interrupts
        self._awaited: dict[int, _Evaluation] = {}
        self._longest = self._next_patrol = 0.0

    def submit(self, trial: Trial) -> None:
        trial.worker = self._idle.pop()
        self._running[trial.worker] = trial
        group, now = self._groups[trial.worker], time.monotonic()
        self._awaited |= dict.fromkeys(group, _Evaluation(trial, set(group), now, now + self._timeout))
        assignment = trial.assignment(self._slots[trial.worker])
        objective = self._objectives[assignment.problem]
        fun, seed = objective.fun, trial_seed(objective.problem_name, trial.number)
        numbers, text = fun.message(assignment.x) if isinstance(fun, Compiled) else (assignment.x, b"")
        if not self._python:  # a compiled worker tells experiments apart by their constants
            assignment = assignment._replace(problem=trial.problem)
        for rank in group:
            send_trial(self._link, rank, assignment, numbers, seed)
        if text:
            send_bytes(self._link, group, Tag.TEXT, text)

    def collect(self, patience: float) -> Trial | None:
        end = time.monotonic() + patience
        while not (trial := self._patrol()):
            report = receive_report(self._link, min(PATROL, end - time.monotonic()), self._python)
            # A rank that was given up on may answer after all.
            if report and (evaluation := self._awaited.pop(report.rank, None)):
                self._note(evaluation, report)
                if not evaluation.silent:
                    self._idle.append(evaluation.trial.worker)
                    return self._finish(evaluation)
            if not report and time.monotonic() >= end:
                break
        return trial

    def place(self, worker: int) -> str:
        group = self._groups[worker]
        return super().place(worker) if len(group) == 1 else f"the group of ranks {worker} to {group[-1]}"

    def _note(self, evaluation: _Evaluation, report: Report) -> None:
        trial, (rank, outcome, seconds, _) = evaluation.trial, report
        evaluation.silent.remove(rank)
        evaluation.seconds = max(evaluation.seconds, seconds)
        if outcome is DROPPED:
            return
        evaluation.recorded[rank] = outcome.recorded
        evaluation.opened += outcome.opened
        assignment = trial.assignment(slot=0)
        objective = self._objectives[assignment.problem]
        if rank == trial.worker and not outcome.cause:
            if isinstance(objective.fun, Compiled):
                outcome = Call(objective, assignment.x).outcome_of(report.numbers)
            evaluation.result = outcome
        if outcome.cause and not evaluation.failure:
            outcome.message = outcome.message or "the worker reported a failure"
            if len(self._groups[trial.worker]) > 1 and outcome.cause is Cause.ERROR:
                outcome.message += f"\n({super().place(rank)})"
            evaluation.failure = outcome
            if not evaluation.timed_out:
                self._cancel(evaluation, STUCK_AFTER + 2 * max(self._longest, seconds))

    def _cancel(self, evaluation: _Evaluation, patience: float) -> None:
        evaluation.deadline = time.monotonic() + patience
        for rank in evaluation.silent:
            send_numbers(self._link, rank, Tag.ORDER, [Order.CANCEL])

    def _patrol(self) -> Trial | None:
        """Cancel what is out of time. Return a trial whose ranks are stuck, if there is one."""
        now = time.monotonic()
        if now < self._next_patrol:
            return None
        self._next_patrol = now + PATROL
        for evaluation in self._awaited.values():
            if now < evaluation.deadline:
                continue
            if not (evaluation.failure or evaluation.timed_out):
                evaluation.timed_out = True
                self._cancel(evaluation, STUCK_AFTER)
            elif not any(self._link.Iprobe(rank, Tag.REPORT) for rank in evaluation.silent):
                return self._give_up(evaluation, now - evaluation.began)
        return None

    def _give_up(self, evaluation: _Evaluation, seconds: float) -> Trial:
        for rank in evaluation.silent:
            del self._awaited[rank]
        evaluation.seconds = max(evaluation.seconds, seconds)
        trial = self._finish(evaluation)
        first, *others = sorted(evaluation.silent)
        who = f"{super().place(first)}{f' and {len(others)} more of its group are' if others else ' is'}"
        self.stuck = self.stuck or (
            f"{who} stuck where mpiopt cannot reach, after an evaluation failed "
            f"({trial.outcome.message.splitlines()[0]}), so the job ends here. With a journal, the same "
            "command resumes past that point. To run on through such failures, make all ranks of a group "
            "return together, or run the simulator as a command."
        )
        # As an interruption, this collects the other groups' trials and leaves a journal that resumes.
        self._interrupts.request(STUCK)
        return trial

    def _finish(self, evaluation: _Evaluation) -> Trial:
        trial = self._running.pop(evaluation.trial.worker)
        trial.seconds = evaluation.seconds
        # A result that comes late, or without the rest of its group, has been paid for all the same.
        outcome = evaluation.failure or evaluation.result
        if evaluation.timed_out and not (outcome and outcome.cause is None):
            outcome = Outcome(cause=Cause.TIMEOUT, message=f"timed out after {self._timeout:g} s")
        if outcome is None:
            message = "a rank returned while its group's first rank waited for it in a collective"
            outcome = Outcome(cause=Cause.ERROR, message=message)
        if outcome.cause is None:
            self._longest = max(self._longest, trial.seconds)
        outcome.opened = evaluation.opened
        # Any rank may record an output. Where several give the same name, the lowest rank's counts.
        outcome.recorded = {}
        for _, recorded in sorted(evaluation.recorded.items()):
            for name, value in recorded.items():
                outcome.recorded.setdefault(name, value)
        trial.outcome = outcome.excused(self._interrupts.reason)
        return trial
