"""Which of a journal's evaluations tell most when they are made again."""

import math
from bisect import bisect_left
from itertools import groupby

import numpy as np

from mpiopt.box.space import Coordinates
from mpiopt.job.constraints.limits import split
from mpiopt.journal.records import Record
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.results.trial import FOREIGN, ISOLATE, Part, Trial
from mpiopt.solver.solver import Solver

MOST_CANDIDATES = 500
"""Of more results than this, an even sample is searched for points that lie apart."""
SAMPLE = 8
LONG_STREAK = 5
"""So many errors in a row may have been an outage that nothing detected."""


class RecordedPoints:
    """The results of one problem that lie in its present box. A result is known by its position."""

    def __init__(self, record: Record, solver: Solver, part: Part | None = None) -> None:
        self._record, self._solver, self._part = record, solver, part
        points = (solver.space.coordinates(result.x) for result in record.results)
        self._x = {
            position: x
            for position, x in enumerate(points)
            if x is not None and _would_recur(record, solver, position, x)
        }
        self._outcomes = {position: record.results[position].outcome for position in self._x}
        self._succeeded = [position for position, outcome in self._outcomes.items() if not outcome.cause]

    def best(self) -> list[int]:
        """Return the best result, or the ends and the middle of a front."""
        solver, part = self._solver, self._part

        def key(*x: float) -> tuple[float, ...]:
            return tuple(part.point(x)) if part else x

        positions = {key(*self._x[position]): position for position in self._succeeded}
        best = [positions[key(*x)] for x, _ in solver.best() if key(*x) in positions]
        if not best and solver.ledger.best >= 0:  # a known point is better
            point = key(*solver.ledger.point(solver.ledger.best))
            best = [positions[point]] if point in positions else []
        return list(dict.fromkeys(best[i] for i in (0, -1, len(best) // 2))) if best else []

    def choose(self, most: int, can_isolate: bool) -> list[int]:
        """Return the best result, those from around edits, a failure, and others spread over the box."""
        valued = [row for row in self._succeeded if self._outcomes[row].has_value] or self._succeeded
        edits = [position for position, _ in self._record.edits]
        # An edit is seen some time after it is made, and in a killed run perhaps never. So only the first
        # results after each sighting are surely from before the next edit.
        starts = (bisect_left(valued, start) for start in (0, *edits[:-1][:most]))
        firsts = [valued[start] for start in starts if start < len(valued)]
        firsts += valued[1:2] if edits or self._record.stop is None else []
        failure = self._failure(can_isolate)
        chosen = list(dict.fromkeys([*self.best(), *firsts]))[: max(1, most - len(failure))] + failure
        chosen = self._spread(chosen, [row for row in valued if edits and row < edits[-1]], most)
        for candidates in (valued, self._succeeded or self._failures(can_isolate)):
            chosen = self._spread(chosen, candidates, most)
        return chosen[:most]

    def sample(self) -> list[Outcome]:
        """Return outcomes from all over the box, apart from the best one."""
        best = self.best()[:1]
        return [self._outcomes[row] for row in self._spread(best, self._succeeded, SAMPLE + 1)[len(best) :]]

    def _failures(self, can_isolate: bool) -> list[int]:
        """Return the failures that should recur: no time-outs, and no errors like those of an outage.

        A crash is tried only for want of another, and only where it cannot end the job.
        """
        passing = self._record.notices.passing_errors
        errors = (Cause.ERROR, Cause.CRASH)
        runs = groupby(self._outcomes.items(), lambda item: item[1].cause in errors)
        streaks = ((are_errors, list(run)) for are_errors, run in runs)
        failed = {
            position: outcome.cause
            for are_errors, streak in streaks
            if not are_errors or len(streak) < LONG_STREAK
            for position, outcome in streak
            if outcome.cause and outcome.message.partition("\n")[0] not in passing
        }
        safe = [position for position, cause in failed.items() if cause in (Cause.NOT_FINITE, Cause.ERROR)]
        return safe or [
            position for position, cause in failed.items() if cause is Cause.CRASH and can_isolate
        ]

    def _failure(self, can_isolate: bool) -> list[int]:
        """Return the failure farthest from any success, which is the least likely to be an accident."""
        known = _thinned(self._succeeded)
        return self._spread(known, self._failures(can_isolate), len(known) + 1)[len(known) :]

    def _spread(self, chosen: list[int], candidates: list[int], count: int) -> list[int]:
        """Add to `chosen`, one by one, the candidate that is farthest from all of them."""
        chosen, candidates = list(chosen), _thinned(sorted(set(candidates) - set(chosen)))
        if len(chosen) >= count or not candidates:
            return chosen
        units = np.array([self._solver.space.to_unit(self._x[row]) for row in candidates + chosen], float)
        units, taken = units[: len(candidates)], list(units[len(candidates) :])
        distances = np.full(len(candidates), np.inf)
        for _ in range(min(count - len(chosen), len(candidates))):
            while taken:
                distances = np.minimum(distances, np.square(units - taken.pop()).sum(axis=1))
            farthest = int(distances.argmax())
            chosen.append(candidates[farthest])
            taken, distances[farthest] = [units[farthest]], -1.0
        return chosen


def trial_again(record: Record, solver: Solver, position: int) -> Trial | None:
    """Return a result's trial, with its number and therefore its seed, unless it lies outside the box."""
    result = record.results[position]
    if (x := solver.space.coordinates(result.x)) is None or not _would_recur(record, solver, position, x):
        return None
    dangerous = record.lethal or result.outcome.cause is Cause.CRASH
    trial = Trial(solver.index, result.trial, x, b"", FOREIGN, solver.flags | (ISOLATE if dangerous else 0))
    trial.worker = -1
    trial.part = solver.task.part_named(record.experiment_of.get(result.trial))
    return trial


def _would_recur(record: Record, solver: Solver, position: int, x: Coordinates) -> bool:
    """Tell whether the present constraints would let a worker give the same outcome again."""
    limits, outcome = solver.task.limits, record.results[position].outcome
    if record.results[position].trial in record.carrier.aside:
        return False
    ruled_out = outcome.has_value and any(excess > 0 for excess in split(outcome, limits.returned)[0])
    unknown = outcome.partial or any(map(math.isnan, outcome.constraints))
    # A failure may have been an old function's, or lie where a new one keeps the objective from being called.
    doubtful = outcome.cause and record.new_functions
    return not (ruled_out or unknown or doubtful or limits.rules_out(x))


def latest_good(record: Record, solver: Solver) -> list[Trial]:
    """Return the latest trial that gave a value, of each experiment if there are any."""
    latest: dict[str | None, Trial] = {}
    for position in reversed(range(len(record.results))):
        result = record.results[position]
        name = record.experiment_of.get(result.trial)
        wanted = name not in latest and result.outcome.has_value
        if wanted and (trial := trial_again(record, solver, position)):
            latest[name] = trial
    return list(latest.values())


def _thinned(positions: list[int]) -> list[int]:
    return positions[:: len(positions) // MOST_CANDIDATES + 1]
