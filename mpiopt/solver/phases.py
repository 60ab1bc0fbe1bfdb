"""When a fit's search hands over to the analysis, and the analysis's trials."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

from mpiopt.analysis.routines import Routine, Routines, Wanted
from mpiopt.analysis.summary import Asked
from mpiopt.box.space import Coordinates, Space
from mpiopt.job.problem import Task
from mpiopt.job.settings import Settings
from mpiopt.results.intervals import PROFILE, SIDES, Findings, State, end_entry, phase_entry
from mpiopt.results.outcome import Outcome
from mpiopt.results.result import Ending, Evaluated, Status, Summary
from mpiopt.results.trial import Trial
from mpiopt.results.uncertainty import Covariance, covariance_to_json
from mpiopt.search.protocol import Search
from mpiopt.solver.evaluations import Evaluations
from mpiopt.system.errors import InputError, unknown

if TYPE_CHECKING:
    from mpiopt.analysis.profiles import Profiles
    from mpiopt.solver.linear.chart import Chart

ANALYSIS: Any = object()
"""The ticket of a point that the analysis asked for. The search gets it only if it is the best so far."""
VOIDING = 0.01
"""A point voids the findings if it beats the best fit by this share of the rise to the threshold."""


class Searcher(Protocol):
    """What the phases use of their solver."""

    task: Task
    space: Space
    evaluations: Evaluations
    budget: float
    pending: int
    ending: Ending | None
    recalled: Covariance | None
    scale: Any

    @property
    def search(self) -> Search: ...

    @property
    def chart(self) -> "Space | Chart": ...

    @property
    def spent(self) -> int: ...

    def predict(self, x: Coordinates) -> bool: ...

    def best(self) -> list[Evaluated]: ...

    def summary(self, otherwise: Ending, utilization: float) -> Summary: ...

    def met_stop_rule(self) -> Ending | None: ...

    def open(self, x: Coordinates, key: bytes, ticket: Any, stage: str) -> Trial: ...

    def note(self, event: str, entry: dict[str, Any]) -> None: ...


class Phases:
    """The search hands over once the fit has its errors, and a stop rule holds or its share is used.

    A better point sends the problem back to the search. A search that ends without errors still has the
    predictions run at its best point. Resuming replays the search alone. The analysis starts again, keeps the
    findings that still hold, and is answered from the history as far as that goes.

    Attributes
    ----------
    replaying
        While true, the phase changes only as a journal says.
    budget
        Returns the evaluations that are left, and the whole budget. The problems of a series share theirs.
    """

    def __init__(self, solver: Searcher, settings: Settings) -> None:
        self._solver, self._settings, task = solver, settings, solver.task
        self._can_walk = settings.method == "auto" and not task.noisy
        if task.intervals and not self._can_walk:
            raise InputError(
                f"{task.subject}profile intervals need the method 'auto', and a model that is not declared "
                "noisy. A noisy fit still gets standard errors."
            )
        predictions = [part.name for part in task.experiments if part.predicts]
        fitted = max(len(task.experiments) - len(predictions), 1)
        self.asked = Asked(task.intervals, task.confidence, predictions, fitted)
        self.wanted = bool(task.intervals or predictions)
        self.findings = Findings()
        self.replaying = False
        self.budget: Callable[[], tuple[float, float]] = lambda: (solver.budget - solver.spent, solver.budget)
        self._rule = [settings.max_evals, task.confirmations, str(task.target)]
        self._unchecked = [
            name for name in task.intervals if not (name in task.space.names or self._is_predicted(name))
        ]
        self._routines: Routines | None = None
        self._covariance: Covariance | None = None
        """The errors that the analysis under way started from, if it has any."""
        self._useless: Covariance | None = None
        """What the search had measured when it last turned out to give no errors."""
        self._own_ending: Ending | None = None
        """How the search ended, if it did so by itself."""
        self._is_overdue = False
        """Whether an earlier run has finished the search, so that it hands over as soon as it can."""
        self._is_overtaken = False

    @property
    def progress(self) -> tuple[int, int]:
        """The number of the intervals' ends that are done, and of all."""
        ends = 2 * len(self.asked.names)
        return self.findings.running * (ends - len(self._ends_left())), ends

    def recall(self, findings: Findings, was_analysing: bool, ending: Ending | None) -> None:
        """Take what a journal has found, whether it ends in the analysis, and how its last run ended.

        A search that had finished at a minimum is not taken up again, unless its analysis is done too and
        the stop rules have changed since.
        """
        self.findings = findings
        stopped = ending is not None and ending.status in (Status.CONVERGED, Status.TARGET, Status.MAX_EVALS)
        unpredicted = bool(self.asked.predictions) and not findings.predicted
        missing = bool(self._ends_left()) or findings.confidence != self.asked.confidence or unpredicted
        is_same = missing or findings.rule == self._rule
        self._is_overdue = (was_analysing or stopped) and is_same and self._recalls_best()
        self._follow_ending()

    def analyses(self) -> bool:
        """Tell whether the next trial is the analysis's. This is where the phase changes."""
        if self.replaying or self._routines:
            return self._routines is not None
        if self.wanted and self._can_walk and self._is_due() and self._is_ready():
            self._begin()
        if self.asked.predictions and not self._routines and self._is_last_chance():
            self._begin_without_errors()
        if self.findings.running and not self._routines:
            self._record("phase", {"phase": "search"})
        return self._routines is not None

    def ask(self) -> Trial | None:
        """Return the analysis's next trial. None before it has begun, while waiting, and when it is done."""
        self._follow_ending()
        solver = self._solver
        while self._routines and (wanted := self._routines.ask()):
            # A trial of the search, or one that a kill cut short, may have been at the same point.
            if solver.evaluations.key(*wanted.x) not in solver.evaluations.seen:
                return self.open(wanted.x)
        self._end_if_done()
        return None

    def open(self, x: Coordinates) -> Trial:
        """Make a trial of the analysis."""
        return self._solver.open(x, self._solver.space.key(*x), ANALYSIS, PROFILE)

    def tell(self, trial: Trial, is_best: bool) -> None:
        """Take a trial that the solver has entered in the history, whoever asked for it."""
        if self._unchecked and trial.outcome.outputs is not None and not self.replaying:
            self._check_names(trial.outcome)
        if not self._routines:
            return
        cost, covariance = trial.outcome.value, self._covariance
        if (
            is_best
            and covariance
            and not (covariance.covers(trial.x, cost) and self.findings.hold(covariance, cost))
        ):
            self._routines, self._is_overtaken = None, True
            self._record("phase", {"phase": "search"})
        else:
            self._routines.tell(trial.x)
            self._end_if_done()

    def _check_names(self, outcome: Outcome) -> None:
        """Refuse an interval for a name that the model's first answer does not have."""
        numbers = [name for name, value in outcome.recorded.items() if not isinstance(value, str)]
        names, self._unchecked = [name for name in self._unchecked if name not in numbers], []
        if names:
            error = unknown("variable or recorded number", names[0], [*self._solver.space.names, *numbers])
            advice = "Record it in every evaluation, as NaN where it has no value."
            raise InputError(f"{self._solver.task.subject}intervals: {error} {advice}")

    def _is_due(self) -> bool:
        """Intervals get half of the budget. Predictions alone get what they need for their errors."""
        solver, (left, whole) = self._solver, self.budget()
        needed = len(self.asked.predictions) * (2 * len(solver.space.free) + 4) + self.asked.experiments
        kept = whole / 2 if self.asked.names else min(needed, whole / 2)
        return self._is_overdue or left <= kept or self._has_stopped()

    def _has_stopped(self) -> bool:
        """Tell whether a stop rule holds. Short of the target, a trial that is out may still undo that."""
        ending = self._solver.met_stop_rule()
        return ending is not None and (ending.status is Status.TARGET or not self._solver.pending)

    def _is_ready(self) -> bool:
        """Tell whether a descent has ended at the best point, in this run or an earlier one."""
        solver = self._solver
        if self._is_overdue and solver.recalled and solver.recalled.points and self._recalls_best():
            return True
        is_new = solver.search.covariance() is not self._useless
        return is_new and solver.search.is_confirmed(1) and not solver.scale.surveying

    def _is_last_chance(self) -> bool:
        """Tell whether the search is at its end, with no errors to come."""
        solver = self._solver
        if self.budget()[0] < len(self.asked.predictions) + self.asked.experiments:
            return solver.spent > 0
        is_final = not self._can_walk or solver.search.is_confirmed(1)
        return is_final and self._has_stopped()

    def _follow_ending(self) -> None:
        """Put off the end of a search that has stopped by itself, until its analysis is done."""
        solver, ending = self._solver, self._solver.ending
        if (
            self.wanted
            and ending
            and ending.status is not Status.FAILED
            and not (self._routines or self.replaying)
        ):
            self._begin()
            if self.asked.predictions and not self._routines:
                self._begin_without_errors()
            if self._routines:
                self._own_ending, solver.ending = ending, None

    def _recalls_best(self) -> bool:
        recalled, best = self._solver.recalled, self._solver.best()
        return bool(
            recalled and best and not self._is_overtaken and recalled.covers(best[0][0], best[0][1].value)
        )

    def _begin(self) -> None:
        from mpiopt.analysis.profiles import Profiles  # They load SciPy.
        from mpiopt.search.core.grid import Grid
        from mpiopt.solver.assembly import make_domain

        solver = self._solver
        summary = solver.summary(Ending(Status.RUNNING, ""), math.nan)
        linear, covariance = summary.analysis.linear, summary.covariance
        if not (linear and covariance and self._can_walk):
            self._useless, self._is_overdue = solver.search.covariance(), False
            return
        x, best = summary.best[0]
        cost = self.findings.cost if self.findings.hold(covariance, best.value) else best.value
        first = [Wanted(point, True) for point in (*linear.points.tolist(), x)]
        around = [outcome for wanted in first if (outcome := self._evaluated(Wanted(wanted.x)))]
        grid = Grid(make_domain(solver.task, self._settings, solver.chart))
        profiles = Profiles(solver.space, solver.chart, grid, summary, around, cost)
        self._announce(summary, covariance, cost, VOIDING * profiles.rise)
        routines = [_evaluate(first[::-1])] if self.asked.predictions else []
        routines += [self._find_end(profiles, name, side) for name, side in self._ends_left()]
        self._covariance, self._routines = covariance, Routines(self._evaluated, routines)

    def _begin_without_errors(self) -> None:
        self._record("phase", phase_entry(Findings(True, rule=self._rule)))
        self._covariance, self._routines = None, Routines(self._evaluated, [])

    def _announce(self, summary: Summary, covariance: Covariance, cost: float, slack: float) -> None:
        """Record the switch and the findings that still hold, unless the journal ends with just those."""
        old, analysis, errors = self.findings, summary.analysis, summary.uncertainty
        new = Findings(
            True,
            list(analysis.intervals),
            self.asked.confidence,
            covariance.x.tolist(),
            cost,
            slack,
            self._rule,
        )
        new.sigma_estimated = errors is None or errors.sigma_estimated
        for name, interval in analysis.intervals.items():
            ends = zip(SIDES, (interval.lower, interval.upper), strict=True)
            new.ends |= {(name, side): end for side, end in ends if end.state is not State.UNFINISHED}
        if old.running and phase_entry(old) == phase_entry(new) and old.ends.keys() == new.ends.keys():
            return
        if covariance is self._solver.recalled:
            self._solver.note("covariance", covariance_to_json(covariance))
        self._record("phase", phase_entry(new))
        for (name, side), end in new.ends.items():
            self._record("finding", end_entry(name, side, end))

    def _ends_left(self) -> list[tuple[str, str]]:
        return [
            (name, side)
            for name in self.asked.names
            for side in SIDES
            if (name, side) not in self.findings.ends
        ]

    def _find_end(self, profiles: "Profiles", name: str, side: str) -> Routine[None]:
        end = yield from profiles.walk(name, side, self._is_predicted(name))
        self._record("finding", end_entry(name, side, end))

    def _is_predicted(self, name: str) -> bool:
        is_theirs = any(name.startswith(f"{prediction}.") for prediction in self.asked.predictions)
        return is_theirs and name not in self._solver.space.names

    def _evaluated(self, wanted: Wanted) -> Outcome | None:
        """Return a point's outcome, if it has one. Predictions that it lacks are sent for."""
        evaluations = self._solver.evaluations
        if not isinstance(row := evaluations.seen.get(evaluations.key(*wanted.x)), int):
            return None
        outcome = evaluations.at(row)[1]
        if not (wanted.predicts and outcome.has_value):
            return outcome
        return evaluations.at(row)[1] if self._solver.predict(wanted.x) else None

    def _end_if_done(self) -> None:
        solver = self._solver
        if not (self._routines and self._routines.done) or solver.pending:
            return
        # A walk may have met a point that is better in its last digits.
        if all(solver.predict(x) for x, outcome in solver.best() if outcome.feasible):
            if self.asked.predictions and not self.findings.predicted:
                self._record("finding", {"predicted": True})
            done = Ending(Status.CONVERGED, "The fit has converged, and its analysis is done.")
            solver.ending = self._own_ending or solver.met_stop_rule() or (done if self._covariance else None)

    def _record(self, event: str, entry: dict[str, Any]) -> None:
        self.findings.take(event, entry)
        self._solver.note(event, entry)


def _evaluate(points: list[Wanted]) -> Routine[None]:
    yield points
