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
ALL_HOLD = "the observations are all inequalities and all hold, so other values fit just as well"
NEAR_INEQUALITY = "the best fit is next to the limit of an inequality observation, where phi bends sharply"
NO_ANSWER = "no feasible point was found"
TOO_FEW = "there are no more residuals than the fit has freedom, so without sigma their scatter is unknown"
NOT_MEASURED = "only the method 'auto' measures them"

NULL_SHARE = 3.0
"""A variable takes part in a null direction if its share is this many times what errors could give it."""
BEYOND_BOX = 10.0
"""A variable whose error is this many times its whole range is undetermined too."""
SAME_IN_ERRORS = 3.0
"""Points that differ by fewer standard errors in every determined variable are one answer."""
SLACK_IN_VARIANCES = 4.0
"""Errors still hold where chi-square differs by this much. A point that is higher is not at the minimum."""
RIVAL_IN_VARIANCES = 6.0
"""A minimum fits about as well if chi-square is higher by less than this: a likelihood ratio of 1 in 20."""


def is_determined(factor: Array, null: Array) -> NDArray[np.bool_]:
    """Tell for each row whether the null directions leave it alone, to within their own error."""
    determined: NDArray[np.bool_] = np.linalg.norm(null, axis=1) <= NULL_SHARE * np.linalg.norm(
        factor, axis=1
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
    factor
        The covariance is `factor @ factor.T` times the residuals' variance. A held coordinate has zeros.
    null
        The directions with no effect, each so long that the error of its measured effect has length 1.
    dof
        The residuals, less the directions that were fitted.
    reason
        Why the covariance could not be measured, if so.
    jacobian
        The derivatives of the residuals, with a row for each and a column for each coordinate. None if they
        could not be measured, and outside the search's own coordinates.
    points
        The evaluated points next to x that the Jacobian was measured from: as a rule, two for each axis.
    idle
        Whether each coordinate has no effect of note even when it moves alone. None if that is unknown.
    """

    x: Array
    cost: float
    slack: float
    steps: Array
    factor: Array
    null: Array
    dof: int
    reason: str = ""
    jacobian: Array | None = None
    points: Sequence[Coordinates] = ()
    idle: NDArray[np.bool_] | None = None

    def covers(self, x: Coordinates | Array, cost: float) -> bool:
        """Tell whether these errors hold at another point too."""
        return abs(cost - self.cost) <= self.slack and self.agrees(x)

    def agrees(self, x: Coordinates | Array) -> bool:
        """Tell whether a point is the same answer as this one, or differs only where the data are silent."""
        errors = math.sqrt(self.slack / SLACK_IN_VARIANCES) * np.linalg.norm(self.factor, axis=1)
        near = np.abs(np.asarray(x) - self.x) <= SAME_IN_ERRORS * errors + 0.9 * self.steps
        return bool(near[is_determined(self.factor, self.null)].all())

    def mapped(self, x: Coordinates, tangents: Array, points: Sequence[Coordinates]) -> "Covariance":
        """Convert to other coordinates, given x and the points in those, and their derivatives by these."""
        steps, factor, null = np.abs(tangents) @ self.steps, tangents @ self.factor, tangents @ self.null
        idle = None if self.idle is None else np.count_nonzero(tangents[:, ~self.idle], axis=1) == 0
        return self._replace(
            x=np.array(x), steps=steps, factor=factor, null=null, jacobian=None, points=points, idle=idle
        )


class ErrorScale(NamedTuple):
    """What the residuals add to a search's covariance. `Uncertainty` explains the fields."""

    dof: int
    variance: float
    chi_square: float = math.nan
    reason: str = ""
    mix: Array | None = None
    curvature: Array | None = None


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
        The degrees of freedom. Until the errors are measured, every free variable counts as determined.
    reduced_chi_square
        NaN unless sigma was given.
    rivals
        The other minima that fit about as well, best first, each with its sum of squares.
    no_effect
        The positions of those undetermined variables that have no effect here. The others trade off.
    """

    stderr: Array
    correlation: Array
    reason: str = ""
    dof: int | None = None
    reduced_chi_square: float = math.nan
    rivals: list[tuple[Coordinates, float]] = field(default_factory=list)
    no_effect: list[int] = field(default_factory=list)
    variance: float = math.nan
    """The rise in the sum of squares that one standard error is worth."""
    sigma_estimated: bool = True
    """Whether that comes from the residuals, so that Student's quantiles apply."""
    mix: Array | None = None
    """The covariance's `factor @ mix` is a root of the variables' covariance. None is for sqrt(variance)."""
    curvature: Array | None = None
    """Its `factor @ curvature` is a root of the inverse of half the cost's Hessian. None is for 1."""

    @classmethod
    def none(cls, size: int, reason: str = "") -> "Uncertainty":
        """Return no estimate for any of so many variables."""
        return cls(np.full(size, math.nan), np.full((size, size), math.nan), reason)

    @property
    def converged(self) -> bool:
        """Whether the best point may be taken for a minimum."""
        return self.reason not in (TOO_EARLY, NO_ANSWER)

    @property
    def undetermined(self) -> list[int]:
        """The positions of the variables that the data cannot determine."""
        return [int(position) for position in np.flatnonzero(np.isinf(self.stderr))]


def assess(
    covariance: Covariance | None,
    minima: Sequence[tuple[Coordinates, float]],
    space: Space,
    scale: ErrorScale,
    sigma_known: bool,
    measured: bool,
) -> Uncertainty:
    """Return the errors at the first of the minima, given the covariance there in the user's coordinates.

    `measured` tells whether the search is one that measures errors.
    """
    found = Uncertainty.none(
        len(space.axes), (TOO_EARLY if minima else NO_ANSWER) if measured else NOT_MEASURED
    )
    if not minima:
        return found
    (x, cost), found.dof, found.sigma_estimated = minima[0], max(scale.dof, 0), not sigma_known
    if scale.dof > 0:
        found.reduced_chi_square = scale.chi_square / scale.dof
    if covariance:
        found.reason = covariance.reason or scale.reason
    if covariance and not covariance.reason:
        _fill(found, covariance, x, scale, space)
        # Until the errors are known, the points of one flat valley cannot be told from distinct minima.
        variance = max(cost / max(scale.dof, 1), float(sigma_known)) if scale.mix is None else scale.variance
        tie, answers = max(RIVAL_IN_VARIANCES * variance, covariance.slack), [covariance]
        for point, value in minima[1:]:
            if value <= cost + tie and not any(answer.agrees(point) for answer in answers):
                found.rivals.append((point, value))
                answers.append(covariance._replace(x=np.array(point)))
    return found


def uncertainty_fields(found: Uncertainty | None, space: Space) -> dict[str, Any]:
    """Return the fields of a result. A problem that is no fit has them too, with no estimates."""
    found = found or Uncertainty.none(len(space.axes))
    return {
        "stderr": dict(zip(space.names, found.stderr.tolist(), strict=True))
        if space.named
        else found.stderr.copy(),
        "correlation": found.correlation.copy(),
        "undetermined": space.identify(found.undetermined),
        "no_effect": space.identify(found.no_effect),
        "stderr_message": found.reason and f"No standard errors: {found.reason}.",
        "reduced_chi_square": found.reduced_chi_square,
    }


def _fill(
    found: Uncertainty, covariance: Covariance, x: Coordinates, scale: ErrorScale, space: Space
) -> None:
    found.variance = math.nan if scale.reason else scale.variance
    found.mix, found.curvature = scale.mix, scale.curvature
    factor = covariance.factor if scale.mix is None else covariance.factor @ scale.mix
    sizes = np.linalg.norm(factor, axis=1)
    errors = sizes * (math.sqrt(found.variance) if scale.mix is None else 1.0)
    widths = np.array([axis.stretch(value) for axis, value in zip(space.axes, x, strict=True)])
    silent = ~is_determined(covariance.factor, covariance.null) | (errors > BEYOND_BOX * widths)
    inside = [
        axis.low < v < axis.high and axis.kind != "choice" for axis, v in zip(space.axes, x, strict=True)
    ]
    # A value that a program's input rounds is known no better than to its last digit.
    errors = np.hypot(errors, np.array(space.resolution(x)) / math.sqrt(12))
    found.stderr = np.where(silent, math.inf, np.where((sizes > 0) & inside, errors, math.nan))
    if covariance.idle is not None:
        found.no_effect = np.flatnonzero(silent & covariance.idle).tolist()
    known = np.flatnonzero(np.isfinite(found.stderr))
    directions = factor[known] / sizes[known, None]
    found.correlation[np.ix_(known, known)] = np.clip(directions @ directions.T, -1.0, 1.0)
    found.correlation[known, known] = 1.0


def covariance_to_json(covariance: Covariance) -> dict[str, object]:
    """Return a covariance as JSON data."""
    x, cost, slack, steps, factor, null, dof, reason, *_ = covariance
    arrays = {"x": x.tolist(), "steps": steps.tolist(), "spread": factor.tolist(), "null": null.tolist()}
    if covariance.idle is not None:
        arrays["idle"] = np.flatnonzero(covariance.idle).tolist()
    moved = (np.flatnonzero(point != x).tolist() for point in covariance.points)
    arrays["points"] = [
        [[i, point[i]] for i in own] for point, own in zip(covariance.points, moved, strict=True)
    ]
    return arrays | {"cost": cost, "slack": slack, "dof": dof, "reason": reason}


def covariance_from_json(entry: Mapping[str, Any], size: int) -> Covariance:
    """Invert `covariance_to_json` for so many variables. Raise ValueError or KeyError if it is damaged."""
    x, steps, factor, null = (np.array(entry[key], dtype=float) for key in ("x", "steps", "spread", "null"))
    if not (x.shape == steps.shape == factor.shape[:-1] == null.shape[:-1] == (size,)):
        raise ValueError("its covariance has the wrong shape")
    cost, slack = float(entry["cost"]), float(entry["slack"])
    if not all(np.isfinite(part).all() for part in (x, steps, factor, null, cost, slack)) or cost < 0:
        raise ValueError("a value in it is not a finite number")
    idle = np.isin(np.arange(size), entry["idle"]) if "idle" in entry else None
    # Each point is stored as the coordinates in which it differs from x.
    moves = [{int(i): float(value) for i, value in move} for move in entry.get("points", ())]
    points = [[move.get(i, value) for i, value in enumerate(x.tolist())] for move in moves]
    dof, reason = int(entry["dof"]), str(entry["reason"])
    return Covariance(x, cost, slack, steps, factor, null, dof, reason, points=points, idle=idle)
