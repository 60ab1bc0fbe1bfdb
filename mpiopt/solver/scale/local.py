"""A search at the sizes of a guess, which are enlarged where they prove too small."""

from typing import Any

import numpy as np

from mpiopt.box.scale import WIDE_TOGETHER, reach
from mpiopt.box.space import Coordinates, Space
from mpiopt.job.problem import Task
from mpiopt.job.settings import Settings
from mpiopt.results.outcome import Outcome
from mpiopt.search.core.request import Request
from mpiopt.search.core.routine import Routine, Runner
from mpiopt.solver.scale.fixed import FixedScale, View
from mpiopt.solver.scale.survey import Rank, Survey, rank_of

ROOMY = 100.0
"""Beside a huge bound, one of this size is in doubt too. A variable without effect is tried up to it."""


class LocalScale(FixedScale):
    """Searches at the sizes of a guess, but sees through one such as 1e-10 that only stands in for zero.

    A variable that has no effect on a fit at its size is tried at larger ones. If it has one there, a new
    search goes on from the best point.
    """

    def __init__(self, task: Task, settings: Settings, sizes: dict[int, float]) -> None:
        super().__init__(task, settings, sizes)
        self._runner = Runner()
        self._best, self._rank = Request(np.empty(0)), (3, 0.0)
        small = {i for i, size in sizes.items() if task.space.axes[i].kind == "real" and size < ROOMY}
        self._untried = set() if task.noisy else small  # noise would pass for an effect

    @property
    def surveying(self) -> bool:
        return not self._runner.resting or bool(self._too_small())

    def ask(self) -> tuple[Coordinates, Any] | None:
        return self._probe() or (self.lead.ask() if self._runner.resting else None)

    def tell(self, ticket: Any, x: Coordinates, outcome: Outcome) -> None:
        rank = self._note(x, outcome)
        if ticket[0]:
            super().tell(ticket, x, outcome)
            ticket[0].count(rank)
        else:
            ticket[1].record(outcome)
            self._runner.advance()

    def add(self, x: Coordinates, outcome: Outcome) -> None:
        self._note(x, outcome)
        super().add(x, outcome)

    def _note(self, x: Coordinates, outcome: Outcome) -> Rank:
        """Keep the best point."""
        if (rank := rank_of(outcome)) < self._rank:
            self._best, self._rank = Request(np.array(x, dtype=float)), rank
            self._best.record(outcome)
        return rank

    def _probe(self) -> tuple[Coordinates, Any] | None:
        """Return the next trial of a survey, if one is under way or due."""
        if self._runner.resting and (sizes := self._too_small()):
            self._runner.follow(self._enlarge(sizes))
        request = self._runner.ask()
        return (request.x.tolist(), (None, request)) if request else None

    def _too_small(self) -> dict[int, float]:
        """Return the sizes of the variables in which a finished fit has found no effect."""
        chart, search = self.lead.chart, self.lead.search
        if not (self._untried and isinstance(chart, Space) and search.is_confirmed(1)):
            return {}
        if not (found := search.covariance()) or found.idle is None:
            return {}
        free = np.flatnonzero([axis.low < axis.high for axis in chart.axes])
        idle = self._untried.intersection(free[found.idle].tolist())
        return {i: size for i, size in self.lead.sizes.items() if i in idle}

    def _enlarge(self, sizes: dict[int, float]) -> Routine[None]:
        self._untried -= set(sizes)
        survey = Survey(self._task.space, self._task.space.rounded, self._best)
        sizes = {i: max(size, abs(self._best.x[i])) for i, size in sizes.items()}
        if larger := (yield from survey.larger_sizes(sizes, ROOMY)):
            self._take_lead(self._view(self._wide(self.lead.sizes | larger)))
        if self._rank < self.lead.rank:
            self.lead.add(self._best.x.tolist(), self._best.outcome)

    def _wide(self, sizes: dict[int, float]) -> dict[int, float]:
        """Leave out the variables whose ranges suit their sizes."""
        axes = self._task.space.axes
        return {
            i: s for i, s in sizes.items() if axes[i].kind == "log" or WIDE_TOGETHER * s <= reach(axes[i])
        }

    def _take_lead(self, view: View) -> None:
        self.lead = view
