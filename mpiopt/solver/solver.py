"""One problem's search, in the user's coordinates, with its history and its own stop rules."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any

from mpiopt.box.space import Coordinates, Space
from mpiopt.job.problem import Task
from mpiopt.job.settings import Settings
from mpiopt.results.descents import Descents
from mpiopt.results.intervals import PROFILE
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.results.result import Ending, Evaluated, Status, Summary
from mpiopt.results.trial import FOREIGN, GRADIENT, LISTED, Run, Trial
from mpiopt.results.uncertainty import Covariance, covariance_to_json
from mpiopt.search.protocol import Search
from mpiopt.solver.conclusion import conclude, sentence
from mpiopt.solver.evaluations import Evaluations
from mpiopt.solver.phases import ANALYSIS, Phases
from mpiopt.solver.scale.choice import make_scale, scale_for_list
from mpiopt.solver.unseen import sweep
from mpiopt.solver.weight_factor import WeightFactor

if TYPE_CHECKING:
    from mpiopt.solver.linear.chart import Chart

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
        self.scale = make_scale(task, settings) if task.points is None else scale_for_list(task, settings)
        self.evaluations = Evaluations(task)
        self.ledger, self.known = self.evaluations.ledger, self.evaluations.known
        self.budget = math.inf if settings.max_evals or task.points is not None else task.default_budget
        self.stops_when_confirmed = bool(
            task.confirmations or ((task.intervals or not settings.max_evals) and task.target is None)
        )
        self.flags = GRADIENT if self.search.needs_gradient else 0
        self.asked = task.first_trial - 1
        self.pending = 0
        self.ending: Ending | None = None
        self.log: Callable[[str, dict[str, Any]], None] = lambda event, entry: None
        """Writes an event to the journal, once there is one."""
        self.queue: deque[Trial] = deque()
        """Trials already taken from the search, to go out next."""
        self._x0 = task.x0 if self.chart.free else self.chart.from_unit(())
        self._goal = -math.inf if task.target is None else -task.target if task.maximize else task.target
        self.phases = Phases(self, settings)
        self.weights = WeightFactor(self, settings)
        self.ask_instead: Callable[[], Trial | None] | None = None
        """Where trials come from, if not from the search."""
        self._sweep = self.scattered()
        self._patience = REPEATS
        self._stalled = False
        self._reported: tuple[Descents | None, Covariance | None] = None, None
        self._settings = settings
        self._plain = not (task.maximize or self.search.needs_gradient)

    @property
    def search(self) -> Search:
        """The search whose findings count. Another takes its place when the variables' sizes show."""
        return self.scale.lead.search

    @property
    def chart(self) -> "Space | Chart":
        """The map from that search's unit cube to the points that may be evaluated."""
        return self.scale.lead.chart

    @property
    def count(self) -> int:
        """The evaluations that have been made."""
        return self.ledger.count

    @property
    def failures(self) -> int:
        """Those of them that have failed."""
        return self.ledger.failures

    @property
    def spent(self) -> int:
        """The evaluations that have been made or are out."""
        return self.ledger.count + self.pending

    def evaluations_of(self, trial: Trial) -> Evaluations:
        """Return what a trial's outcome is checked and judged by."""
        return self.evaluations

    def priority(self) -> float:
        """Rank this problem's next trial in a series."""
        if self.ask_instead:
            return math.inf
        if self.ending or not self.chart.free:
            return -math.inf if self.ending else math.inf
        urgent = self._x0 is not None or self.queue or self.phases.findings.running
        return math.inf if urgent else self.search.priority()

    def ask(self) -> Trial | None:
        """Return a new trial, or None if the problem is finished or must wait for a result."""
        if self.ask_instead:
            return None if self._stalled else self.ask_instead()
        if self.queue and self.wants_results:
            return self.queue.popleft()
        if self._stalled or self.spent >= self.budget:
            return None
        if not (self.ending or self.phases.findings.running) and self.weights.must_wait():
            return None
        trial = None if self.ending or self.phases.analyses() else self._ask_search()
        return trial or self.phases.ask()

    def _ask_search(self) -> Trial | None:
        if ending := self._confirmed():
            if not self.pending:  # a trial that is still out may find a better minimum
                self.ending = ending
            return None
        if self._x0 is not None:
            x0, self._x0 = self._x0, None
            if trial := self.adopt(x0 if isinstance(self.chart, Space) else self.chart.settled(x0), "x0"):
                return trial
        space, seen = self.chart, self.evaluations.seen
        all_seen = self.evaluations.distinct >= space.size
        if all_seen and not self.task.noisy:
            return self._exhausted()
        scale, repeats = self.scale, 0
        while repeats < self._patience:
            proposal = scale.ask()
            if proposal is None:
                if self.search.converged:
                    self.ending = Ending(Status.CONVERGED, sentence(self.search.converged))
                    self.note("converged", {})  # at this moment, for later results could undo it
                return None
            x, ticket = proposal
            key = self.evaluations.key(*x)
            if key not in seen or all_seen or scale.repeats(ticket):
                return self.open(x, key, ticket, scale.stage(ticket))
            self._answer(ticket, x, seen[key])
            repeats += 1
        self._patience = max(2, min(self._patience, REPEATS) // 2)
        # In a continuous space only a box a few floats wide can run out of points.
        candidates = self._sweep if space.size < math.inf else islice(self._sweep, 1000)
        return next(filter(None, (self.adopt(x, "untried") for x in candidates)), None) or self._exhausted()

    def adopt(self, x: Coordinates, stage: str = "", again: bool = False) -> Trial | None:
        """Make a trial of a point that the search did not propose, unless it has been seen."""
        x = self.space.rounded(x)
        key = self.space.key(*x)
        return None if key in self.evaluations.seen and not again else self.open(x, key, FOREIGN, stage)

    def reopen(self, x: Coordinates, experiment: str, stage: str) -> Trial | None:
        """Make a trial of a journal pending again, which the search is not asked for."""
        return self.phases.open(x) if stage == PROFILE else self.adopt(x, stage, again=stage == LISTED)

    def predict(self, x: Coordinates) -> bool:
        """Tell whether the predictions are among a point's recorded outputs. If not, have them run."""
        return True

    def scattered(self) -> Iterator[Coordinates]:
        """Yield every point that may be evaluated, or endless random ones."""
        return sweep(self.chart) if isinstance(self.chart, Space) else self.chart.sweep()

    def tell(self, trial: Trial) -> None:
        """Take a finished trial. Its raw outcome is replaced by the judged one."""
        waiting = self.evaluations.seen[trial.key]
        facts = trial.worker, trial.start, trial.seconds, trial.stage
        least = min(self.ledger.least, self.known.least)
        trial.outcome = outcome = self.evaluations.add(trial.key, trial.x, trial.outcome, *facts)
        self.pending -= 1
        is_best = self.ledger.least < least
        if trial.ticket is FOREIGN or (trial.ticket is ANALYSIS and is_best):
            self._add(trial.x, outcome)
        elif trial.ticket is not ANALYSIS:
            self.scale.tell(trial.ticket, trial.x, self._for_search(trial.x, outcome))
        if waiting and isinstance(waiting, list):
            for ticket in waiting:
                self.scale.tell(ticket, trial.x, self._for_search(trial.x, outcome))
        if self.ledger.least <= self._goal or self.ledger.breakdowns >= HOPELESS:
            self._review()
        self.phases.tell(trial, is_best)

    def add_known(self, x: Coordinates, outcome: Outcome) -> None:
        """Take an earlier evaluation, which costs no budget and stays out of the history."""
        if judged := self.evaluations.add_known(x, outcome):
            self._add(x, judged)
            self._review()

    def restore(self, results: Iterable[Run]) -> None:
        """Take the evaluations from this run's journal that the search would not have proposed."""
        unproven: list[tuple[float, Coordinates]] = []
        for _, x, outcome, *facts in results:
            key = self.space.key(*self.space.rounded(x))  # an older journal has digits that no program saw
            earlier = self.evaluations.seen.get(key)
            outcome = self.evaluations.add(key, x, outcome, *facts)
            if outcome.undecided:  # it may be evaluated again, for the constraints that it lacks
                del self.evaluations.seen[key]
                self.evaluations.seen |= {} if earlier is None else {key: earlier}
                if not math.isnan(outcome.value):
                    unproven.append((-outcome.value if self.task.maximize else outcome.value, x))
            elif earlier is None or self.task.noisy:
                self._add(x, outcome)
            self._review()
        if unproven and self.ledger.least == math.inf:
            self._x0 = min(unproven)[1]

    def reweigh(self, factor: float) -> None:
        """Give the regularisation another factor, and start a new search from the point that is then best."""
        self.evaluations.reweigh(factor)
        self.scale, self.recalled = make_scale(self.task, self._settings), None
        x, outcome = self.best()[0]
        self._add(x, self.evaluations.judge.with_rows(x, outcome))
        self._patience += self.ledger.count  # it may walk through earlier points, at no cost

    @property
    def wants_results(self) -> bool:
        """Whether trials that were cut short are still worth making."""
        return self.ending is None or self.ending.status is not Status.TARGET

    def best(self) -> list[Evaluated]:
        """Return the best point, the least violating one or the non-dominated ones, known ones included."""
        return self.evaluations.best()

    def summary(self, otherwise: Ending, utilization: float) -> Summary:
        """Sum up the search; `otherwise` is the ending if the problem has none of its own."""
        ending = self.ending if self.ending and not (self.pending and self.wants_results) else otherwise
        if not self.ending and not self.pending:
            if self.evaluations.distinct >= self.chart.size and not self.task.noisy:
                ending = self._every_point()
            elif self.ledger.count >= self.budget:
                ending = Ending(Status.MAX_EVALS, f"Used the default budget, max_evals={self.budget}.")
        method, remarks = self._settings.method, self.weights.remarks()
        return conclude(self, method, self.phases, self.covariance(), ending, remarks, utilization)

    def note(self, event: str, entry: dict[str, Any]) -> None:
        """Write an event of this problem to the journal."""
        self.log(event, {"problem": self.index, **entry})

    def note_news(self) -> None:
        """Write what is new since the last call, so that a running fit can be shown."""
        self.weights.note_factor()
        descents, covariance = self._reported
        self._reported = self.search.descents(), self.search.covariance()
        if self._reported[0] and self._reported[0] != descents:
            self.note("descents", self._reported[0]._asdict())
        if self._reported[1] is not covariance and (found := self.covariance()):
            self.note("covariance", covariance_to_json(found))

    def covariance(self) -> Covariance | None:
        """Return what the search last measured at the minimum of a fit, in the user's coordinates."""
        if (found := self.search.covariance()) is None:
            return None
        x = self.chart.from_unit(found.x.tolist())
        points = [self.chart.from_unit(point) for point in found.points]
        return found.mapped(x, self.chart.tangents(x), points)

    def met_stop_rule(self) -> Ending | None:
        """Return the ending by the target or the confirmations, if one of them holds."""
        return self._reached_target() or self._confirmed()

    def open(self, x: Coordinates, key: bytes, ticket: Any, stage: str) -> Trial:
        """Make a point pending."""
        self.evaluations.seen.setdefault(key, [])
        self.pending += 1
        self.asked += 1
        return Trial(self.index, self.asked, x, key, ticket, self.flags, stage)

    def _answer(self, ticket: Any, x: Coordinates, seen: int | list[Any]) -> None:
        if isinstance(seen, list):
            seen.append(ticket)
        else:
            self.scale.tell(ticket, x, self._for_search(x, self.evaluations.at(seen)[1]))

    def _add(self, x: Coordinates, outcome: Outcome) -> None:
        if self.chart.free:
            self.scale.add(x, self._for_search(x, outcome))
        if self.chart.size == math.inf:
            # A method that makes no use of added points may walk through them all again, at no cost.
            self._patience += 1

    def _for_search(self, x: Coordinates, outcome: Outcome) -> Outcome:
        if outcome.partial:  # to a search, either a constraint has ruled the point out, or it has failed
            failed = Outcome(cause=Cause.NOT_FINITE, message="not every constraint is known")
            return failed if outcome.undecided else Outcome(constraints=outcome.constraints)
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

    def _review(self) -> None:
        ledger = self.ledger
        if not self.phases.wanted:  # or else the target ends only the search
            self.ending = self._reached_target() or self.ending
        # Errors come back sooner than successes, so the verdict waits for the trials that are still out.
        self._stalled = ledger.breakdowns == ledger.count >= HOPELESS
        if self._stalled and not self.pending and not self.ending:
            first = ledger.outcome(0).message.partition("\n")[0]
            self.ending = Ending(Status.FAILED, f"The first {ledger.count} evaluations all failed: {first}")

    def _reached_target(self) -> Ending | None:
        least = self.ledger.assured if self.task.noisy else min(self.ledger.least, self.known.least)
        if least <= self._goal and least < math.inf:
            return Ending(Status.TARGET, f"Reached target={self.task.target:g}.")
        return None

    def _confirmed(self) -> Ending | None:
        may_stop = self._x0 is None and self.stops_when_confirmed and not self.scale.surveying
        if not (may_stop and self.search.is_confirmed(self.task.confirmations)):
            return None
        if self.task.confirmations:
            return Ending(Status.CONVERGED, f"Reached confirmations={self.task.confirmations}.")
        remedy = "confirmations" if self.task.intervals else "max_evals"
        doubt = (
            ", but the residuals follow a pattern, so a better fit may exist" if self.search.misfits() else ""
        )
        return Ending(
            Status.CONVERGED, f"New minima had ceased to appear{doubt}. To search on, give {remedy}."
        )

    def _exhausted(self) -> Trial | None:
        self.ending = self._every_point()
        return None

    def _every_point(self) -> Ending:
        count = self.evaluations.distinct
        return Ending(Status.EXHAUSTED, f"Evaluated every point of the space, {count} in all.")
