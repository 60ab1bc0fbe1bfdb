"""Counting the descents that ended, and those of them that ended at the best value."""

import math
from dataclasses import dataclass

from mpiopt.results.descents import Descents
from mpiopt.search.core.sample import Sample


@dataclass(slots=True, eq=False)
class Basin:
    """Where one descent goes, with the number of descents from different starts that go there too."""

    descents: int
    value: float = math.inf
    joined: "Basin | None" = None


class Tally:
    """The basins whose descents have ended or paused. One that joins another's path ends where that does."""

    def __init__(self) -> None:
        self._ended: set[Basin] = set()
        self._at_best: set[Basin] = set()
        """The ended basins that were no higher than `_highest`, and those that have ended since."""
        self._highest = math.inf
        self._total = 0

    def end(self, basin: Basin, bottom: Sample) -> None:
        """Note where a descent ended. A paused one may end again, lower."""
        self.reopen(basin)
        basin.value = bottom.value if bottom.feasible else math.inf
        self._ended.add(basin)
        self._at_best.add(basin)
        self._total += basin.descents

    def reopen(self, basin: Basin) -> None:
        """Note that a descent has not ended after all."""
        if basin in self._ended:
            self._ended.remove(basin)
            self._at_best.discard(basin)
            self._total -= basin.descents

    def join(self, basin: Basin, other: Basin) -> None:
        """Note that a descent has come onto another's path."""
        while other.joined:
            other = other.joined
        if other is not basin:
            self.reopen(basin)
            basin.joined = other
            other.descents += basin.descents
            self._total += basin.descents * (other in self._ended)

    def count(self, highest: float) -> Descents:
        """Return the counts, given the highest value that is as good as the best."""
        candidates = self._ended if highest > self._highest else self._at_best
        self._at_best, self._highest = {basin for basin in candidates if basin.value <= highest}, highest
        at_best = sum(basin.descents for basin in self._at_best)
        # A descent that only went on from another's end counts if it is alone there.
        alone = bool(self._at_best and not at_best)
        return Descents(at_best + alone, self._total + alone)
