"""The scheme that searches the whole box along one curve."""

from typing import Any

from mpiopt.outcome import Outcome
from mpiopt.search.line import Line
from mpiopt.search.protocol import Point, Search
from mpiopt.search.trials import NO_NODE, classify


class CurveSearch(Search):
    """A search by one line of intervals. A ticket is a node of that line."""

    def __init__(self, line: Line) -> None:
        self.line = line
        self._curve = line.trials.curve[0]

    def ask(self) -> tuple[Point, Any] | None:
        line = self.line
        if self.converged or (node := line.ask()) == NO_NODE:
            return None
        return self._curve.point(line.trials.position[node]), node

    def tell(self, ticket: Any, outcome: Outcome) -> None:
        line = self.line
        index, value = classify(outcome)
        line.record(ticket, index, value)
        line.settle()
        self.converged = line.converged

    def add(self, point: Point, outcome: Outcome) -> None:
        node = self.line.place(self._curve.position(point), *classify(outcome))
        if node != NO_NODE:
            self.tell(node, outcome)

    def priority(self) -> float:
        return self.line.choose()[0]
