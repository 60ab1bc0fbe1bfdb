"""A search that is replaced whenever the variables' sizes show."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from mpiopt.box.scale import WIDE, WIDE_TOGETHER, reach
from mpiopt.box.space import Coordinates, Space
from mpiopt.box.variables import Axis
from mpiopt.job.problem import Task
from mpiopt.job.settings import Settings
from mpiopt.results.outcome import Outcome
from mpiopt.search.core.request import Request
from mpiopt.search.core.routine import Routine
from mpiopt.solver.scale.fixed import MOST_FAILURES, View
from mpiopt.solver.scale.local import ROOMY, LocalScale
from mpiopt.solver.scale.survey import FAILED, LARGE, Rank, Survey, gains, rank_of

WHOLE_BOX_TURN = 6
"""Once a search at the variables' sizes has come to rest, one trial in so many searches the box as given."""
UNPROVEN = 4.0
"""A variable that has no size yet must be nearer to zero by this factor, since most boxes fit."""
OUTGROWN = 30.0
"""A size is revised when the variable has become this many times as large."""
REVIEW_FACTOR = 30.0
"""Variables that were surveyed in vain are surveyed again when the objective has changed by this factor."""
OVERTAKE = 1e-3
"""The share of the best value that a search from guessed sizes must gain, to take the lead."""
HUGE = 1e4
"""A bound this large may be there only because none was known, so the variable is tried at 1."""
LONGEST_TRY = 20
"""The most trials for each variable that a search from guessed sizes gets, unless it takes the lead."""
MOST_FLAT = 8
"""The most variables without effect that one survey follows down the decades."""


