"""Telling smooth ground from noise, kinks, steps and the edges of failing regions."""

from collections import deque
from statistics import median_low

from mpiopt.search.core.sample import Sample
from mpiopt.search.quadratic.tuning import ROUGHNESS


class RoughnessTest:
    """Watches the steps of a descent that fall short of what its model promised.

    On smooth ground the shortfall shrinks at least like the square of the radius. At a kink it shrinks like
    the radius, and in noise not at all.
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

    def note_miss(self, start: Sample, end: Sample, gain: float, radius: float) -> None:
        """Take a step that brought too little of its expected gain."""
        if radius < ROUGHNESS.finest_radius or gain < 1e-11 * abs(start.value):
            return
        if end.rank == start.rank or (not end.values and radius < ROUGHNESS.close_radius):
            self._blanks += end is not start
        elif end.index == start.index:
            self._shortfalls.append((end.value - start.value + gain) / radius**ROUGHNESS.smooth_order)
            if len(self._shortfalls) == self._shortfalls.maxlen:
                self._compare(median_low(self._shortfalls), radius)

    def note_flat(self, radius: float) -> None:
        """Note that a descent is stuck among samples of one value."""
        self._blanks += ROUGHNESS.blank_steps * (radius > ROUGHNESS.close_radius)

    def _compare(self, shortfall: float, radius: float) -> None:
        old_shortfall, old_radius = self._earlier or (0.0, 0.0)
        narrowed = radius * ROUGHNESS.narrowing < old_radius
        if narrowed:
            self._jagged = shortfall > old_shortfall
        if narrowed or radius > old_radius:
            self._earlier = shortfall, radius
