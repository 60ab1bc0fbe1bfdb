"""Evaluating a few recorded points again, to learn whether a change has altered the objective's values."""

import math
import sys
import warnings
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np

from mpiopt.job.settings import Settings
from mpiopt.journal.records import Record
from mpiopt.journal.snapshot import concerning_experiment
from mpiopt.master.best_folders import discard_folder
from mpiopt.master.loop import PATIENCE
from mpiopt.master.resuming.check_points import RecordedPoints, trial_again
from mpiopt.master.resuming.replay import replay
from mpiopt.master.resuming.resumed import Resumed
from mpiopt.master.resuming.update import restart_experiments
from mpiopt.objectives.command.bound import BoundCommand
from mpiopt.pools.protocol import Pool
from mpiopt.results.agreement import FAILURE, RECORDED, Difference, Yardstick
from mpiopt.results.notices import counted, listed
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.results.trial import Part, Trial
from mpiopt.solver.solver import Solver
from mpiopt.system.errors import InputError
from mpiopt.system.heartbeat import is_shown
from mpiopt.system.interrupts import Interrupts

MOST_POINTS = 5
FULLY_CHECKED = 3
"""In a series so many problems get a whole check. The others have only their best point checked."""
SCATTER_FACTORS = (30.0, 10.0, 5.0)
"""How many times the largest difference between repeats a value may be off, given 1, 2, or more of them."""


@dataclass
class _Point:
    """A recorded evaluation, and what it gives now."""

    trial: Trial
    recorded: Outcome
    outcomes: list[Outcome] = field(default_factory=list)


@dataclass
class Check:
    """The check of one problem, or of one `part` of it. `changes` is empty for a journal with no digests."""

    solver: Solver
    record: Record
    changes: list[str]
    part: Part | None = None
    best_only: bool = False
    points: list[_Point] = field(default_factory=list)
    yardstick: Yardstick = field(default_factory=lambda: Yardstick([]))
    by_scatter: bool = False
    disagreement: str = ""
    """Why an experiment's runs no longer hold."""

    def unfinished(self) -> list[_Point]:
        """Return the points that have yet to be evaluated, or to be repeated because they disagree."""
        return [
            point
            for point in self.points
            if len(point.outcomes) < 2
            and all(self.yardstick.difference(point.recorded, outcome) for outcome in point.outcomes)
        ]

    def scatters(self) -> list[dict[str, Any]]:
        """Return how each repeated point has differed from itself."""
        return [self.yardstick.scatter(*point.outcomes) for point in self.points if len(point.outcomes) == 2]


def recheck(problems: Sequence[Resumed], settings: Settings, pool: Pool, interrupts: Interrupts) -> bool:
    """Check the problems that call for it, and refuse the journal if one disagrees.

    Return false if the run must stop first.
    """
    due = [check for problem in problems for check in _due(problem)]
    if settings.keep_values:  # A check with no points stands for it in the journal.
        due, checks = [check for check in due if not check.best_only], []
    else:
        checks = _plan(due, pool.can_isolate)
    if checks and is_shown(settings.progress):
        names = listed([name for check in checks for name in check.changes])
        why = f"{names} changed" if names else "the journal has no digests"
        count = counted(sum(len(check.points) for check in checks), "recorded point")
        print(f"mpiopt: {why}, so evaluating {count} again", file=sys.stderr, flush=True)
    while any(check.unfinished() for check in checks):
        _evaluate(checks, [problem.solver for problem in problems], pool, interrupts)
        if interrupts.reason and any(check.unfinished() for check in checks):
            return False
        _judge(checks, settings.journal)
    for index, own in groupby(due, lambda check: check.solver.index):
        _conclude(problems[index], list(own))
    return True


def _conclude(problem: Resumed, checks: Sequence[Check]) -> None:
    """Start anew the experiments that disagree, and tell the journal of the other checks."""
    reasons = {check.part.name: check.disagreement for check in checks if check.part and check.disagreement}
    if reasons:
        restart_experiments(problem, reasons)
        replay(problem)
    points = [point for check in checks if not check.disagreement for point in check.points]
    earlier = {trial for check in checks if check.best_only for trial in check.record.checked}
    if points or not reasons:
        problem.description["checked"] = {
            "changes": list(dict.fromkeys(name for check in checks for name in check.changes)),
            "points": len(points),
            "trials": sorted({point.trial.number for point in points} | earlier),
            "evaluations": sum(len(point.outcomes) for check in checks for point in check.points),
            "scatter": any(check.by_scatter for check in checks),
        }


