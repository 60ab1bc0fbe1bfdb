"""How often a search has come to its best value, which tells how far to trust it."""

from typing import NamedTuple

from mpiopt.results.notices import counted


class Descents(NamedTuple):
    """The number of descents that ended at the best value, and of all that ended.

    Only descents from different starts count, so one that goes on from another's end is not a second.
    """

    at_best: int
    ended: int

    def __str__(self) -> str:
        if not self.ended:
            return "No descent has ended yet, so the best value may not even be a local optimum"
        text = f"{self.at_best:,} of {counted(self.ended, 'descent')} ended at the best value"
        return text if self.at_best else f"{text}, so it may not even be a local optimum"
