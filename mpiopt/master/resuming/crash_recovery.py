"""Trials that were out when runs died, and may be what killed them.

A first death proves nothing, for jobs get killed. After a second, evaluations move to child processes, where
a crash is one failed evaluation. Where that is impossible, or does not help, suspects go out one at a time,
and one that still takes the run with it is recorded as a crash.
"""

from dataclasses import dataclass

from mpiopt.journal.reader import SUSPECT
from mpiopt.journal.writer import JournalWriter
from mpiopt.master.resuming.resumed import Resumed
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.results.trial import ISOLATE, Trial


@dataclass
class Precautions:
    """What to do with the trials in flight: `again` go out first, the first `alone` of them one at a time."""

    again: list[Trial]
    alone: int
    notes: list[str]


def take_precautions(
    problems: list[Resumed], can_isolate: bool, elapsed: float, writer: JournalWriter
) -> Precautions:
    """Act on the journal's count of deaths: record the guilty as crashes, and set the trials' flags."""
    limit = SUSPECT + 2 if can_isolate else SUSPECT
    suspects: list[Trial] = []
    others: list[Trial] = []
    notes, dangerous = [], False
    for problem in problems:
        if (record := problem.record) is None:
            continue
        dangerous |= record.lethal
        for trial in problem.in_flight:
            deaths = record.deaths[trial.number]
            dangerous |= deaths >= SUSPECT
            if deaths > limit and record.died_alone == trial.number:
                message = f"{deaths} runs died during this evaluation"
                trial.outcome = Outcome(cause=Cause.CRASH, message=message)
                trial.worker, trial.start, trial.seconds = 0, elapsed, 0.0
                writer.finished(trial, problem.solver.evaluations_of(trial).judge)
                problem.solver.tell(trial)
                point = problem.solver.space.labelled(trial.x)
                notes.append(f"{point} killed its runs, and counts as failed")
            else:
                (suspects if deaths >= limit else others).append(trial)
    # Once the culprit has been found, the other suspects are cleared.
    plan = Precautions(suspects + others, 0 if notes else len(suspects), notes)
    if dangerous and can_isolate:
        notes.append("an evaluation may have killed earlier runs, so evaluations now run in child processes")
        for problem in problems:
            problem.solver.flags |= ISOLATE
            for trial in (*problem.in_flight, *problem.solver.queue):
                trial.flags |= ISOLATE
    return plan
