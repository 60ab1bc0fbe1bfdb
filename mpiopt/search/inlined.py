"""Strongin's search on a curve with its commonest steps written out, as the master's speed rests on them."""

import math
from heapq import heappop, heappush
from typing import Any

from mpiopt.results.outcome import Outcome
from mpiopt.search.curve import CurveSearch
from mpiopt.search.line import Line
from mpiopt.search.protocol import Point
from mpiopt.search.trials import FEASIBLE, PENDING


class InlinedSearch(CurveSearch):
    """Gives exactly the points of `CurveSearch` with Strongin's rule, the largest slope and a fixed r.

    It takes a short cut only for an interval with two feasible ends, and a value that is no record of any
    kind. All else goes the general way.
    """

    def __init__(self, line: Line) -> None:
        super().__init__(line)
        self._trials = line.trials
        # An interval larger than this is free: it is above eps, and has room for a trial.
        self._least = max(line.eps, (2 * self._curve.step) ** self._curve.exponent)

    def ask(self) -> tuple[Point, Any] | None:
        line, trials = self._line, self._trials
        top, entries = line.top, trials.entry
        heap = top.free
        if self.converged or line.opening or line.lower or not heap or entries[heap[0][2]] is not heap[0]:
            return super().ask()
        key, start, left = heap[0]
        positions, values, rights, deltas = trials.position, trials.value, trials.right, trials.delta
        right = rights[left]
        base, m, r, curve = top.base, top.m, line.r, self._curve
        steepness = r * ((values[right] - base) / m - (values[left] - base) / m) / deltas[left]
        if not -1.0 < steepness < 1.0:  # Also where an end has no value, as this is then NaN.
            return super().ask()
        heappop(heap)
        length = positions[right] - start
        if steepness < 0.0:
            offset = int(length * (0.5 + (-steepness) ** curve.dimension / (2.0 * r)) + 0.5)
        else:
            offset = int(length * (0.5 - steepness**curve.dimension / (2.0 * r)) + 0.5)
        if not 0 < offset < length:
            offset = 1 if offset < 1 else length - 1
        position = start + offset
        node = rights[left] = trials.left[right] = len(positions)
        positions.append(position)
        trials.curve.append(curve)
        trials.index.append(PENDING)
        values.append(math.nan)
        trials.left.append(left)
        rights.append(right)
        deltas.append(((length - offset) * curve.step) ** curve.exponent)
        deltas[left] = (offset * curve.step) ** curve.exponent
        trials.is_free.append(False)
        trials.is_free[left] = False
        entries.append(None)
        entries[left] = None
        line.pending[node] = -key - 4.0 * ((base - top.best) / m)
        return curve.point(position), node

    def tell(self, ticket: Any, outcome: Outcome) -> None:
        line, trials, value = self._line, self._trials, outcome.value
        top, index, values = line.top, trials.index, trials.value
        left, right = trials.left[ticket], trials.right[ticket]
        before, after, z0, z1 = trials.delta[left], trials.delta[ticket], values[left], values[right]
        if not (
            ticket > 1  # The curve's ends have one neighbour.
            and index[left] == index[right] == FEASIBLE
            and top.best <= value <= top.worst
            and outcome.cause is None
            and not outcome.constraints
            and before > self._least < after
            and abs(value - z0) / before <= top.slope >= abs(value - z1) / after
        ):
            return super().tell(ticket, outcome)
        del line.pending[ticket]
        line.busy = None
        line.results += 1
        index[ticket] = FEASIBLE
        values[ticket] = value
        trials.is_free[left] = trials.is_free[ticket] = True
        base, m, heap, entries = top.base, top.m, top.free, trials.entry
        a, b, c = (z0 - base) / m, (value - base) / m, (z1 - base) / m
        if (rank := before + (b - a) * (b - a) / before - 2.0 * (a + b)) >= top.cutoff:
            entries[left] = entry = (-rank, trials.position[left], left)
            heappush(heap, entry)
        if (rank := after + (c - b) * (c - b) / after - 2.0 * (b + c)) >= top.cutoff:
            entries[ticket] = entry = (-rank, trials.position[ticket], ticket)
            heappush(heap, entry)
        short = top.short
        goes_on = not short or (heap and heap[0][0] < short[0][0] and entries[heap[0][2]] is heap[0])
        if line.lower or top.wanted != m or not goes_on:
            line.settle()
            self.converged = line.converged
