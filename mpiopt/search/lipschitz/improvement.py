"""Lera and Sergeyev's local improvement: a choice of intervals that spends every other trial by the best."""

import math

from mpiopt.search.lipschitz.line import Line
from mpiopt.search.lipschitz.trials import NO_NODE, PENDING


class LocalImprovement:
    """Their SELECT(2) of 2010. Local steps alternate between the two sides of the best trial.

    A side that is busy, or no longer than `delta` of the curve, yields to the other, then to a global step.
    """

    def __init__(self, delta: float) -> None:
        self._delta = delta
        self._asked = 0
        self._rightwards = True

    def ask(self, line: Line) -> int:
        """Return a new pending node of the line, or NO_NODE if none can go out."""
        # The curve's two ends and a global step come first.
        is_local = self._asked > 2 and self._asked % 2 == 1 and line.top.index >= 0
        left = self._beside_best(line) if is_local else NO_NODE
        node = line.ask() if left == NO_NODE else line.split(left, -math.inf)
        if node != NO_NODE:
            self._asked += 1
            self._rightwards ^= is_local
        return node

    def _beside_best(self, line: Line) -> int:
        trials, best = line.trials, line.top.best_node
        sides = best, trials.left[best]
        for left in sides if self._rightwards else reversed(sides):
            if left == NO_NODE or (right := trials.right[left]) == NO_NODE:
                continue
            length = trials.length(left)
            is_busy = PENDING in (trials.index[left], trials.index[right])
            if not is_busy and length > 1 and length * trials.curve[left].step > self._delta:
                return left
        return NO_NODE