class FoundScale(LocalScale):
    """Searches at the variables' own sizes: first those of a guess, and then those that surveys measure.

    Where the best point has variables near zero or far above their sizes, a new search takes the lead from
    it. Where they are huge or have no effect, challengers start from smaller sizes, and take the lead if they
    do better. The box as it was given keeps a small share, so that a wrong size hides no minimum.
    """

    def __init__(self, task: Task, settings: Settings, sizes: dict[int, float]) -> None:
        super().__init__(task, settings, sizes)
        self._axes = task.space.axes
        self._real = [i for i, axis in enumerate(self._axes) if may_shrink(axis)]
        self._whole = None if self.lead.sizes else self.lead
        self._challengers: list[View] = []
        self._flat: set[int] = set()
        self._surveyed: set[tuple[str, int]] = set()
        self._surveyed_at = math.nan
        self._asked = self._unreviewed = 0
        self._rested = False

    @property
    def surveying(self) -> bool:
        return super().surveying or bool(self._challengers) or self.lead.ended > self.lead.reviewed

    def ask(self) -> tuple[Coordinates, Any] | None:
        if probe := self._probe():
            return probe
        view = self.lead
        if self._challengers:
            view = self._challengers[0]
        elif self._rested and view.sizes and self._asked % WHOLE_BOX_TURN == 0:
            view = self._whole = self._whole or self._view({})
        proposal = view.ask()
        self._asked += proposal is not None
        return proposal

    def tell(self, ticket: Any, x: Coordinates, outcome: Outcome) -> None:
        view, inner = ticket
        rank = self._note(x, outcome)
        if view is None:
            inner.record(outcome)
            self._runner.advance()
            return
        view.search.tell(inner, outcome)
        view.count(rank)
        if view in self._challengers and gains(view.rank, self.lead.rank, OVERTAKE):
            self._challengers, self._surveyed = [], set()
            self._take_lead(view)
        elif view in self._challengers:
            if view.at_rest or view.trials > LONGEST_TRY * len(view.chart.free):
                self._challengers.remove(view)
        elif view is self.lead:
            self._unreviewed += 1
            due = view.ended > view.reviewed or self._unreviewed > min(len(x), MOST_FAILURES + len(x) // 2)
            # Until its Jacobian is whole, a fit's best point only shows the lengths of the differences.
            due = due and view.search.stage(inner) != "difference"
            if due and self._runner.resting and not self._challengers:
                self._runner.follow(self._review(view.at_rest))
        if view is not self.lead and rank < self.lead.rank and view not in self._challengers:
            self.lead.add(x, outcome)

    def _note(self, x: Coordinates, outcome: Outcome) -> Rank:
        """Keep the best point, and the variables that have no effect there."""
        rank = rank_of(outcome)
        if rank != FAILED and not gains(min(rank, self._rank), max(rank, self._rank), 1e-10):
            self._flat.update(np.flatnonzero(np.abs(self._best.x - x) > 1e-4 * np.abs(x)).tolist())
        return super()._note(x, outcome)

    def _review(self, at_rest: bool) -> Routine[None]:
        """Revise the sizes at the best point. If they hold and the search is at rest, guess at others."""
        self._unreviewed, self._rested = 0, self._rested or at_rest
        self.lead.reviewed = self.lead.ended
        if not abs(self._rank[1]) / REVIEW_FACTOR <= self._surveyed_at <= abs(self._rank[1]) * REVIEW_FACTOR:
            self._surveyed, self._surveyed_at = set(), abs(self._rank[1])
        chart, old = self.lead.chart, self.lead.sizes
        settle = chart.rounded if isinstance(chart, Space) else chart.settled
        survey = Survey(self._task.space, settle, self._best)
        found = np.abs(self._best.x).tolist()
        spans = {i: old.get(i, reach(self._axes[i])) for i in self._real}
        factors = {i: 1.0 if i in old else UNPROVEN for i in spans}
        most = 2 * sum(WIDE_TOGETHER * factors[i] * found[i] < spans[i] for i in spans) > len(chart.free)
        limits = {i: spans[i] / factors[i] / (WIDE_TOGETHER if most and found[i] else WIDE) for i in spans}
        # In a box that fits, a search soon leaves the zeros that it starts from.
        small = [i for i in limits if found[i] < limits[i] and (found[i] or at_rest)]
        sizes = {}
        if self._rank < FAILED and self._new("small", small):
            sizes = yield from survey.sizes_near_zero({i: limits[i] for i in small}, most)
        if not old and 2 * len(sizes) <= len(chart.free):  # The others were only passing by zero.
            sizes = {i: size for i, size in sizes.items() if WIDE * size <= spans[i]}
        if sizes or at_rest:
            sizes = {i: found[i] for i in old if i in spans and found[i] > OUTGROWN * old[i]} | sizes
        if (sizes := self._wide(old | sizes)) != old:
            self._take_lead(self._view(sizes) if sizes or not self._whole else self._whole)
        if self._rank < self.lead.rank:
            self.lead.add(self._best.x.tolist(), self._best.outcome)
        if sizes == old:
            yield from self._challenge(survey, [i for i in spans if i not in small], at_rest)

    def _challenge(self, survey: Survey, large: list[int], at_rest: bool) -> Routine[None]:
        """Start searches from smaller sizes, where variables have a huge value or no effect."""
        base = survey.base
        huge = [i for i in large if WIDE * abs(base.x[i]) > reach(self._axes[i]) >= HUGE]
        starts: list[Request | None] = []
        if not at_rest and not self._task.x0 and self._new("first", huge):
            (one,) = yield from survey.evaluate([survey.at_one(huge)])
            shrunk = yield from survey.best_decade([i for i in large if reach(self._axes[i]) >= ROOMY])
            first = base
            for trial in filter(None, (one, shrunk)):
                first = trial if gains(rank_of(trial.outcome), rank_of(first.outcome), LARGE) else first
            starts.append(first)
        if at_rest:
            flat, self._flat = self._flat, set()
            if self._new("at one", huge):
                starts += yield from survey.evaluate([survey.at_one(huge)])
            for i in self._new("flat", (i for i in large if i in flat))[:MOST_FLAT]:
                starts.append((yield from survey.edge([i])))
            if (self._rank == FAILED or len(flat) > 1 or len(huge) > 1) and self._new("together", large):
                starts.append((yield from survey.best_decade(large)) or (yield from survey.edge(large)))
        for start in starts:
            if start and rank_of(start.outcome) < FAILED and survey.has_effect(start):
                moved = {i: abs(start.x[i]) for i in large if start.x[i] not in (0, base.x[i])}
                self._challengers.append(view := self._view(self._wide(self.lead.sizes | moved)))
                view.add(start.x.tolist(), start.outcome)

    def _take_lead(self, view: View) -> None:
        self.lead, self._rested, self._flat, view.vain = view, False, set(), 0

    def _new(self, test: str, variables: Iterable[int]) -> list[int]:
        """Return the variables that have not had a test at about this value of the objective."""
        new = [i for i in variables if (test, i) not in self._surveyed]
        self._surveyed.update((test, i) for i in new)
        return new


def may_shrink(axis: Axis) -> bool:
    """Tell whether a range reaches so near to zero that the variable may be far smaller than its bound."""
    nearest = max(axis.low, -axis.high, 0.0)
    return axis.kind == "real" and WIDE_TOGETHER * nearest < reach(axis)
