"""A sum of squares by the groups that its rows belong to."""

from typing import NamedTuple


class Phi(NamedTuple):
    """The parts of the best value of a fit whose measurements are `grouped`.

    Attributes
    ----------
    groups
        The sum of squares of each group that has any weight, those of the priors included.
    regularising, factor
        The groups that regularise the fit, if any, and the factor that their weights have in `groups`.
    """

    groups: dict[str, float]
    regularising: tuple[str, ...] = ()
    factor: float = 1.0

    @property
    def measured(self) -> float:
        """The sum without the regularisation."""
        return sum(part for group, part in self.groups.items() if group not in self.regularising)
