"""What the multistart needs from a local method."""

from typing import Self

from mpiopt.search.core.request import Request
from mpiopt.search.core.sample import Sample
from mpiopt.search.core.tally import Basin


class Descent:
    """Goes downhill from a sample, in a trust region.

    Attributes
    ----------
    best
        The sample of best rank.
    radius
        About the longest step that it would take, in the unit cube.
    finished
        Whether it has come to its end by itself.
    pinned
        Whether it was told to leave some ordered axes alone.
    basin, marked, confirms, dropped
        The multistart's notes: where it goes, the last centre on its trail, whether its start owes nothing to
        another descent, and whether it gets no more trials.
    """

    def __init__(self, start: Sample, radius: float) -> None:
        self.best, self.radius, self.trials = start, radius, 0
        self.finished = self.pinned = False
        self.basin, self.marked = Basin(0), start
        self.confirms = self.dropped = False

    @property
    def position(self) -> Sample:
        """The sample that the steps start from."""
        raise NotImplementedError

    @property
    def is_settled(self) -> bool:
        """Whether it goes on only to add digits."""
        return False

    def ask(self) -> Request | None:
        """Return a point that a single worker would need too, or None while waiting or at rest."""
        raise NotImplementedError

    def speculate(self) -> Request | None:
        """Return a point that is of use only because a worker is free."""
        raise NotImplementedError

    def tell(self, request: Request) -> None:
        """Take a request that is done."""
        raise NotImplementedError

    def reaches(self, sample: Sample) -> bool:
        """Tell whether the descent's model holds as far as a sample."""
        raise NotImplementedError

    def is_too_slow(self, leader: Self) -> bool:
        """Tell whether a scout, at its recent pace, will not overtake the leader."""
        raise NotImplementedError

    def stop(self) -> None:
        """Give up what is under way."""
