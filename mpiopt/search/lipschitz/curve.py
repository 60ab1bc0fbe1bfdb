"""The scheme that searches the whole box along one curve."""

from typing import Any

from mpiopt.results.outcome import Outcome
from mpiopt.search.lipschitz.bound import LowerBound
from mpiopt.search.lipschitz.improvement import LocalImprovement
from mpiopt.search.lipschitz.line import Line
from mpiopt.search.lipschitz.trials import FEASIBLE, NO_NODE, classify
from mpiopt.search.protocol import Point, Search


class CurveSearch(Search):
    """A search by one line of intervals. A ticket is a node of that line."""

    def __init__(
        self, line: Line, selection: LocalImprovement | None = None, bound: LowerBound | None = None
    ) -> None:
        self._line, self._selection, self._bound = line, selection, bound
        self._curve = line.trials.curve[0]
        self._positions = line.trials.position

    def ask(self) -> tuple[Point, Any] | None:
        if self.converged:
            return None
        node = self._selection.ask(self._line) if self._selection else self._line.ask()
        return None if node == NO_NODE else (self._curve.point(self._positions[node]), node)

    def tell(self, ticket: Any, outcome: Outcome) -> None:
        index, value = classify(outcome)
        if self._bound and index == FEASIBLE:
            position = self._positions[ticket]
            self._bound.record(position, self._curve.point(position), outcome.value)
        self._record(ticket, index, value)

    def add(self, point: Point, outcome: Outcome) -> None:
        index, value = classify(outcome)
        position = self._curve.position(point)
        if self._bound and index == FEASIBLE:
            self._bound.record(position, point, outcome.value)
        if (node := self._line.place(position, index, value)) != NO_NODE:
            self._record(node, index, value)

    def priority(self) -> float:
        return self._line.choose()[0]

    def lower_bound(self) -> float | None:
        return self._bound.value() if self._bound else None

    def remarks(self) -> list[str]:
        return self._bound.remarks() if self._bound else []

    def _record(self, node: int, index: int, value: float) -> None:
        self._line.record(node, index, value)
        self._line.settle()
        self.converged = self._line.converged
