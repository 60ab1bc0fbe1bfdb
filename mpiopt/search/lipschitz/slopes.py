"""Estimates of the constant m that bounds how fast the objective changes along a curve."""

from heapq import heappop, heappush

from mpiopt.search.lipschitz.trials import NO_NODE, Level, Trials

_LEAST_TUNING = 1e-8
"""Lera and Sergeyev's xi, as a share of the global estimate so that the objective's scale does not matter."""

_LONGEST_DRIFT = 0.98


class Peak:
    """The largest of some numbers that may each rise or fall."""

    def __init__(self) -> None:
        self._values: dict[int, float] = {}
        self._heap: list[tuple[float, int]] = []

    def set(self, key: int, value: float) -> None:
        """Replace the number under a key."""
        if self._values.get(key, 0.0) != value:
            self._values[key] = value
            heappush(self._heap, (-value, key))

    def top(self) -> float:
        """Return the largest number, or 0."""
        heap = self._heap
        while heap and self._values[heap[0][1]] != -heap[0][0]:
            heappop(heap)
        return -heap[0][0] if heap else 0.0

    def key(self) -> int:
        """Return the key of the largest number. There must be one."""
        self.top()
        return self._heap[0][1]


class Estimate:
    """A way to estimate m. Each line of intervals has its own."""

    reach = 1
    """How many intervals on each side of a new trial change their rank. Above 1, ranks go through `terms`."""

    outdated = False
    """Set to have all intervals ranked again although m is the same."""

    def observe(self, trials: Trials, node: int, level: Level, r: float) -> float:
        """Take in a node's new value, and return m for its level, or 0 if all values are alike."""
        raise NotImplementedError

    def terms(self, trials: Trials, left: int, level: Level) -> tuple[float, ...]:
        """Return what a rule needs to know of an interval."""
        a, b = trials.value[left], trials.value[trials.right[left]]
        return trials.delta[left], (a - level.base) / level.m, (b - level.base) / level.m


class KnownSlope(Estimate):
    """A constant that the user vouches for."""

    def __init__(self, constant: float) -> None:
        self._constant = constant

    def observe(self, trials: Trials, node: int, level: Level, r: float) -> float:
        return r * self._constant


class LargestSlope(Estimate):
    """Barkalov and Strongin's (7), over every interval that there has ever been, so that it never falls."""

    def observe(self, trials: Trials, node: int, level: Level, r: float) -> float:
        index, values = trials.index, trials.value
        own, value, left, right = index[node], values[node], trials.left[node], trials.right[node]
        if left != NO_NODE and right != NO_NODE and index[left] == own == index[right]:
            slope = abs(value - values[left]) / trials.delta[left]
            other = abs(value - values[right]) / trials.delta[node]
            if other > slope:
                slope = other
        else:
            slope = max(trials.slope(left), trials.slope(node))
            # A trial among failed, infeasible or pending ones still shows a slope towards the best one.
            if length := abs(trials.position[node] - trials.position[level.best_node]):
                curve = trials.curve[node]
                rise = abs(value - values[level.best_node])
                slope = max(slope, rise / (length * curve.step) ** curve.exponent)
        if slope > level.slope:
            level.slope = slope
        return r * level.slope


class CurrentSlope(Estimate):
    """The largest slope of the present intervals, which falls again when a provisional value is put right."""

    def __init__(self) -> None:
        self._peak = Peak()

    def observe(self, trials: Trials, node: int, level: Level, r: float) -> float:
        left = trials.left[node]
        self._peak.set(left, trials.slope(left))
        self._peak.set(node, trials.slope(node))
        return r * self._peak.top()


def tuned_share(near: float, size: float, longest: float) -> float:
    """Lera and Sergeyev's (3.4) and (3.6) of 2010, with both it and `near` as shares of the largest slope."""
    return max(near, size / longest, _LEAST_TUNING)


class LocalTuning(LargestSlope):
    """Lera and Sergeyev's local tuning: a short interval goes by its neighbours' slopes, a long one by all.

    As printed, their (3.6) sets an interval's length against the N-th root of the longest. The consistent
    form takes the root of both.
    """

    reach = 2

    def __init__(self, printed: bool) -> None:
        self._printed = printed
        self._sizes = Peak()
        self._longest = 1.0

    def observe(self, trials: Trials, node: int, level: Level, r: float) -> float:
        for near in trials.around(node, 1):
            self._sizes.set(near, trials.delta[near])
        # Failed and pending trials split intervals without passing through here.
        while trials.delta[left := self._sizes.key()] != self._sizes.top():
            self._sizes.set(left, trials.delta[left])
        if not _LONGEST_DRIFT * self._longest <= self._sizes.top() <= self._longest:
            self._longest = self._sizes.top()
            self.outdated = True
        return super().observe(trials, node, level, r)

    def terms(self, trials: Trials, left: int, level: Level) -> tuple[float, ...]:
        delta, a, b = super().terms(trials, left, level)
        if not level.slope:
            return delta, a, b
        near = max(trials.slope(trials.left[left]), trials.slope(left), trials.slope(trials.right[left]))
        size = trials.length(left) * trials.curve[left].step if self._printed else delta
        share = tuned_share(min(1.0, near / level.slope), size, self._longest)
        # A cone's depth is m Delta, so a smaller m for one interval is the same as a smaller Delta.
        return delta * share, a, b