def _due(problem: Resumed) -> list[Check]:
    record, solver, changes = problem.record, problem.solver, problem.changes
    if record is None:
        return []
    checks = [
        _check_due(record.of_experiment(part.name), solver, concerning_experiment(part.name, changes), part)
        for part in problem.task.experiments
    ]
    return list(filter(None, checks or [_check_due(record, solver, changes, None)]))


def _check_due(record: Record, solver: Solver, changes: list[str], part: Part | None) -> Check | None:
    if not record.results:
        return None
    if changes or record.files is None:
        return Check(solver, record, changes, part)
    # A narrower box or a new direction can make a value from before the last change the best.
    for best in RecordedPoints(record, solver, part).best()[:1] if record.before_check else ():
        if best < record.before_check and record.results[best].trial not in record.checked:
            return Check(solver, record, record.notices.checks[-1]["changes"], part, best_only=True)
    return None


def _plan(due: Sequence[Check], can_isolate: bool) -> list[Check]:
    """Choose the points of each check, and return the checks that have some."""
    # Problems with the same changes tell much the same, so one of each kind comes first.
    kinds = {tuple(check.changes): check for check in reversed(due) if not check.best_only}
    others = (check for check in due if not check.best_only and kinds[tuple(check.changes)] is not check)
    whole = {id(check) for check in [*reversed(kinds.values()), *others][:FULLY_CHECKED]}
    for check in due:
        points = RecordedPoints(check.record, check.solver, check.part)
        check.yardstick = Yardstick(points.sample())
        sharing = sum(other.solver is check.solver for other in due) if check.part else 1
        most = max(1, MOST_POINTS // sharing) if id(check) in whole else 1
        for position in points.choose(most, can_isolate):
            if trial := trial_again(check.record, check.solver, position):
                check.points.append(_Point(trial, _raw(check.record.results[position].outcome)))
    return [check for check in due if check.points]


def _raw(recorded: Outcome) -> Outcome:
    """Leave out the value of a fit, which depends on how its outputs are judged."""
    return recorded if recorded.outputs is None else replace(recorded, value=math.nan)


def _comparable(trial: Trial, recorded: Outcome, solver: Solver) -> Outcome:
    """Return a repeat's outcome, with a fit's value if the journal has nothing else to compare."""
    if recorded.outputs is None:
        return solver.evaluations_of(trial).judge.with_rows(trial.x, trial.outcome)
    return trial.outcome


def _evaluate(checks: Sequence[Check], solvers: Sequence[Solver], pool: Pool, interrupts: Interrupts) -> None:
    """Evaluate each point, and once more if it disagrees. A long series ends at a sure mismatch."""
    queue = deque((check, point) for check in checks for point in check.unfinished())
    running: dict[Trial, tuple[Check, _Point]] = {}
    idle, hopeless = pool.idle_workers(), False
    while running or (queue and not interrupts.reason and not hopeless):
        try:
            while queue and idle and not interrupts.reason and not hopeless:
                check, point = queue.popleft()
                # A repeat goes to another worker if one is free, for the first may be broken.
                worker = next((other for other in reversed(idle) if other != point.trial.worker), idle[-1])
                idle.remove(worker)
                pool.prefer(worker)
                pool.submit(point.trial)
                running[point.trial] = check, point
            if interrupts.expired and pool.abandon():
                break
            if not running or (trial := pool.collect(PATIENCE)) is None:
                continue
        except KeyboardInterrupt:
            interrupts.request("KeyboardInterrupt")
            continue
        check, point = running.pop(trial)
        discard_folder(solvers, trial)
        if trial.outcome.cause is Cause.CANCELLED:
            interrupts.request(trial.outcome.message)
            continue
        point.outcomes.append(_comparable(trial, point.recorded, check.solver))
        # A worker that fails where the journal has a value gets no more checks, unless it is the last.
        if not trial.outcome.cause or point.recorded.cause or not (idle or running):
            idle.append(trial.worker)
        if any(point is other for other in check.unfinished()):
            queue.appendleft((check, point))
        elif len(point.outcomes) == 2 and len(checks) > FULLY_CHECKED and not check.part:
            hopeless = hopeless or _surely_differs(check, point)


def _judge(checks: Sequence[Check], journal: object) -> None:
    """Refuse the journal unless every point agrees. Warn if that needed the objective's own scatter."""
    every = [scatter for check in checks for scatter in check.scatters()]
    for check in checks:
        # One pair of repeats says little of the scatter, so a problem with few borrows those of the series.
        own = check.scatters()
        allowed = _allowance(own if len(own) >= len(SCATTER_FACTORS) or not any(own) else every)
        for point in check.points:
            if difference := _difference(check, point, allowed):
                _reject(check, point, difference, checks, journal)
        check.by_scatter = any(not name.startswith(RECORDED) for scatter in own for name in scatter)
    if unsure := [check for check in checks if check.by_scatter and not check.solver.task.noisy]:
        warnings.warn(
            f"{unsure[0].solver.task.subject}the objective gave different results for the same point, so the "
            "journal's values could be checked only to within that scatter, and a smaller change would go "
            "unseen. If it is random, set noisy and seed it from current_trial().seed.",
            stacklevel=1,
        )


def _difference(check: Check, point: _Point, allowed: dict[str, Any]) -> Difference | None:
    """Return how a point differs from the journal, if it was repeated and neither evaluation agrees."""
    if len(point.outcomes) < 2:
        return None
    # A failure that does not recur excuses no value.
    outcomes = [outcome for outcome in point.outcomes if not outcome.cause] or point.outcomes
    differences = [check.yardstick.difference(point.recorded, outcome, allowed) for outcome in outcomes]
    return differences[0] if all(differences) else None


def _reject(
    check: Check, point: _Point, difference: Difference, checks: Sequence[Check], journal: object
) -> None:
    """Give up the runs of one experiment, or refuse the journal if no others would be left."""
    # An error that is new may pass, and is no reason to give up an experiment's runs.
    if not check.part or (difference.output == FAILURE and not point.recorded.cause):
        raise _refusal(check, point, difference, journal)
    changes = listed(check.changes).replace(f" of experiment {check.part.name!r}", "")
    check.disagreement = f"{changes} changed and {difference.text}"
    given_up = sum(bool(other.disagreement) for other in checks if other.solver is check.solver)
    if given_up == len(check.solver.task.experiments):
        raise _refusal(check, point, difference, journal)


def _surely_differs(check: Check, point: _Point) -> bool:
    first, second = point.outcomes
    steady = not (first.cause or point.recorded.cause or check.yardstick.scatter(first, second))
    return steady and not any(check.scatters())


def _allowance(scatters: Sequence[dict[str, Any]]) -> dict[str, Any]:
    allowed = {}
    for name in {name for scatter in scatters for name in scatter}:
        seen = [np.atleast_1d(scatter[name]) for scatter in scatters if name in scatter]
        alike = name != "output" and len({len(sizes) for sizes in seen}) == 1
        largest = np.max(seen, axis=0) if alike else max(sizes.max() for sizes in seen)
        allowed[name] = SCATTER_FACTORS[min(len(seen), len(SCATTER_FACTORS)) - 1] * largest
    return allowed


def _refusal(check: Check, point: _Point, difference: Difference, journal: object) -> InputError:
    task, trial = check.solver.task, point.trial
    why = f"{listed(check.changes)} changed" if check.changes else "the objective has changed"
    fun = task.objective.fun
    if not check.changes and isinstance(fun, BoundCommand) and fun.shortens(task.space.labelled(trial.x)):
        why += ", or the program misread the numbers of over 20 characters that mpiopt used to write"
    passing = difference.output == FAILURE and not point.recorded.cause
    made = counted(len(check.record.results), "evaluation")
    return InputError(
        f"{task.of(check.part).subject}{why}, and the values in the journal {journal} no longer hold: "
        f"at trial {trial.number}, {task.space.labelled(trial.x)}, {difference.text}. "
        + ("If that error is a passing one, run again later. " if passing else "")
        + f"The journal is left as it is, with its {made}. --fresh (in Python, fresh=True) sets it aside and "
        "starts anew; --keep-values (keep_values=True) resumes with the old values all the same."
    )
