"""Telling smooth ground from noise, kinks, steps and the edges of failing regions."""

from collections import deque
from statistics import median_low

from mpiopt.search.core.sample import Sample
from mpiopt.search.quadratic.tuning import ROUGHNESS


class RoughnessTest:
    """Watches the steps of a descent that fall short of what its model promised.

    On smooth ground the shortfall shrinks at least like the square of the region's size. At a kink it shrinks
    like the size, and in noise not at all. The size is the longest extent, since a region that only gets
    thinner across a curved valley makes the same errors along it.
    """

    def __init__(self) -> None:
        self._jagged = False
        self._shortfalls: deque[float] = deque(maxlen=ROUGHNESS.shortfalls)
        self._earlier: tuple[float, float] | None = None
        self._blanks = 0

    @property
    def rough(self) -> bool:
        """Whether a quadratic model is of little use here."""
        return self._jagged or self._blanks >= ROUGHNESS.blank_steps

    def note_miss(self, start: Sample, end: Sample, gain: float, size: float) -> None:
        """Take a step that brought too little of its expected gain."""
        if size < ROUGHNESS.finest_size or gain < 1e-11 * abs(start.value):
            return
        if end.rank == start.rank or (not end.values and size < ROUGHNESS.close_size):
            self._blanks += end is not start
        elif end.index == start.index:
            self._shortfalls.append((end.value - start.value + gain) / size**ROUGHNESS.smooth_order)
            if len(self._shortfalls) == self._shortfalls.maxlen:
                self._compare(median_low(self._shortfalls), size)

    def note_flat(self, size: float) -> None:
        """Note that a descent is stuck among samples of one value."""
        self._blanks += ROUGHNESS.blank_steps * (size > ROUGHNESS.close_size)

    def _compare(self, shortfall: float, size: float) -> None:
        old_shortfall, old_size = self._earlier or (0.0, 0.0)
        narrowed = size * ROUGHNESS.narrowing < old_size
        if narrowed:
            self._jagged = shortfall > old_shortfall
        if narrowed or size > old_size:
            self._earlier = shortfall, size
