"""Trials that were out when runs died, and may be what killed them.

A first death proves nothing, for jobs get killed. After a second, evaluations move to child processes, where
a crash is one failed evaluation. Where that is impossible, or does not help, suspects go out one at a time,
and one that still takes the run with it is recorded as a crash.
"""

from dataclasses import dataclass, field

from mpiopt.journal.reader import SUSPECT
from mpiopt.outcome import Cause, Outcome
from mpiopt.resume import Resumed
from mpiopt.trial import Trial


@dataclass
class Precautions:
    """What to do with the trials in flight: `again` go out first, the first `alone` of them one at a time."""

    isolate: bool = False
    condemned: list[Trial] = field(default_factory=list)
    again: list[Trial] = field(default_factory=list)
    alone: int = 0


def take_precautions(problems: list[Resumed], can_isolate: bool, elapsed: float) -> Precautions:
    """Decide from the journal's count of deaths. A condemned trial comes with its outcome."""
    plan = Precautions()
    limit = SUSPECT + 2 if can_isolate else SUSPECT
    suspects: list[Trial] = []
    for problem in problems:
        if (record := problem.record) is None:
            continue
        plan.isolate |= can_isolate and record.lethal
        for trial in problem.in_flight:
            deaths = record.deaths[trial.number]
            plan.isolate |= can_isolate and deaths >= SUSPECT
            if deaths > limit and record.died_alone == trial.number:
                trial.outcome = Outcome(
                    cause=Cause.CRASH, message=f"{deaths} runs died during this evaluation"
                )
                trial.worker, trial.start, trial.seconds = 0, elapsed, 0.0
                plan.condemned.append(trial)
            else:
                (suspects if deaths >= limit else plan.again).append(trial)
    plan.alone = 0 if plan.condemned else len(suspects)
    plan.again = suspects + plan.again
    return plan
