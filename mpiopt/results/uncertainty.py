"""What the data of a fit determine: standard errors, correlations, and the minima that fit as well."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpiopt.box.space import Coordinates, Space

Array = NDArray[np.float64]

TOO_EARLY = "the search ended before the best fit had converged and its slopes were measured"
FAILED_NEARBY = "next to the best fit, evaluations fail or the model is not smooth"
NOT_A_MINIMUM = "the best fit is not at a smooth minimum: it lies on a step, a kink or the edge of a failure"
TOO_COARSE = "the model's values have too few digits, or too much noise, for its slopes to be measured"
NO_ANSWER = "no feasible point was found"
TOO_FEW = "there are no more residuals than the fit has freedom, so without sigma their scatter is unknown"
NOT_MEASURED = "only the method 'auto' measures them, and not for a problem that is declared noisy"

NULL_SHARE = 3.0
"""A variable takes part in a null direction if its share is this many times what errors could give it."""
BEYOND_BOX = 10.0
"""A variable whose error is this many times its whole range is undetermined too."""
SAME_IN_ERRORS = 3.0
"""Points that differ by fewer standard errors in every determined variable are one answer."""
RIVAL_IN_VARIANCES = 6.0
"""A minimum fits about as well if chi-square is higher by less than this: a likelihood ratio of 1 in 20."""


def is_determined(spread: Array, null: Array) -> NDArray[np.bool_]:
    """Tell for each row whether the null directions leave it alone, to within their own error."""
    determined: NDArray[np.bool_] = np.linalg.norm(null, axis=1) <= NULL_SHARE * np.linalg.norm(
        spread, axis=1
    )
    return determined


class Covariance(NamedTuple):
    """What a search measured at a minimum, with a row for each coordinate.

    Attributes
    ----------
    x, cost
        The point and its sum of squares.
    slack, steps
        The differences in cost, and along each coordinate, that are too small to matter.
    spread
        The covariance is `spread @ spread.T` times the residuals' variance. A held coordinate has zeros.
    null
        The directions with no effect, each so long that the error of its measured effect has length 1.
    dof
        The residuals, less the directions that were fitted.
    reason
        Why the covariance could not be measured, if so.
    """

    x: Array
    cost: float
    slack: float
    steps: Array
    spread: Array
    null: Array
    dof: int
    reason: str = ""

    def covers(self, x: Coordinates | Array, cost: float) -> bool:
        """Tell whether these errors hold at another point too."""
        return abs(cost - self.cost) <= self.slack and self.agrees(x)

    def agrees(self, x: Coordinates | Array) -> bool:
        """Tell whether a point is the same answer as this one, or differs only where the data are silent."""
        errors = math.sqrt(self.cost / max(self.dof, 1)) * np.linalg.norm(self.spread, axis=1)
        near = np.abs(np.asarray(x) - self.x) <= SAME_IN_ERRORS * errors + 0.9 * self.steps
        return bool(near[is_determined(self.spread, self.null)].all())

    def mapped(self, x: Coordinates, tangents: Array) -> "Covariance":
        """Convert to other coordinates, given the point there and their derivatives by the present ones."""
        steps, spread, null = np.abs(tangents) @ self.steps, tangents @ self.spread, tangents @ self.null
        return self._replace(x=np.array(x), steps=steps, spread=spread, null=null)


@dataclass
class Uncertainty:
    """The errors of a fit, with an entry for each of the user's variables.

    Attributes
    ----------
    stderr
        Infinite for an undetermined variable. NaN for one that is fixed, discrete or on a bound, and for all
        if there is a `reason`.
    correlation
        NaN in the rows and columns of the variables that have no finite error.
    reason
        Why there are no errors, as a clause. Empty if there are.
    dof
        The degrees of freedom, if the errors were measured.
    reduced_chi_square
        NaN unless sigma was given.
    rivals
        The other minima that fit about as well, best first, each with its sum of squares.
    """

    stderr: Array
    correlation: Array
    reason: str = ""
    dof: int | None = None
    reduced_chi_square: float = math.nan
    rivals: list[tuple[Coordinates, float]] = field(default_factory=list)

    @classmethod
    def none(cls, size: int, reason: str = "") -> "Uncertainty":
        """Return no estimate for any of so many variables."""
        return cls(np.full(size, math.nan), np.full((size, size), math.nan), reason)

    @property
    def undetermined(self) -> list[int]:
        """The positions of the variables that the data cannot determine."""
        return [int(position) for position in np.flatnonzero(np.isinf(self.stderr))]


def assess(
    covariance: Covariance | None,
    minima: Sequence[tuple[Coordinates, float]],
    space: Space,
    count: int,
    sigma_known: bool,
    measured: bool,
) -> Uncertainty:
    """Return the errors at the first of the minima, given the covariance in the user's coordinates.

    The covariance is used only if it was measured at that minimum. `count` is the number of residuals, and
    `measured` tells whether the search is one that measures errors.
    """
    found = Uncertainty.none(
        len(space.axes), (TOO_EARLY if minima else NO_ANSWER) if measured else NOT_MEASURED
    )
    if not minima:
        return found
    (x, cost), dof = minima[0], count - len(space.free)
    if covariance and covariance.covers(x, cost):
        found.reason = covariance.reason
    if covariance and not found.reason:
        found.dof = dof = covariance.dof
        _fill(found, covariance, x, sigma_known, space)
        # Until the errors are known, the points of one flat valley cannot be told from distinct minima.
        tie = max(RIVAL_IN_VARIANCES * max(cost / max(dof, 1), float(sigma_known)), covariance.slack)
        answers = [covariance]
        for point, value in minima[1:]:
            if value <= cost + tie and not any(answer.agrees(point) for answer in answers):
                found.rivals.append((point, value))
                answers.append(covariance._replace(x=np.array(point)))
    if sigma_known and dof > 0:
        found.reduced_chi_square = cost / dof
    return found


def uncertainty_fields(found: Uncertainty | None, space: Space) -> dict[str, Any]:
    """Return the fields of a result. A problem that is no fit has them too, with no estimates."""
    found = found or Uncertainty.none(len(space.axes))
    return {
        "stderr": dict(zip(space.names, found.stderr.tolist(), strict=True))
        if space.named
        else found.stderr.copy(),
        "correlation": found.correlation.copy(),
        "undetermined": [space.names[i] if space.named else i for i in found.undetermined],
        "stderr_message": found.reason and f"No standard errors: {found.reason}.",
        "reduced_chi_square": found.reduced_chi_square,
    }


def _fill(
    found: Uncertainty, covariance: Covariance, x: Coordinates, sigma_known: bool, space: Space
) -> None:
    variance = 1.0 if sigma_known else covariance.cost / covariance.dof if covariance.dof > 0 else math.nan
    sizes = np.linalg.norm(covariance.spread, axis=1)
    errors = math.sqrt(variance) * sizes
    widths = np.array([axis.stretch(value) for axis, value in zip(space.axes, x, strict=True)])
    silent = ~is_determined(covariance.spread, covariance.null) | (errors > BEYOND_BOX * widths)
    inside = [it.low < v < it.high and it.kind != "choice" for it, v in zip(space.axes, x, strict=True)]
    # A value that a program's input rounds is known no better than to its last digit.
    errors = np.hypot(errors, np.array(space.resolution(x)) / math.sqrt(12))
    found.stderr = np.where(silent, math.inf, np.where((sizes > 0) & inside, errors, math.nan))
    known = np.flatnonzero(np.isfinite(found.stderr))
    directions = covariance.spread[known] / sizes[known, None]
    found.correlation[np.ix_(known, known)] = np.clip(directions @ directions.T, -1.0, 1.0)
    found.correlation[known, known] = 1.0
    if math.isnan(variance):
        found.reason = TOO_FEW


def covariance_to_json(covariance: Covariance) -> dict[str, object]:
    """Return a covariance as JSON data."""
    return {
        key: it.tolist() if isinstance(it, np.ndarray) else it for key, it in covariance._asdict().items()
    }


def covariance_from_json(entry: Mapping[str, Any], size: int) -> Covariance:
    """Invert `covariance_to_json` for so many variables. Raise ValueError or KeyError if it is damaged."""
    x, steps, spread, null = (np.array(entry[key], dtype=float) for key in ("x", "steps", "spread", "null"))
    if not (x.shape == steps.shape == spread.shape[:-1] == null.shape[:-1] == (size,)):
        raise ValueError("its covariance has the wrong shape")
    cost, slack = float(entry["cost"]), float(entry["slack"])
    if not all(np.isfinite(it).all() for it in (x, steps, spread, null, cost, slack)) or cost < 0:
        raise ValueError("a value in it is not a finite number")
    return Covariance(x, cost, slack, steps, spread, null, int(entry["dof"]), str(entry["reason"]))
