"""The global stage: Strongin's search on a Hilbert curve, fed with rescaled values."""

import math
import random
from statistics import median_low

from mpiopt.search.auto.sample import Sample
from mpiopt.search.hilbert import MAX_BITS, make_curve
from mpiopt.search.line import Line
from mpiopt.search.protocol import Domain
from mpiopt.search.rules import STRONGIN, strongin_fraction
from mpiopt.search.slopes import LargestSlope
from mpiopt.search.trials import FAILED, NO_NODE, Level

DENSITY = 20
REFRESH = 1.5
SHORT = 0.05
LONG = 8.0
JITTER = 0.1


class Survey(Line):
    """A line of intervals that leaves the refining to others, and so never stalls on one minimum.

    It sees asinh((z - least) / (median - least)) in place of a value z, since values that span many decades
    would flatten it into a grid. Whenever the count of trials has grown by half it measures that scale again,
    sets the intervals far below the mean length aside, and puts those far above it first. The last makes the
    trials dense in the cube, whatever the function.
    """

    def __init__(self, domain: Domain, r: float) -> None:
        n = domain.dimension
        self.curve = make_curve(n, min(DENSITY, MAX_BITS // n))
        super().__init__(self.curve, STRONGIN, LargestSlope(), r=r, eps=0.0, try_ends=False)
        self.converged = "never"  # Spares the line its stop rule.
        self.count = 0
        self._samples: dict[int, Sample] = {}
        self._scales: dict[int, tuple[float, float]] = {}
        self._refresh_at = 2
        self._overdue: list[int] = []
        self._long = math.inf
        self._random = random.Random(n)

    @property
    def promise(self) -> float:
        """The best interval's characteristic (15), as a multiple of the size that a mean interval has."""
        return float(self.choose()[0] * (self.count + len(self.pending) + 1) ** self.curve.exponent)

    def spread(self, index: int) -> float:
        """Return the distance from the least value of an index to their median, or 0 if it is not known."""
        return self._scales.get(index, (0.0, 0.0))[1]

    def propose(self) -> tuple[list[float], int]:
        """Return the next point and its node."""
        trials = self.trials
        while self._overdue and trials.delta[self._overdue[-1]] <= self._long:
            self._overdue.pop()
        left = self._overdue.pop() if self._overdue else self.choose()[1]
        if left == NO_NODE:
            self._refresh()
            left = self.choose()[1]
        if left == NO_NODE or trials.length(left) < 2:
            return [self._random.random() for _ in range(self.curve.dimension)], NO_NODE
        node = self.split(left, 0.0)
        return self.curve.point(trials.position[node]), node

    def split(self, left: int, priority: float) -> int:
        """Return a new node near Strongin's point: exact halves of the curve lie on the walls of subcubes."""
        trials, fraction = self.trials, 0.5
        index, length = trials.index[left], trials.length(left)
        if index == trials.index[trials.right[left]] >= 0:
            terms = self.estimate.terms(trials, left, self._levels[index])
            fraction = strongin_fraction(self._r, self.curve.dimension, *terms)
        sway = int(length * JITTER)
        offset = int(length * fraction) + self._random.randint(-sway, sway)
        node = trials.insert(left, trials.position[left] + max(1, min(offset, length - 1)))
        self.pending[node] = priority
        if self._busy is not None:
            self._file_busy(self._busy, node)
        return node

    def enter(self, sample: Sample, node: int = NO_NODE) -> None:
        """Take the sample for a node, or one from elsewhere."""
        value = self._rescaled(sample)
        if node == NO_NODE:
            node = self.place(self.curve.position(sample.x.tolist()), sample.index, value)
            if node == NO_NODE:
                return
        self._samples[node] = sample
        self.count += 1
        self.record(node, sample.index, value)
        unscaled = sample.index != FAILED and not self.spread(sample.index) and (value or self.count < 50)
        if self.count >= self._refresh_at or unscaled:
            self._refresh()
        else:
            self.settle()

    def _rescaled(self, sample: Sample) -> float:
        least, spread = self._scales.get(sample.index, (0.0, 0.0))
        if not spread:
            return float(sample.index != FAILED and sample.value != least)
        return math.asinh(max(-1e100, min((sample.value - least) / spread, 1e100)))

    def _refresh(self) -> None:
        trials, exponent = self.trials, self.curve.exponent
        self._refresh_at = int(REFRESH * self.count) + 1
        self._eps, self._long = (SHORT / (self.count + 1)) ** exponent, (LONG / (self.count + 1)) ** exponent
        groups: dict[int, list[Sample]] = {}
        for sample in self._samples.values():
            groups.setdefault(sample.index, []).append(sample)
        groups.pop(FAILED, None)
        for index, group in groups.items():
            least = min(sample.value for sample in group) if group[0].feasible else 0.0
            rises = [sample.value - least for sample in group if sample.value > least]
            self._scales[index] = least, median_low(rises) if rises else 0.0

        levels: dict[int, Level] = self._levels
        for level in levels.values():
            level.best, level.worst, level.slope, level.free, level.short = math.inf, 0.0, 0.0, [], []
        levels[FAILED].best = 0.0
        for node, sample in self._samples.items():
            value = trials.value[node] = self._rescaled(sample)
            level = levels[sample.index]
            level.worst = max(level.worst, value)
            if value < level.best:
                level.best, level.best_node = value, node
        for node, sample in self._samples.items():
            if sample.index != FAILED:
                self.estimate.observe(trials, node, levels[sample.index], self._r)
        for level in levels.values():
            level.m = level.wanted = self._r * level.slope or math.inf
            level.base = level.best = level.best if level.best < math.inf else 0.0
            level.ranked_at = len(trials.position)
        lefts = [left for left, right in enumerate(trials.right) if right != NO_NODE]
        for left in lefts:
            self._file(left)
        self._overdue = [left for left in lefts if trials.delta[left] > self._long]
