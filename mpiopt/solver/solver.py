"""One problem's search, in the user's coordinates, with its history and its own stop rules."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from mpiopt.box.space import Coordinates, Space
from mpiopt.job.problem import Task
from mpiopt.job.settings import Settings
from mpiopt.results.estimates import NoisyLedger
from mpiopt.results.history import Ledger, violation
from mpiopt.results.noise_signs import noise_remarks
from mpiopt.results.outcome import Outcome
from mpiopt.results.result import Ending, Evaluated, Status, Summary
from mpiopt.results.trial import FOREIGN, GRADIENT, Trial
from mpiopt.results.uncertainty import Covariance, assess
from mpiopt.search.pareto.front import Front
from mpiopt.solver.assembly import make_chart, make_search
from mpiopt.solver.rounded import RoundedPoints
from mpiopt.solver.unseen import sweep
from mpiopt.system.errors import InputError

HOPELESS = 20
"""So many errors, crashes or time-outs before any other outcome end the search."""
REPEATS = 32
"""The most repeats in a row that a search may propose before an unseen point goes out instead."""


class Solver:
    """Hands out trials and records their outcomes. Only a noisy objective gets the same point twice."""

    recalled: Covariance | None = None
    """What an earlier run measured of this fit. A search that was built anew has not measured it again."""

    def __init__(self, task: Task, settings: Settings, index: int = 0) -> None:
        self.task = task
        self.index = index
        self.space = task.space
        self.chart = make_chart(task, settings)
        """Maps the search's unit cube to the points that may be evaluated."""
        self.search = make_search(task, settings, self.chart)
        self.ledger = (NoisyLedger if task.noisy else Ledger)(self.space, task.maximize)
        self.known = Ledger(self.space, task.maximize)
        self.budget = math.inf if settings.max_evals else task.default_budget
        self.flags = GRADIENT if self.search.needs_gradient else 0
        self.asked = task.first_trial - 1
        self.pending = 0
        self.ending: Ending | None = None
        self.on_converged: Callable[[int], None] = lambda index: None
        self.queue: deque[Trial] = deque()
        """Trials already taken from the search, to go out next."""
        self._x0 = task.x0 if self.chart.free else self.chart.from_unit(())
        self._goal = -math.inf if task.target is None else -task.target if task.maximize else task.target
        # A point's row in the ledger, ~row if it is known, or the tickets that wait while it is pending.
        self._seen: dict[bytes, int | list[Any]] = {}
        self._between = 0  # known points with more digits than a program's input can hold
        self._rounded = RoundedPoints(self.space)
        self._key: Callable[..., bytes] = self.space.key
        self._front: Front[Evaluated] = Front()
        self._sweep = self.scattered()
        self._patience = REPEATS
        self._stalled = False
        self._method = settings.method
        self._plain = not (task.maximize or self.search.needs_gradient)

    def priority(self) -> float:
        """Rank this problem's next trial in a series."""
        if self.ending or not self.chart.free:
            return -math.inf if self.ending else math.inf
        return math.inf if self._x0 is not None or self.queue else self.search.priority()

    def ask(self) -> Trial | None:
        """Return a new trial, or None if the problem is finished or must wait for a result."""
        if self.queue and self.wants_results:
            return self.queue.popleft()
        if self.ending or self._stalled or self.ledger.count + self.pending >= self.budget:
            return None
        if self._x0 is not None:
            x0, self._x0 = self._x0, None
            if trial := self.adopt(x0 if isinstance(self.chart, Space) else self.chart.settled(x0), "x0"):
                return trial
        space, seen = self.chart, self._seen
        all_seen = len(seen) - self._between >= space.size
        if all_seen and not self.task.noisy:
            return self._exhausted()
        repeats = 0
        while repeats < self._patience:
            proposal = self.search.ask()
            if proposal is None:
                if self.search.converged:
                    self.ending = Ending(Status.CONVERGED, _sentence(self.search.converged))
                    self.on_converged(self.index)
                return None
            x = space.from_unit(proposal[0])
            key = self._key(*x)
            if key not in seen or all_seen or self.search.repeats(proposal[1]):
                return self._open(x, key, proposal[1], self.search.stage(proposal[1]))
            self._answer(proposal[1], x, seen[key])
            repeats += 1
        self._patience = max(2, min(self._patience, REPEATS) // 2)
        # In a continuous space only a box a few floats wide can run out of points.
        candidates = self._sweep if space.size < math.inf else islice(self._sweep, 1000)
        return next(filter(None, (self.adopt(x, "untried") for x in candidates)), None) or self._exhausted()

    def adopt(self, x: Coordinates, stage: str = "", again: bool = False) -> Trial | None:
        """Make a trial of a point that the search did not propose, unless it has been seen."""
        x = self.space.rounded(x)
        key = self.space.key(*x)
        return None if key in self._seen and not again else self._open(x, key, FOREIGN, stage)

    def scattered(self) -> Iterator[Coordinates]:
        """Yield every point that may be evaluated, or endless random ones."""
        return sweep(self.chart) if isinstance(self.chart, Space) else self.chart.sweep()

    def tell(self, trial: Trial) -> None:
        """Take a finished trial."""
        outcome, ledger = trial.outcome, self.ledger
        if outcome.equalities:
            outcome.tolerance = self.task.objective.equalities.tolerance
        waiting = self._seen[trial.key]
        self._seen[trial.key] = ledger.append(
            trial.key, outcome, trial.worker, trial.start, trial.seconds, trial.stage
        )
        self.pending -= 1
        if outcome.objectives:
            self._offer(trial.x, outcome)
        if trial.ticket is FOREIGN:
            self._add(trial.x, outcome)
        else:
            self.search.tell(trial.ticket, outcome if self._plain else self._for_search(trial.x, outcome))
        if waiting and isinstance(waiting, list):
            for ticket in waiting:
                self.search.tell(ticket, self._for_search(trial.x, outcome))
        if ledger.least <= self._goal or ledger.breakdowns >= HOPELESS:
            self._review()

    def add_known(self, x: Coordinates, outcome: Outcome) -> None:
        """Take an earlier evaluation, which costs no budget and stays out of the history."""
        key = self.space.key(*x)
        if key not in self._seen:
            self.check_width(outcome)
            self._seen[key] = ~self.known.append(key, outcome, -1, 0.0, 0.0)
            if list(self.space.rounded(x)) != list(x):
                self._between += 1
            elif self._rounded.add(x):
                self._key = self._rounded.key  # slower, so only for the runs that need it
            self._offer(x, outcome)
            self._add(x, outcome)
            self._review()

    def restore(
        self, x: Coordinates, outcome: Outcome, worker: int, start: float, seconds: float, stage: str
    ) -> None:
        """Take an evaluation from this run's journal that the search would not have proposed."""
        if outcome.equalities:
            outcome.tolerance = self.task.objective.equalities.tolerance
        key = self.space.key(*self.space.rounded(x))  # an older journal has digits that no program saw
        if key not in self._seen or self.task.noisy:
            self._add(x, outcome)
        self._seen[key] = self.ledger.append(self.space.key(*x), outcome, worker, start, seconds, stage)
        self._offer(x, outcome)
        self._review()

    @property
    def wants_results(self) -> bool:
        """Whether trials that were cut short are still worth making."""
        return self.ending is None or self.ending.status is not Status.TARGET

    def points_out(self) -> list[Coordinates]:
        """Return the points that have been asked for and have no result yet."""
        return [np.frombuffer(key).tolist() for key, seen in self._seen.items() if isinstance(seen, list)]

    def best(self) -> list[Evaluated]:
        """Return the best point, the least violating one or the non-dominated ones, known ones included."""
        if self._front.items:
            return self._front.in_order()
        ledgers = [ledger for ledger in (self.ledger, self.known) if ledger.best >= 0]
        if not math.isnan(self.ledger.stderr):  # a known point's value is one draw, and an estimate beats it
            ledgers = [self.ledger]
        feasible = any(ledger.least < math.inf for ledger in ledgers)
        ledgers.sort(key=lambda it: (it.least, () if feasible else violation(it.outcome(it.best))))
        return [(ledger.point(ledger.best), ledger.best_outcome()) for ledger in ledgers[:1]]

    def summary(self, otherwise: Ending, utilization: float) -> Summary:
        """Sum up the search; `otherwise` is the ending if the problem has none of its own."""
        ending = self.ending if self.ending and not (self.pending and self.wants_results) else otherwise
        if not self.ending and not self.pending:
            if len(self._seen) - self._between >= self.chart.size and not self.task.noisy:
                ending = self._every_point()
            elif self.ledger.count >= self.budget:
                ending = Ending(Status.MAX_EVALS, f"Used the default budget, max_evals={self.budget}.")
        measurements = self.task.measurements and self.task.measurements.only(self.known.columns)
        history, remarks = self.ledger.history(measurements), self.search.remarks()
        if not (self.task.noisy or self.task.objective.pareto):
            remarks = remarks + noise_remarks(history, self.space, self.ledger.best)
        remarks = remarks + [
            f"the program never saw this {axis.name}, since its format can write no value within the bounds"
            for axis in self.space.axes
            if axis.rounding and not axis.rounding.exact
        ]
        if remarks:
            ending = Ending(ending.status, " ".join([ending.message, *map(_sentence, remarks)]))
        best, bound = self.best(), self.search.lower_bound()
        minima = [] if self.task.objective.pareto else self._minima(best)
        covariance, uncertainty = self.covariance(), None
        if comparison := self.task.objective.comparison:
            count = self.ledger.residual_count or self.known.residual_count
            measured = self._method == "auto" and not self.task.noisy
            if measured and minima and self.recalled and not (covariance and covariance.covers(*minima[0])):
                covariance = self.recalled
            uncertainty = assess(covariance, minima, self.space, count, comparison.sigma_given, measured)
        return Summary(
            name=self.task.name,
            ending=ending,
            best=best,
            minima=minima,
            history=history,
            nfail=self.ledger.failures,
            lower_bound=-bound if bound is not None and self.task.maximize else bound,
            utilization=utilization,
            pareto=self.task.objective.pareto,
            noisy=self.task.noisy,
            fun_stderr=self.ledger.stderr,
            uncertainty=uncertainty,
            covariance=covariance,
        )

    def covariance(self) -> Covariance | None:
        """Return what the search last measured at the minimum of a fit, in the user's coordinates."""
        if (found := self.search.covariance()) is None:
            return None
        x = self.chart.from_unit(found.x.tolist())
        return found.mapped(x, self.chart.tangents(x))

    def _open(self, x: Coordinates, key: bytes, ticket: Any, stage: str) -> Trial:
        self._seen.setdefault(key, [])
        self.pending += 1
        self.asked += 1
        return Trial(self.index, self.asked, x, key, ticket, self.flags, stage)

    def _answer(self, ticket: Any, x: Coordinates, seen: int | list[Any]) -> None:
        if isinstance(seen, list):
            seen.append(ticket)
        else:
            self.search.tell(ticket, self._for_search(x, self._outcome(seen)))

    def _outcome(self, row: int) -> Outcome:
        return self.ledger.outcome(row) if row >= 0 else self.known.outcome(~row)

    def _offer(self, x: Coordinates, outcome: Outcome) -> None:
        if outcome.objectives and outcome.feasible:
            self._front.offer(self._for_search(x, outcome).objectives, (tuple(x), outcome))

    def _add(self, x: Coordinates, outcome: Outcome) -> None:
        if self.chart.free:
            self.search.add(self.chart.to_unit(x), self._for_search(x, outcome))
        if self.chart.size == math.inf:
            # A method that makes no use of added points may walk through them all again, at no cost.
            self._patience += 1

    def _for_search(self, x: Coordinates, outcome: Outcome) -> Outcome:
        if self._plain:
            return outcome
        sign = -1.0 if self.task.maximize else 1.0
        gradient = self.space.unit_gradient(x, outcome.gradient) if outcome.gradient else ()
        return replace(
            outcome,
            value=sign * outcome.value,
            gradient=tuple(sign * slope for slope in gradient),
            objectives=tuple(sign * value for value in outcome.objectives),
        )

    def check_width(self, outcome: Outcome) -> None:
        """Refuse an outcome whose number of objectives, equalities or residuals differs from before."""
        for ledger in (self.ledger, self.known):
            if outcome.equalities and ledger.equality_count not in (0, len(outcome.equalities)):
                found = f"{len(outcome.equalities)} equalities at one point and {ledger.equality_count}"
                raise InputError(f"{self.task.subject}there are {found} at another.")
            if ledger.width and outcome.objectives and len(outcome.objectives) != ledger.width:
                found = f"{len(outcome.objectives)} objectives at one point and {ledger.width} at another"
                raise InputError(f"{self.task.subject}there are {found}.")
            if outcome.residuals is not None and ledger.residual_count not in (0, len(outcome.residuals)):
                raise InputError(
                    f"{self.task.subject}there are {len(outcome.residuals)} residuals at one point and "
                    f"{ledger.residual_count} at another, so their sums of squares cannot be compared. To "
                    "report a failed evaluation, return NaN. If the model stopped early at the first point, "
                    "start afresh from an x0 at which it does not."
                )
            if outcome.residuals is not None and ledger.residual_count and outcome.columns != ledger.columns:
                raise InputError(f"{self.task.subject}the model's columns change from point to point.")

    def _review(self) -> None:
        ledger = self.ledger
        least = ledger.assured if self.task.noisy else min(ledger.least, self.known.least)
        if least <= self._goal and least < math.inf:
            self.ending = Ending(Status.TARGET, f"Reached target={self.task.target:g}.")
        # Errors come back sooner than successes, so the verdict waits for the trials that are still out.
        self._stalled = ledger.breakdowns == ledger.count >= HOPELESS
        if self._stalled and not self.pending and not self.ending:
            first = ledger.outcome(0).message.partition("\n")[0]
            self.ending = Ending(Status.FAILED, f"The first {ledger.count} evaluations all failed: {first}")

    def _exhausted(self) -> Trial | None:
        self.ending = self._every_point()
        return None

    def _every_point(self) -> Ending:
        count = len(self._seen) - self._between
        return Ending(Status.EXHAUSTED, f"Evaluated every point of the space, {count} in all.")

    def _minima(self, best: list[Evaluated]) -> list[tuple[Coordinates, float]]:
        if not best or not best[0][1].feasible:
            return []
        found = {tuple(best[0][0]): best[0][1].value}
        for point in self.search.minima() if self.chart.free else ():
            x = self.chart.from_unit(point)
            row = self._seen.get(self.space.key(*x))
            if row is None:
                x, row = self._nearest(x)
            if isinstance(row, int) and self._outcome(row).feasible:
                found.setdefault(tuple(x), self._outcome(row).value)
        return sorted(found.items(), key=lambda item: -item[1] if self.task.maximize else item[1])

    def _nearest(self, x: Coordinates) -> tuple[Coordinates, int | list[Any]]:
        """Find an added point again, whose way to the unit cube and back may have changed its last digits."""
        keys = list(self._seen)
        points = np.frombuffer(b"".join(keys)).reshape(len(keys), -1)
        widths = np.array([axis.high - axis.low or 1.0 for axis in self.space.axes])
        nearest = int((np.abs(points - x) / widths).sum(axis=1).argmin())
        return points[nearest].tolist(), self._seen[keys[nearest]]


def _sentence(text: str) -> str:
    return text[0].upper() + text[1:].rstrip(".") + "."
