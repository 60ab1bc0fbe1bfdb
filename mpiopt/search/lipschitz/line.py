"""The search over intervals that every scheme is made of."""

import math
from heapq import heappop, heappush

from mpiopt.search.lipschitz.hilbert import Curve
from mpiopt.search.lipschitz.rules import Rule
from mpiopt.search.lipschitz.slopes import Estimate
from mpiopt.search.lipschitz.trials import FAILED, NO_NODE, PENDING, Entry, Level, Trials

OPENING_PRIORITY = 8.0
"""Above the rank of any interval: in a series, every problem starts before any goes on."""

# Ranking all intervals again takes time in proportion to their number. Up to _EXACT_NODES it follows every
# change of m. Beyond, it waits for a change of _DRIFT and for one new node in _PATIENCE, or for a _JUMP.
_EXACT_NODES = 1000
_DRIFT = 1.05
_PATIENCE = 100
_JUMP = 1000.0
_FEW = 50
"""Up to this many nodes, NumPy is slower than a loop."""

_NEGLECT = 8.0
"""A stretch with no useful values gets a trial once it has this many times the mean volume for one trial."""

_RESERVE = 0.002
"""The index method's reserve, over m: how far below zero a violated constraint is expected to fall."""

_WIDENING, _WIDEST = 1.25, 1e4
"""The factor by which `_widen` raises r, and the r at which it stops."""

_NOTHING = (-math.inf, NO_NODE)


