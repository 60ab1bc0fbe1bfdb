"""The global stage: Strongin's search on a Hilbert curve, fed with rescaled values."""

import math
import random
from heapq import heapify, heappop, heappush
from statistics import median_low

import numpy as np

from mpiopt.search.auto.tuning import GLOBAL
from mpiopt.search.core.points import PointStore
from mpiopt.search.core.sample import Array, Sample
from mpiopt.search.lipschitz.hilbert import MAX_BITS, make_curve
from mpiopt.search.lipschitz.rules import strongin_edge, strongin_fraction, strongin_rank
from mpiopt.search.lipschitz.trials import FAILED, NO_NODE, Entry, Trials

BEYOND = 1e6
"""Larger than any characteristic. Added or subtracted, it puts an interval first or last."""


class GlobalStage:
    """Strongin's search with the index method, which leaves the refining to others.

    It sees asinh((z - least) / (median - least)) in place of a value z, since values that span many decades
    would flatten it into a grid. Whenever the count of trials has grown by half it measures that scale again,
    sets the intervals far below the mean length aside, and puts those far above it first. So it never stalls
    on one minimum, and its trials become dense in the cube whatever the function.

    A pending node stands in with a value between its neighbours', so there is always a next point.
    """

    def __init__(self, dimension: int, r: float, neighbours: PointStore[Sample]) -> None:
        self.count = 0
        self._neighbours = neighbours
        self._r = r
        # Points that are near in the cube are often far apart on the curve, so distances are checked too.
        self._draws = GLOBAL.draws if 1 < dimension <= GLOBAL.draws_up_to_variables else 1
        self._curve = make_curve(dimension, min(GLOBAL.curve_bits, MAX_BITS // dimension))
        self._trials = Trials()
        self._samples: dict[int, Sample] = {}
        self._scales: dict[int, tuple[float, float]] = {}
        self._slopes: dict[int, float] = {}
        self._refresh_at = 2
        self._short, self._long = 0.0, math.inf
        self._random = random.Random(dimension)
        self._heap: list[Entry] = []
        self._file(self._trials.start(self._curve, -1, self._curve.last + 1))

    def promise(self) -> float:
        """Return the best interval's characteristic (15), over the size of an interval of mean length."""
        return float(-self._first()[0] * len(self._trials.position) ** self._curve.exponent)

    def propose(self) -> tuple[Array, int]:
        """Return the next point and its node."""
        trials, left = self._trials, self._first()[2]
        right, length, fraction = trials.right[left], trials.length(left), 0.5
        index, value = max((trials.index[end], trials.value[end]) for end in (left, right))
        if index == trials.index[left] == trials.index[right] >= 0:
            a, b = self._height(left), self._height(right)
            fraction = strongin_fraction(self._r, self._curve.dimension, trials.delta[left], a, b)
            value = (trials.value[left] + trials.value[right]) / 2
        # Exact halves and quarters of the curve lie on the walls of subcubes, and often of the cube itself.
        sway = int(length * GLOBAL.jitter)
        aim, first = int(length * fraction), trials.position[left]
        offsets = [aim + self._random.randint(-sway, sway) for _ in range(self._draws)]
        positions = [first + max(1, min(offset, length - 1)) for offset in offsets]
        points = np.array([self._curve.point(position) for position in positions])
        chosen = self._emptiest(points) if self._draws > 1 else 0
        node = trials.insert(left, positions[chosen])
        trials.index[node], trials.value[node] = index, value
        self._file(left)
        self._file(node)
        return points[chosen], node

    def enter(self, sample: Sample, node: int = NO_NODE) -> None:
        """Take the sample for a node, or one from elsewhere."""
        trials, index = self._trials, sample.index
        if node == NO_NODE:
            position = self._curve.position(sample.x.tolist())
            left = trials.locate(position)
            if trials.position[left] == position:
                return
            node = trials.insert(left, position)
        self._samples[node] = sample
        self.count += 1
        trials.index[node], trials.value[node] = index, self._rescaled(sample)
        left = trials.left[node]
        slope = max(self._slope(left), self._slope(node))
        if self.count >= self._refresh_at or (index >= 0 and self._changes_scale(sample)):
            self._refresh()
        elif slope > GLOBAL.rerank_growth * self._slopes.get(index, 0.0):
            self._slopes[index] = slope
            self._rank_all()
        else:
            self._file(left)
            self._file(node)

    def _emptiest(self, points: Array) -> int:
        """Return the number of the point that is farthest from any sample, and not too near a wall."""
        to_wall = 0.5 - np.abs(points - 0.5).max(axis=1)
        return int(np.minimum(self._neighbours.room(points), GLOBAL.wall_distance_factor * to_wall).argmax())

    def _changes_scale(self, sample: Sample) -> bool:
        """Return whether a sample is the first of its index, or the first that gives its index a scale."""
        least, spread = self._scales.get(sample.index, (math.nan, 0.0))
        return not spread and sample.value != least

    def _rescaled(self, sample: Sample) -> float:
        least, spread = self._scales.get(sample.index, (0.0, 0.0))
        return math.asinh(max(-1e100, min((sample.value - least) / spread, 1e100))) if spread else 0.0

    def _slope(self, left: int) -> float:
        known = left in self._samples and self._trials.right[left] in self._samples
        return self._trials.slope(left) if known else 0.0

    def _height(self, node: int) -> float:
        """Return (z - z*) / m. Until there is a slope, it is taken as the scale across the whole cube."""
        return self._trials.value[node] / (self._r * (self._slopes.get(self._trials.index[node]) or 1.0))

    def _first(self) -> Entry:
        heap, live = self._heap, self._trials.entry
        while live[heap[0][2]] is not heap[0]:
            heappop(heap)
        return heap[0]

    def _entry(self, left: int) -> Entry:
        trials = self._trials
        right, delta = trials.right[left], trials.delta[left]
        index, other = trials.index[left], trials.index[right]
        if delta > self._long:
            rank = BEYOND + delta
        elif delta < self._short:
            rank = delta - BEYOND
        elif index < 0 and other < 0:
            rank = delta if max(index, other) < FAILED else delta / 2
        elif index == other:
            rank = strongin_rank(self._curve.dimension, delta, self._height(left), self._height(right))
        else:
            rank = strongin_edge(delta, self._height(left if index > other else right))
        entry = trials.entry[left] = (-rank, trials.position[left], left)
        return entry

    def _file(self, left: int) -> None:
        heappush(self._heap, self._entry(left))

    def _rank_all(self) -> None:
        self._heap = [self._entry(left) for left, right in enumerate(self._trials.right) if right != NO_NODE]
        heapify(self._heap)

    def _refresh(self) -> None:
        trials, exponent = self._trials, self._curve.exponent
        self._refresh_at = int(GLOBAL.rescale_growth * self.count) + 1
        mean = 1 / len(trials.position)
        self._short, self._long = (
            (GLOBAL.short_interval * mean) ** exponent,
            (GLOBAL.long_interval * mean) ** exponent,
        )
        groups: dict[int, list[float]] = {}
        for sample in self._samples.values():
            groups.setdefault(sample.index, []).append(sample.value)
        groups.pop(FAILED, None)
        for index, values in groups.items():
            # Below the highest index reached, what counts is how far a constraint is from holding.
            least = min(values) if index == max(groups) else 0.0
            rises = [value - least for value in values if value > least]
            self._scales[index] = least, median_low(rises) if rises else 0.0
        for node, sample in self._samples.items():
            trials.value[node] = self._rescaled(sample)
        self._slopes = dict.fromkeys(trials.index, 0.0)
        for node, sample in self._samples.items():
            self._slopes[sample.index] = max(self._slopes[sample.index], self._slope(node))
        self._rank_all()
