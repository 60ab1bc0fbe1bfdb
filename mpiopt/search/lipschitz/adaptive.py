"""The adaptive nested scheme: all subproblems stay open, and their intervals compete in one pool."""

import math
from typing import Any

from mpiopt.results.outcome import Outcome
from mpiopt.search.lipschitz.hilbert import Curve
from mpiopt.search.lipschitz.line import Line
from mpiopt.search.lipschitz.trials import FEASIBLE, NO_NODE, PENDING, classify
from mpiopt.search.protocol import Point, Search

_FOREIGN_GAP = 0.01
"""A foreign point keeps this far from the outermost trials: next to one, it would show a false slope."""


class AdaptiveSearch(Search):
    """Each subproblem is a branch of one line, and its best value so far is the value of its parent's node.

    A trial in any block but the last opens one subproblem in each later block, so it costs one evaluation.
    Subproblem k has the positions from k * stride on, which makes ties go to the oldest.
    """

    def __init__(self, line: Line, curves: list[Curve]) -> None:
        self._line, self._curves = line, curves
        self._stride = 4 << max(curve.last for curve in curves).bit_length()
        # For each subproblem: its depth, its parent's node, and the coordinates that it holds fixed.
        self._subproblems: list[tuple[int, int, tuple[float, ...]]] = [(0, NO_NODE, ())]
        self._foreign: tuple[float, Point] = math.inf, ()

    def ask(self) -> tuple[Point, Any] | None:
        if self.converged or (node := self._line.ask()) == NO_NODE:
            return None
        return self._descend(node)

    def tell(self, ticket: Any, outcome: Outcome) -> None:
        self._ascend(ticket, *classify(outcome))
        if self._foreign[1]:
            self._plant(*self._foreign)
            self._foreign = math.inf, ()
        self._line.settle()
        self.converged = self._line.converged

    def add(self, point: Point, outcome: Outcome) -> None:
        # Every foreign point would be a subproblem to search, so only the best until the next result stays.
        index, value = classify(outcome)
        if index == FEASIBLE and value < self._foreign[0]:
            self._foreign = value, tuple(point)

    def priority(self) -> float:
        return self._line.choose()[0]

    def _descend(self, node: int, through: Point = ()) -> tuple[Point, int]:
        """Open subproblems under a node, at their middles or through a point. Return the last one's trial."""
        positions = self._line.trials.position
        while True:
            number, position = divmod(positions[node], self._stride)
            depth, _, prefix = self._subproblems[number]
            point = (*prefix, *self._curves[depth].point(position))
            if depth + 1 == len(self._curves):
                return point, node
            curve, origin = self._curves[depth + 1], len(self._subproblems) * self._stride
            self._subproblems.append((depth + 1, node, point))
            rest = through[len(point) : len(point) + curve.dimension]
            node = self._line.branch(curve, origin, curve.position(rest) if rest else curve.last // 2)

    def _ascend(self, node: int, index: int, value: float) -> None:
        """Record a result, and pass it up for as long as it is a subproblem's first or best."""
        line, trials = self._line, self._line.trials
        while True:
            line.record(node, index, value)
            node = self._subproblems[trials.position[node] // self._stride][1]
            if node == NO_NODE:
                return
            known = trials.index[node]
            if not (known == PENDING or known < index or value < trials.value[node]):
                return

    def _plant(self, value: float, point: Point) -> None:
        line, curve = self._line, self._curves[0]
        if line.top.index == FEASIBLE and value >= line.top.best:
            return
        trials, position = line.trials, curve.position(point[: curve.dimension])
        left = trials.locate(position)
        ends = trials.position[left], trials.position[trials.right[left]]
        gap = min(abs(end - position) if 0 <= end <= curve.last else curve.last for end in ends)
        if (gap * curve.step) ** curve.exponent > _FOREIGN_GAP:
            self._ascend(self._descend(trials.insert(left, position), point)[1], FEASIBLE, value)