class Line:
    """Hands out trials in the best free intervals of a curve, and takes their results in any order.

    An interval is busy while a trial at one of its ends is pending, and short once its size is at most `eps`
    or it has no untried point. Neither kind is free. The search has converged when an interval within `eps`
    outranks all free ones, and the rank at which each pending trial went out.

    Parameters
    ----------
    r, r_boost
        The reliability parameter is r + r_boost / k after k results.
    try_ends
        Whether the first trials are the curve's two ends. If not, they are never tried, and `branch` may
        add further curves whose intervals compete with this one's.
    inner_eps, dimension
        The size down to which branches are refined, and the dimension of the space that they all fill.
    """

    def __init__(
        self,
        curve: Curve,
        rule: Rule,
        estimate: Estimate,
        *,
        r: float,
        eps: float,
        r_boost: float = 0.0,
        try_ends: bool = True,
        inner_eps: float = 0.0,
        dimension: int = 0,
    ) -> None:
        self.trials = Trials()
        self.pending: dict[int, float] = {}
        """The priority at which each pending node went out."""
        self.top = Level()
        """The level of the highest index reached."""
        self.converged = ""
        self._levels: dict[int, Level] = {}
        self.lower: list[Level] = []
        """All other levels."""
        self._rule, self.estimate = rule, estimate
        self._plain = estimate.reach == 1
        self.r = self._final_r = r
        self._r_boost = r_boost
        self.eps, self._inner_eps = eps, inner_eps
        self._last = curve.last
        self._dimension = dimension or curve.dimension
        self.results = 0
        self.busy: list[Entry] | None = None
        """A heap of the busy intervals by size, made when none is free and dropped at the next result."""
        if try_ends:
            self.trials.start(curve, 0, curve.last)
            self.opening = [1, 0]
        else:
            self.opening = []
            self._file(self.trials.start(curve, -1, curve.last + 1))

    def choose(self) -> tuple[float, int]:
        """Return the priority of the next trial and its interval, which is NO_NODE if none can go out."""
        if self.opening:
            return OPENING_PRIORITY, self.opening[-1]
        choice = self._first(self.top, self.top.free)
        if self.lower:
            choice = self._choose_among_levels(choice)
        return choice if choice[1] != NO_NODE else self._choose_busy()

    def ask(self) -> int:
        """Return a new pending node, or NO_NODE if none can go out."""
        priority, left = self.choose()
        if left == NO_NODE:
            return NO_NODE
        if not self.opening:
            return self.split(left, priority)
        self.trials.index[self.opening.pop()] = PENDING
        for near in self.trials.around(left, 1)[:-1]:  # Foreign points may have made these free.
            self.trials.is_free[near], self.trials.entry[near] = False, None
        self.pending[left] = math.inf
        self.busy = None
        return left

    def split(self, left: int, priority: float) -> int:
        """Return a new pending node inside an interval, which must have room for one."""
        trials = self.trials
        right, index = trials.right[left], trials.index[left]
        start = trials.position[left]
        length = trials.position[right] - start
        if index == trials.index[right] >= 0:
            terms = self.estimate.terms(trials, left, self._levels[index])
            offset = int(length * self._rule.fraction(self.r, trials.curve[left].dimension, *terms) + 0.5)
            if not 0 < offset < length:
                offset = 1 if offset < 1 else length - 1
        else:
            offset = length // 2
            if PENDING in (index, trials.index[right]):
                priority = math.inf  # Nothing is known here yet.
        node = trials.insert(left, start + offset)
        self.pending[node] = priority
        if self.busy is not None:
            self._file_busy(self.busy, node)
        return node

    def branch(self, curve: Curve, origin: int, position: int) -> int:
        """Add a curve whose positions count from `origin`, past all others. Return a pending node on it."""
        whole = self.trials.start(curve, origin - 1, origin + curve.last + 1)
        node = self.trials.insert(whole, origin + position)
        self.pending[node] = -math.inf
        if self.busy is not None:
            self._file_busy(self.busy, node)
        return node

    def place(self, position: int, index: int, value: float) -> int:
        """Return the node in which to record a foreign result, or NO_NODE if it adds nothing."""
        trials = self.trials
        node = trials.locate(position)
        if trials.position[node] != position:
            return trials.insert(node, position)
        if node in self.opening:
            self.opening.remove(node)
        known = trials.index[node]
        better = known < index or (known == index and value < trials.value[node])
        return node if better and known != PENDING else NO_NODE

    def record(self, node: int, index: int, value: float) -> None:
        """Give a node its result, or a better one than it had. `settle` must follow."""
        trials = self.trials
        self.pending.pop(node, None)
        self.busy = None
        self.results += 1
        trials.index[node] = index
        trials.value[node] = value
        if index != FAILED:
            level = self._levels.get(index) or self._add_level(index, node, value)
            if self._r_boost:
                self.r = self._final_r + self._r_boost / self.results
            m = self.estimate.observe(trials, node, level, self.r)
            if m != level.wanted:
                level.want(m)
            if value < level.best:
                level.best, level.best_node = value, node
            elif value > level.worst:
                level.worst = value
        if self._plain:
            if (left := trials.left[node]) != NO_NODE:
                self._file(left)
            if trials.right[node] != NO_NODE:
                self._file(node)
        else:
            for left in trials.around(node, self.estimate.reach)[:-1]:
                self._file(left)

    def settle(self) -> None:
        """Bring the ranks up to date, and apply the stop rule."""
        top = self.top
        if self.estimate.outdated or (top.wanted != top.m and self._is_due(top)):
            self.estimate.outdated = False
            self._rank_again(top)
        for level in self.lower:
            if level.wanted != level.m and self._is_due(level):
                self._rank_again(level)
        if self.converged:
            return
        if (top.short or self.lower) and self._winning_short() != NO_NODE:
            self._catch_up()
            if (left := self._winning_short()) != NO_NODE:
                if self.trials.delta[left] <= self.eps:
                    self.converged = f"the best interval is no longer than eps={self.eps:g}"
                else:
                    self._widen()
        if not self.converged and not self.pending and self.choose()[1] == NO_NODE:
            self.converged = f"no interval longer than eps={self.eps:g} has an untried point"

    def _catch_up(self) -> None:
        for level in self._levels.values():
            if level.wanted != level.m:
                self._rank_again(level)

    def _widen(self) -> None:
        """Raise r, as the best interval has no untried point, and yet the search must go on.

        Otherwise it would try every cell around one minimum. In the papers, whose intervals shrink within a
        cell, the jump from cell to cell inflates the slope estimate to the same effect.
        """
        if self._final_r < _WIDEST:
            self._final_r *= _WIDENING
            self.r *= _WIDENING
            for index, level in self._levels.items():
                if index != FAILED:
                    level.want(self.estimate.observe(self.trials, level.best_node, level, self.r))
            self._catch_up()

    def _add_level(self, index: int, node: int, value: float) -> Level:
        level = self._levels[index] = Level(index, best=value, best_node=node, worst=value, base=value)
        if index >= self.top.index:
            self.top = level
        self.lower = [other for other in self._levels.values() if other is not self.top]
        return level

    def _file(self, left: int) -> None:
        """Rank an interval and put it in its heap, unless it is busy or can never matter."""
        trials = self.trials
        right = trials.right[left]
        index, other, delta = trials.index[left], trials.index[right], trials.delta[left]
        if index == other >= 0:
            level = self._levels[index]
            if self._plain:
                values, base, m = trials.value, level.base, level.m
                a, b = (values[left] - base) / m, (values[right] - base) / m
                rank = self._rule.rank(trials.curve[left].dimension, delta, a, b)
            else:
                terms = self.estimate.terms(trials, left, level)
                rank = self._rule.rank(trials.curve[left].dimension, *terms)
        elif index == PENDING or other == PENDING:
            return
        elif index < 0 and other < 0:
            level, rank = self._levels.get(FAILED) or self._add_level(FAILED, NO_NODE, 0.0), delta
        else:
            level = self._levels[max(index, other)]
            size, a, b, *_ = self.estimate.terms(trials, left, level)
            rank = self._rule.edge(size, a if index > other else b)
        position = trials.position[left]
        is_branch = position > self._last
        eps = self._inner_eps if is_branch else self.eps
        trials.is_free[left] = is_free = delta > eps and trials.position[right] - position > 1
        # A branch's short intervals are passed over: only those of the first curve can end the search.
        if (is_free and rank < level.cutoff) or (is_branch and not is_free):
            trials.entry[left] = None
        else:
            entry = trials.entry[left] = (-rank, position, left)
            heappush(level.free if is_free else level.short, entry)

    def _is_due(self, level: Level) -> bool:
        nodes = len(self.trials.position)
        if nodes <= _EXACT_NODES:
            return True
        change = max(level.wanted / level.m, level.m / level.wanted)
        waited = (nodes - level.ranked_at) * _PATIENCE >= nodes - _EXACT_NODES
        return change > (_DRIFT if waited else _JUMP)

    def _rank_again(self, level: Level) -> None:
        trials = self.trials
        level.m, level.base, level.ranked_at = level.wanted, level.best, len(trials.entry)
        stale, level.short = level.short, []
        if self._plain and self._rule.takes_arrays and len(trials.entry) > _FEW:
            trials.refill(level, self._rule)
        else:
            stale += level.free
            level.free = []
        for _, _, left in trials.live(stale):
            self._file(left)

    def _first(self, level: Level, heap: list[Entry]) -> tuple[float, int]:
        """Return the best interval of a heap, with a rank that compares across levels."""
        entries, top = self.trials.entry, self.top
        while heap and entries[heap[0][2]] is not heap[0]:
            heappop(heap)
        if not heap and heap is level.free and level.cutoff > -math.inf:
            self.trials.refill(level, self._rule)
        if not heap:
            return _NOTHING
        rank, left = -heap[0][0], heap[0][2]
        if level is top:
            return rank - 4 * ((top.base - top.best) / top.m), left
        if level.m == math.inf:
            # Failures, or violations that are all alike, give no hint: rank them below the worst value.
            return self._rule.edge(self.trials.delta[left] / 4, (top.worst - top.best) / top.m), left
        return rank - 4 * (level.base / level.m + _RESERVE), left

    def _choose_among_levels(self, choice: tuple[float, int]) -> tuple[float, int]:
        for level in self.lower:
            rank, left = self._first(level, level.free)
            if left == NO_NODE:
                continue
            if choice[1] == NO_NODE or rank > choice[0]:
                choice = rank, left
            elif level.m == math.inf and self._is_neglected(left):
                choice = choice[0], left
        return choice

    def _is_neglected(self, left: int) -> bool:
        return self.trials.delta[left] ** self._dimension * self.results > _NEGLECT

    def _choose_busy(self) -> tuple[float, int]:
        """Return the longest busy interval, so that no worker waits for lack of a free one."""
        if self.busy is None:
            self.busy = []
            for node in self.pending:
                self._file_busy(self.busy, node)
        heap, deltas = self.busy, self.trials.delta
        while heap and deltas[heap[0][2]] != -heap[0][0]:
            heappop(heap)
        return (-heap[0][0] / 2, heap[0][2]) if heap else _NOTHING

    def _file_busy(self, heap: list[Entry], node: int) -> None:
        trials = self.trials
        for left in trials.around(node, 1)[:-1]:
            position = trials.position[left]
            eps = self._inner_eps if position > self._last else self.eps
            if trials.delta[left] > eps and trials.length(left) > 1:
                heappush(heap, (-trials.delta[left], position, left))

    def _winning_short(self) -> int:
        """Return a short interval that outranks all free ones and all pending trials, or NO_NODE."""
        rank, short = self._first(self.top, self.top.short)
        for level in self.lower:
            if level.short:
                rank, short = max((rank, short), self._first(level, level.short))
        if short == NO_NODE or self.opening or any(priority > rank for priority in self.pending.values()):
            return NO_NODE
        rival, left = self.choose()
        is_free = left != NO_NODE and self.trials.is_free[left]
        return NO_NODE if is_free and rival > rank else short
