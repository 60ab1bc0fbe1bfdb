"""Setting up a problem to make one evaluation of its journal again."""

import os
from collections.abc import Sequence
from dataclasses import replace

from mpiopt.job.problem import Task
from mpiopt.journal.contents import load_contents
from mpiopt.results.outcome import Outcome
from mpiopt.system.errors import InputError, prefixed


def earlier_trial(
    tasks: Sequence[Task], journal: str | os.PathLike[str], at: int | None
) -> tuple[Task, Outcome]:
    """Return a task that begins with the trial of this number, or the best, and that trial's outcome.

    The task is the first that the journal has. It may have changed since, as with a finer mesh.
    """
    if not os.path.exists(journal):
        raise InputError(f"--at needs the journal of a run, and there is none at {journal}.")
    contents = load_contents(journal)
    pairs = zip(contents.journal.current, contents.summaries, strict=True)
    problems = {summary.name: (record, summary) for record, summary in pairs}
    if (task := next((task for task in tasks if task.name in problems), None)) is None:
        raise InputError(f"{tasks[0].subject}the journal {journal} is of other problems.")
    record, summary = problems[task.name]
    if at is not None:
        found = [
            (result.trial, result.x, result.outcome) for result in record.counted() if result.trial == at
        ]
        if not found:
            last = max((result.trial for result in record.results), default=0)
            raise InputError(f"{task.subject}{journal} has no result of evaluation {at}; its last is {last}.")
        if record.experiments:  # the whole point is made again, so it is the whole value that compares
            same_x = (summary.history.x == record.space.coordinates(found[-1][1])).all(axis=1)
            found = [(at, found[-1][1], Outcome(float(summary.history.fun[same_x][-1])))]
    elif summary.pareto:
        raise InputError(f"{task.subject}a front has no best point; give a number from `mpiopt export`.")
    elif not summary.best:
        raise InputError(f"{task.subject}{journal} has no best point yet, as no evaluation has succeeded.")
    else:
        x, outcome = summary.best[0]
        same = (result.trial for result in record.counted() if record.space.coordinates(result.x) == list(x))
        found = [(next(same, 0), record.space.labelled(x), outcome)]  # a known point has no number
    number, point, outcome = found[-1]
    with prefixed(f"{task.subject}that point of {journal} no longer fits: "):
        if (x0 := task.space.coordinates(point)) is None:
            raise InputError(f"{task.space.why_outside(point)}.")
    return replace(task, x0=x0, first_trial=number), outcome
