"""A search together with the map from its cube to the box."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mpiopt.box.space import Coordinates, Space
from mpiopt.job.problem import Task
from mpiopt.job.settings import Settings
from mpiopt.results.outcome import Outcome
from mpiopt.search.protocol import Search
from mpiopt.solver.assembly import make_chart, make_search, warn_of_unused_options
from mpiopt.solver.scale.survey import FAILED, Rank, gains, rank_of

if TYPE_CHECKING:
    from mpiopt.solver.linear.chart import Chart

MOST_FAILURES = 8
"""So many failures at the start may come from overflow in a box that is too wide."""


@dataclass(eq=False)
class View:
    """A search, the map from its cube to the box, and the variables' sizes by which that is spread."""

    chart: "Space | Chart"
    search: Search
    sizes: dict[int, float]
    rank: Rank = FAILED
    """That of the best point which the search knows."""
    trials: int = 0
    vain: int = 0
    """The trials since the last gain."""
    ended: int = 0
    reviewed: int = 0
    """The descents that have ended, and how many had at the last review of the sizes."""

    def ask(self) -> tuple[Coordinates, Any] | None:
        """Return the search's next point in the user's units, with a ticket that names this view."""
        proposal = self.search.ask()
        return proposal and (self.chart.from_unit(proposal[0]), (self, proposal[1]))

    def add(self, x: Coordinates, outcome: Outcome) -> None:
        """Give the search a point that it did not propose."""
        self.rank = min(self.rank, rank_of(outcome))
        self.search.add(self.chart.to_unit(x), outcome)

    def count(self, rank: Rank) -> None:
        """Count a trial that the search has been told of."""
        self.trials += 1
        self.vain = 0 if gains(rank, self.rank) else self.vain + 1
        self.rank = min(self.rank, rank)
        self.ended = descents.ended if (descents := self.search.descents()) else 0

    @property
    def at_rest(self) -> bool:
        """Whether a descent has just ended, or nothing was gained for as long as a model takes to make."""
        patience = MOST_FAILURES if self.rank == FAILED else 2 * len(self.chart.free) + 3
        return self.ended > self.reviewed or self.vain >= patience


class FixedScale:
    """One search in the user's coordinates, at sizes that never change.

    Its methods are those of `Search`, and its outcomes are to be minimised.
    """

    def __init__(self, task: Task, settings: Settings, sizes: dict[int, float]) -> None:
        self._task, self._settings = task, settings
        self.lead = self._view(sizes)
        """The view whose minima and errors are reported."""
        warn_of_unused_options(task, settings, self.lead.chart)

    @property
    def surveying(self) -> bool:
        """Whether the sizes are in doubt, so that the search must not be taken for finished."""
        return False

    def ask(self) -> tuple[Coordinates, Any] | None:
        return self.lead.ask()

    def tell(self, ticket: Any, x: Coordinates, outcome: Outcome) -> None:
        ticket[0].search.tell(ticket[1], outcome)

    def add(self, x: Coordinates, outcome: Outcome) -> None:
        self.lead.add(x, outcome)

    def repeats(self, ticket: Any) -> bool:
        view, inner = ticket
        return bool(view.search.repeats(inner)) if view else self._task.noisy

    def stage(self, ticket: Any) -> str:
        view, inner = ticket
        return str(view.search.stage(inner) if view else inner.stage)

    def _view(self, sizes: dict[int, float]) -> View:
        chart = make_chart(self._task, self._settings, sizes)
        return View(chart, make_search(self._task, self._settings, chart), sizes)
