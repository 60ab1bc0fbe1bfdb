"""Trials in their order along a curve."""

import math
import sys
from array import array
from bisect import bisect_right
from dataclasses import dataclass, field
from heapq import heapify

import numpy as np

from mpiopt.results.outcome import Outcome
from mpiopt.search.lipschitz.hilbert import Curve
from mpiopt.search.lipschitz.rules import Rule

# A trial's index says how far it got. From 0 up it is the number of the first violated constraint.
PENDING = -3
UNTRIED = -2
FAILED = -1
FEASIBLE = 2**29

NO_NODE = -1
LARGEST = sys.float_info.max / 4
"""Values are cut off here, so that their differences are finite."""

_SIGNPOST_GAP = 16
_LEAST_HEAP = 100
_HEAP_SHARE = 40

Entry = tuple[float, int, int]
"""An interval in a heap: minus its rank, then the position and the node of its left end."""


def classify(outcome: Outcome) -> tuple[int, float]:
    """Return a trial's index and the value that goes with it, as in Strongin and Markin's index method."""
    if outcome.cause is not None:
        return FAILED, math.nan
    if outcome.constraints:
        for index, excess in enumerate(outcome.constraints):
            if excess > 0:
                return index, min(excess, LARGEST)
    if outcome.equalities and not outcome.feasible:
        return len(outcome.constraints), min(outcome.violation - outcome.tolerance, LARGEST)
    value = outcome.value
    if -LARGEST <= value <= LARGEST:
        return FEASIBLE, value
    return (FEASIBLE, math.copysign(LARGEST, value)) if math.isfinite(value) else (FAILED, math.nan)


@dataclass(slots=True)
class Level:
    """What is known of the trials of one index, and the intervals whose higher end has that index.

    The ranks in the heaps rest on the constant `m` and count values from `base`; `wanted` is the constant
    that the data now call for. An infinite constant stands for values that are all alike: it ranks intervals
    by size alone, whatever the objective's scale. Free intervals that rank below `cutoff` stay out of the
    heap until it runs empty, since a small heap is much faster.
    """

    index: int = FAILED
    best: float = 0.0
    best_node: int = NO_NODE
    worst: float = 0.0
    slope: float = 0.0
    wanted: float = math.inf
    m: float = math.inf
    base: float = 0.0
    ranked_at: int = 0
    cutoff: float = -math.inf
    free: list[Entry] = field(default_factory=list)
    short: list[Entry] = field(default_factory=list)

    def want(self, m: float) -> None:
        """Take a new estimate of the constant, which may be 0 or have overflowed."""
        self.wanted = min(m, sys.float_info.max) or math.inf


class Trials:
    """A doubly linked list of nodes in order of position. An interval goes by the node at its left end.

    Nodes are indices into parallel arrays, which NumPy can read and the garbage collector need not.
    """

    def __init__(self) -> None:
        self.position: list[int] = []
        self.curve: list[Curve] = []
        self.index = array("i")
        self.value = array("d")
        self.left = array("i")
        self.right = array("i")
        self.delta = array("d")
        self.is_free = bytearray()
        self.entry: list[Entry | None] = []
        """Each interval's live heap entry, if it has one. Any other entry for it is stale."""
        self._signposts = [0]

    def start(self, curve: Curve, first: int, last: int) -> int:
        """Begin a separate list with two untried nodes, and return the left one."""
        node = len(self.position)
        self.position += first, last
        self.curve += curve, curve
        self.index.extend((UNTRIED, UNTRIED))
        self.value.extend((math.nan, math.nan))
        self.left.extend((NO_NODE, node))
        self.right.extend((node + 1, NO_NODE))
        self.delta.extend((((last - first) * curve.step) ** curve.exponent, 0.0))
        self.is_free.extend((False, False))
        self.entry += None, None
        return node

    def insert(self, left: int, position: int) -> int:
        """Put a pending node inside an interval, and return it."""
        positions, right, curve = self.position, self.right[left], self.curve[left]
        node = len(positions)
        positions.append(position)
        self.curve.append(curve)
        self.index.append(PENDING)
        self.value.append(math.nan)
        self.left.append(left)
        self.right.append(right)
        self.is_free.append(False)
        self.entry.append(None)
        self.delta.append(((positions[right] - position) * curve.step) ** curve.exponent)
        self.delta[left] = ((position - positions[left]) * curve.step) ** curve.exponent
        self.is_free[left], self.entry[left] = False, None
        self.right[left] = self.left[right] = node
        return node

    def locate(self, position: int) -> int:
        """Return the last node of the first list at or before a position.

        Long walks leave signposts behind, so a search that never looks up a position pays nothing for this.
        """
        positions, rights, signposts = self.position, self.right, self._signposts
        slot = bisect_right(signposts, position, key=positions.__getitem__)
        node, steps, passed = signposts[slot - 1], 0, []
        while (right := rights[node]) != NO_NODE and positions[right] <= position:
            node = right
            steps += 1
            if steps % _SIGNPOST_GAP == 0:
                passed.append(node)
        signposts[slot:slot] = passed
        return node

    def live(self, heap: list[Entry]) -> list[Entry]:
        """Return the entries that are not stale."""
        entries = self.entry
        return [entry for entry in heap if entries[entry[2]] is entry]

    def refill(self, level: Level, rule: Rule) -> None:
        """Rank all of a level's free intervals at once, and make its heap from the best of them."""
        entries = self.entry
        for _, _, node in self.live(level.free):
            entries[node] = None
        left = np.flatnonzero(np.frombuffer(self.is_free, bool))
        right = np.asarray(self.right)[left]
        index, values, delta = np.asarray(self.index), np.asarray(self.value), np.asarray(self.delta)[left]
        first, second = index[left], index[right]
        with np.errstate(all="ignore"):
            a, b = (values[left] - level.base) / level.m, (values[right] - level.base) / level.m
            edges = rule.edge(delta, np.where(first > second, a, b))
            ranks = np.where(first == second, rule.rank(0, delta, a, b), edges)
        own = np.maximum(first, second) == level.index
        left, ranks = left[own], ranks[own]
        rest = len(ranks) - _LEAST_HEAP - len(ranks) // _HEAP_SHARE
        level.cutoff = float(np.partition(ranks, rest)[rest]) if rest > 0 else -math.inf
        best = ~(ranks < level.cutoff)
        nodes = left[best].tolist()
        level.free[:] = zip(
            (-ranks[best]).tolist(), map(self.position.__getitem__, nodes), nodes, strict=True
        )
        for entry in level.free:
            entries[entry[2]] = entry
        heapify(level.free)

    def length(self, left: int) -> int:
        """Return the number of steps between an interval's ends."""
        return self.position[self.right[left]] - self.position[left]

    def slope(self, left: int) -> float:
        """Return |dz| / Delta for an interval, or 0 unless it exists and has two values of one index."""
        if left == NO_NODE or (right := self.right[left]) == NO_NODE:
            return 0.0
        if not self.index[left] == self.index[right] >= 0:
            return 0.0
        return abs(self.value[right] - self.value[left]) / self.delta[left]

    def around(self, node: int, reach: int) -> list[int]:
        """Return a node and up to `reach` nodes on each side of it, in order."""
        nodes = [node]
        for _ in range(reach):
            if (left := self.left[nodes[0]]) != NO_NODE:
                nodes.insert(0, left)
            if (right := self.right[nodes[-1]]) != NO_NODE:
                nodes.append(right)
        return nodes
