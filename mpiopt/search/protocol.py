"""What every search offers, and what it is told about its problem."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mpiopt.box.variables import Axis
from mpiopt.results.descents import Descents
from mpiopt.results.outcome import Outcome
from mpiopt.results.uncertainty import Covariance

Point = Sequence[float]
"""Coordinates in the closed unit cube."""


class Polytope(Protocol):
    """The part of the cube where the variables that linear equalities determine keep within their bounds."""

    def inside(self, point: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the point itself if it is inside, or else the one that is evaluated in its place."""

    def spread(self, point: NDArray[np.float64]) -> NDArray[np.float64]:
        """Map evenly scattered points of the cube to points that are scattered over the polytope."""

    def walls(self, point: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return rows and limits, such that a step from a point stays inside if rows @ step <= limits."""


@dataclass(frozen=True)
class Domain:
    """The shape of a problem. Fixed variables are left out.

    Attributes
    ----------
    widths
        Each side of the box in the user's units, to convert a Lipschitz constant.
    levels
        For each axis, 0 if it is continuous, or else its number of values k. The coordinate u then
        stands for the value number min(floor(u k), k - 1). Empty means that all are continuous.
    unordered
        The axes that are choices, whose neighbouring levels have nothing in common.
    constrained
        Whether outcomes bring constraint values.
    spacings
        The widest gap between neighbouring values of each side, in the user's units. Empty means none.
    residuals
        Whether the value is a sum of squares, whose terms the outcomes bring. A known point's may lack them.
    rounded
        The axes that are rounded noticeably before a point is evaluated, each after its position. A search
        needs only `snap` and `resolution`.
    equalities
        Whether outcomes bring the values of nonlinear equalities. `constrained` is then true as well.
    polytope
        Where to search, if that is not the whole cube.
    sigma_known
        Whether the residuals are weighted by known errors, so that their variance is 1.
    piecewise
        Whether the residuals are made of smooth pieces, whose joints must not be taken for noise.
    local
        Whether only the minimum next to x0 is wanted. The search then waits for x0, which comes by `add`, and
        leaves workers idle rather than visit a far point, unless x0 leads to no answer.
    axes
        The variables, for `sizes` and `zero`. Empty means that each is its own coordinate.
    measure_covariance
        The routine that a fit runs at its best minimum. Without one it has no errors.
    """

    widths: tuple[float, ...]
    levels: tuple[int, ...] = ()
    unordered: frozenset[int] = frozenset()
    constrained: bool = False
    spacings: tuple[float, ...] = ()
    residuals: bool = False
    rounded: tuple[tuple[int, Axis], ...] = ()
    equalities: bool = False
    polytope: Polytope | None = None
    sigma_known: bool = False
    local: bool = False
    piecewise: bool = False
    axes: tuple[Axis, ...] = ()
    measure_covariance: Callable[..., Generator[Any, None, Covariance]] | None = None

    @property
    def dimension(self) -> int:
        """The number of axes."""
        return len(self.widths)

    def snap(self, point: Point) -> list[float]:
        """Return the point that is really evaluated in place of this one."""
        snapped = list(point)
        for i, axis in self.rounded:
            snapped[i] = axis.to_unit(axis.from_unit(float(point[i])))
        return snapped

    def resolution(self, point: Point) -> list[float]:
        """Return the shortest step along each axis that survives rounding, or 0 where there is none."""
        steps = [0.0] * self.dimension
        for i, axis in self.rounded:
            x = axis.from_unit(float(point[i]))
            steps[i] = min(axis.resolution(x) / axis.stretch(x), 1.0)
        return steps

    def sizes(self, point: Point) -> list[float]:
        """Return each variable's own size, as a length along its axis. It is 1 for a discrete variable."""
        if not self.axes:
            return list(point)
        values = [axis.from_unit(u) for axis, u in zip(self.axes, point, strict=True)]
        return [
            1.0 if axis.levels else abs(x) / axis.stretch(x)
            for axis, x in zip(self.axes, values, strict=True)
        ]

    def zero(self, i: int) -> float:
        """Return the coordinate at which a variable is zero, or as close to that as its bounds allow."""
        return self.axes[i].to_unit(min(max(0.0, self.axes[i].low), self.axes[i].high)) if self.axes else 0.0


class Search:
    """An ask/tell state machine that minimises over the unit cube.

    The same calls of `ask`, `tell` and `add` in the same order give the same points. Nothing else changes
    later points: not an `ask` that returns None, not `priority`, not `minima`. Resuming relies on this.
    A search does not know the budget or the number of workers, so both may change on a resume.

    The caller keeps a point from being paid for twice: it answers a repeat through `tell` at no cost.
    Gradients arrive in unit coordinates.
    """

    converged: str = ""
    """Empty while the search goes on. Then, for good, the rule that ended it, quoting its option."""

    needs_gradient: bool = False

    def ask(self) -> tuple[Point, Any] | None:
        """Return a point and a ticket for `tell`, or None if converged or waiting for a result."""
        raise NotImplementedError

    def tell(self, ticket: Any, outcome: Outcome) -> None:
        """Take the outcome for a ticket, in any order, even after convergence."""
        raise NotImplementedError

    def add(self, point: Point, outcome: Outcome) -> None:
        """Take the outcome at a point that this search did not propose, at any time."""
        raise NotImplementedError

    def repeats(self, ticket: Any) -> bool:
        """Tell whether a ticket's point is to be evaluated even if it has been before."""
        return False

    def stage(self, ticket: Any) -> str:
        """Name the part of the method that proposed a ticket's point. Empty if the method has one part."""
        return ""

    def priority(self) -> float:
        """Rank the next point against other problems' in a series; the highest goes first.

        This is Barkalov and Strongin's normalised characteristic (15), or its like for another rule. It
        does not depend on the objective's scale, and is never NaN.
        """
        raise NotImplementedError

    def minima(self) -> list[Point]:
        """Return evaluated points that are distinct local minima, if the search can tell, best first."""
        return []

    def descents(self) -> Descents | None:
        """Count the descents that have ended, or return None if the method has none. This must be cheap."""
        return None

    def is_confirmed(self, confirmations: int | None) -> bool:
        """Tell whether so many descents have ended at the best minimum, and nothing is left to do there.

        None asks for the search's own rule, if it has one. Unlike `converged`, the answer changes no later
        point, and a later result may undo it. So a run that has stopped can be continued.
        """
        descents = self.descents()
        return bool(confirmations and descents and descents.at_best >= confirmations)

    def misfits(self) -> bool:
        """Tell whether the best fit leaves large residuals that are no mere noise."""
        return False

    def covariance(self) -> Covariance | None:
        """Return what was last measured at the minimum of a fit. Each measurement is a new object."""
        return None

    def lower_bound(self) -> float | None:
        """Return a value that the objective is proven not to fall below, if there is one."""
        return None

    def remarks(self) -> list[str]:
        """Return what the user should be warned of, such as data that contradict a given constant."""
        return []
