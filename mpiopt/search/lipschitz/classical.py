"""The classical nested scheme: a trial of one block of variables is a whole search over the later blocks."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from mpiopt.results.outcome import Outcome
from mpiopt.search.lipschitz.curvature import Curvature
from mpiopt.search.lipschitz.line import Line
from mpiopt.search.lipschitz.trials import FAILED, NO_NODE, classify
from mpiopt.search.protocol import Point, Search

_PATIENCE, _FIRST_PATIENCE = 5, 17
"""A subproblem that has only failed gives up after this many trials, plus one for every 4 of its parent's."""


@dataclass(eq=False)
class _Subproblem:
    """The search over one block, with the earlier blocks fixed at `prefix`, for its parent's `node`."""

    line: Line
    depth: int = 0
    prefix: tuple[float, ...] = ()
    parent: "_Subproblem | None" = None
    node: int = NO_NODE
    children: dict[int, "_Subproblem"] = field(default_factory=dict)
    gradient: tuple[float, ...] = ()
    """The objective's gradient at the best point, which is also that of the minimum over this block."""
    closed: bool = False


class ClassicalSearch(Search):
    """Runs several children of one parent at once when there are several workers.

    The next trial goes to the open subproblem with the fewest trials pending, the deepest of those first. So
    one worker follows the serial scheme, and many widen every level of the tree evenly.

    Parameters
    ----------
    make_line
        Returns a new line for the block at a depth.
    """

    def __init__(
        self, make_line: Callable[[int], Line], blocks: int, dimension: int, needs_gradient: bool
    ) -> None:
        self.needs_gradient = needs_gradient
        self._make_line, self._leaf_depth, self._dimension = make_line, blocks - 1, dimension
        self._root = _Subproblem(make_line(0))
        self._ready: dict[_Subproblem, tuple[int, int]] = {}
        self._asked = 0
        self._offer(self._root)

    def ask(self) -> tuple[Point, Any] | None:
        if not self._ready:
            return None
        self._asked += 1
        problem = min(self._ready, key=self._ready.__getitem__)
        while True:
            node, trials = problem.line.ask(), problem.line.trials
            self._offer(problem)
            point = (*problem.prefix, *trials.curve[node].point(trials.position[node]))
            if problem.depth == self._leaf_depth:
                return point, (problem, node)
            child = _Subproblem(self._make_line(problem.depth + 1), problem.depth + 1, point, problem, node)
            problem.children[node] = child
            problem = child

    def tell(self, ticket: Any, outcome: Outcome) -> None:
        problem, node = ticket
        index, value = classify(outcome)
        gradient = outcome.gradient
        while not problem.closed:
            line = problem.line
            if gradient and self.needs_gradient and isinstance(line.estimate, Curvature):
                line.estimate.exact[node] = gradient[problem.depth]
            line.record(node, index, value)
            line.settle()
            if node == line.top.best_node:
                problem.gradient = gradient
            if not line.converged and (line.pending or not self._is_hopeless(problem)):
                self._offer(problem)
                return
            self._close(problem)
            if problem.parent is None:
                self.converged = line.converged
                return
            index, gradient = line.top.index, problem.gradient
            value = math.nan if index == FAILED else line.top.best
            problem, node = problem.parent, problem.node
            del problem.children[node]

    def add(self, point: Point, outcome: Outcome) -> None:
        # With several blocks, one value says nothing of the minimum that a parent's point stands for.
        if self._leaf_depth == 0 and not self.converged:
            line = self._root.line
            node = line.place(line.trials.curve[0].position(point), *classify(outcome))
            if node != NO_NODE:
                self.tell((self._root, node), outcome)

    def priority(self) -> float:
        line = self._root.line
        if self._leaf_depth == 0:
            return line.choose()[0]
        # The outermost rank holds for a whole inner search, so the trials' mean spacing keeps that in check.
        outermost = max([line.choose()[0], *line.pending.values()])
        return min(outermost, 2 * math.pow(1 + self._asked, -1 / self._dimension))

    def _offer(self, problem: _Subproblem) -> None:
        if problem.line.choose()[1] == NO_NODE or (problem.line.pending and self._is_hopeless(problem)):
            self._ready.pop(problem, None)
        else:
            self._ready[problem] = len(problem.line.pending), -problem.depth

    def _is_hopeless(self, problem: _Subproblem) -> bool:
        line, parent = problem.line, problem.parent
        if parent is None or line.top.index != FAILED:
            return False
        # Until a sibling has had a value, nothing suggests that other slices are any better.
        patience = _PATIENCE if parent.line.top.index != FAILED else _FIRST_PATIENCE
        return line.results > 0 and line.results + len(line.pending) >= patience + parent.line.results // 4

    def _close(self, problem: _Subproblem) -> None:
        """End a subproblem and those under it, whose results can no longer change its answer."""
        stack = [problem]
        while stack:
            problem = stack.pop()
            problem.closed = True
            self._ready.pop(problem, None)
            stack += problem.children.values()
            problem.children.clear()
