"""All that is known of one problem's points: those out, those of the history, and the known ones."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from mpiopt.box.space import Coordinates
from mpiopt.job.problem import Task
from mpiopt.results.estimates import NoisyLedger
from mpiopt.results.history import Ledger, violation
from mpiopt.results.outcome import Outcome
from mpiopt.results.result import Evaluated
from mpiopt.results.vectors import Spool
from mpiopt.search.pareto.front import Front
from mpiopt.solver.rounded import RoundedPoints
from mpiopt.system.errors import InputError, prefixed


class Evaluations:
    """Takes raw outcomes, and keeps what the judge makes of them.

    Attributes
    ----------
    seen
        By a point's key: its row in `ledger`, ~row in `known`, or the tickets that wait while it is pending.
    key
        Gives the key of a proposed point, or that of the known point which is its rounding.
    """

    def __init__(self, task: Task) -> None:
        self.task, self.space, self.judge = task, task.space, task.judge
        self.ledger = (NoisyLedger if task.noisy else Ledger)(self.space, task.maximize)
        self.known = Ledger(self.space, task.maximize)
        self.seen: dict[bytes, int | list[Any]] = {}
        self.key: Callable[..., bytes] = self.space.key
        self._between = 0  # known points with more digits than a program's input can hold
        self._out_of_turn = False  # whether some known points' rows were paired without regard to order
        self._rounded = RoundedPoints(self.space)
        self._front: Front[Evaluated] = Front()
        self._spool = Spool()

    @property
    def distinct(self) -> int:
        """The number of points that have been seen, of those that a search can propose."""
        return len(self.seen) - self._between

    def add(self, key: bytes, x: Coordinates, outcome: Outcome, *facts: Any) -> Outcome:
        """Add a row to the history, and return its judged outcome. `facts` follow it in `Ledger.append`."""
        if outcome.by_turn and self._out_of_turn:
            raise InputError(
                f"{self.task.subject}the model has several rows at one time, which pair with the "
                f"measurements in order, but the release that wrote {self.task.known} took only the last. "
                "Leave known out; its best point makes a good x0."
            )
        outcome = self._judged(x, outcome)
        self.seen[key] = self.ledger.append(self.space.key(*x), outcome, *facts)
        return outcome

    def add_known(self, x: Coordinates, outcome: Outcome) -> Outcome | None:
        """Add a known point and return its judged outcome, unless the point has been seen."""
        if (key := self.space.key(*x)) in self.seen:
            return None
        self.check_width(outcome)
        self._out_of_turn |= outcome.by_turn is None
        if (outcome := self._judged(x, outcome)).undecided:
            return None
        self.seen[key] = ~self.known.append(key, outcome, -1, 0.0, 0.0)
        if list(self.space.rounded(x)) != list(x):
            self._between += 1
        elif self._rounded.add(x):
            self.key = self._rounded.key  # slower, so only for the runs that need it
        return outcome

    def reweigh(self, factor: float | None) -> None:
        """Give a fit's regularisation another factor, and rank all the evaluations by it."""
        if (likelihood := self.judge.likelihood) and likelihood.regularisation:
            self.judge = replace(self.judge, likelihood=likelihood.with_factor(factor))
            for ledger in (self.ledger, self.known):
                ledger.judge_anew(self.judge.anew)

    def at(self, row: int) -> Evaluated:
        """Return the point and the judged outcome that an entry of `seen` stands for, with a fit's rows."""
        ledger, row = (self.ledger, row) if row >= 0 else (self.known, ~row)
        return (x := ledger.point(row)), self.judge.with_rows(x, ledger.outcome(row))

    def points_out(self) -> list[Coordinates]:
        """Return the points that have been asked for and have no result yet."""
        return [np.frombuffer(key).tolist() for key, seen in self.seen.items() if isinstance(seen, list)]

    def best(self) -> list[Evaluated]:
        """Return the best point, the least violating one or the non-dominated ones, known ones included."""
        if self._front.items:
            return self._front.in_order()
        ledgers = [ledger for ledger in (self.ledger, self.known) if ledger.best >= 0]
        if not math.isnan(self.ledger.stderr):  # a known point's value is one draw, and an estimate beats it
            ledgers = [self.ledger]
        feasible = any(ledger.least < math.inf for ledger in ledgers)
        ledgers.sort(key=lambda own: (own.least, () if feasible else violation(own.outcome(own.best))))
        return [(ledger.point(ledger.best), ledger.best_outcome()) for ledger in ledgers[:1]]

    def minima(self, points: Iterable[Coordinates]) -> list[tuple[Coordinates, float]]:
        """Return the best point and these others with their values, best first, if they are feasible."""
        best = self.best()
        if not best or not best[0][1].feasible:
            return []
        found = {tuple(best[0][0]): best[0][1].value}
        for x in points:
            row = self.seen.get(self.space.key(*x))
            if row is None:
                x, row = self.nearest(x)
            if isinstance(row, int) and (outcome := self.at(row)[1]).feasible:
                found.setdefault(tuple(x), outcome.value)
        return sorted(found.items(), key=lambda item: -item[1] if self.task.maximize else item[1])

    def nearest(self, x: Coordinates) -> tuple[Coordinates, int | list[Any]]:
        """Find an added point again, whose way to the unit cube and back may have changed its last digits."""
        keys = list(self.seen)
        points = np.frombuffer(b"".join(keys)).reshape(len(keys), -1)
        widths = np.array([axis.high - axis.low or 1.0 for axis in self.space.axes])
        nearest = int((np.abs(points - x) / widths).sum(axis=1).argmin())
        return points[nearest].tolist(), self.seen[keys[nearest]]

    def check_width(self, outcome: Outcome) -> None:
        """Refuse an outcome whose number of objectives, equalities or residuals differs from before."""
        if outcome.outputs is not None and self.task.likelihood and not self.ledger.output_count:
            with prefixed(self.task.subject):
                likelihood = self.task.likelihood.only(outcome.columns)
                likelihood.check_estimable(len(outcome.outputs), len(self.space.free))
        for ledger in (self.ledger, self.known):
            if outcome.equalities and ledger.equality_count not in (0, len(outcome.equalities)):
                found = f"{len(outcome.equalities)} equalities at one point and {ledger.equality_count}"
                raise InputError(f"{self.task.subject}there are {found} at another.")
            if ledger.width and outcome.objectives and len(outcome.objectives) != ledger.width:
                found = f"{len(outcome.objectives)} objectives at one point and {ledger.width} at another"
                raise InputError(f"{self.task.subject}there are {found}.")
            if outcome.outputs is not None and ledger.output_count not in (0, len(outcome.outputs)):
                raise InputError(
                    f"{self.task.subject}there are {len(outcome.outputs)} residuals at one point and "
                    f"{ledger.output_count} at another, so their sums of squares cannot be compared. To "
                    "report a failed evaluation, return NaN. If the model stopped early at the first point, "
                    "start afresh from an x0 at which it does not."
                )
            if outcome.outputs is not None and ledger.output_count and outcome.columns != ledger.columns:
                raise InputError(f"{self.task.subject}the model's columns change from point to point.")

    def _judged(self, x: Coordinates, raw: Outcome) -> Outcome:
        outcome = self.judge(x, raw)
        if outcome.outputs is not None:
            outcome.outputs = raw.outputs = self._spool.keep(outcome.outputs)
        if outcome.curves:
            kept = {series: self._spool.keep(rows) for series, rows in outcome.curves.items()}
            outcome.curves = raw.curves = kept
        if outcome.objectives and outcome.feasible:
            sign = -1.0 if self.task.maximize else 1.0
            self._front.offer(tuple(sign * value for value in outcome.objectives), (tuple(x), outcome))
        return outcome
