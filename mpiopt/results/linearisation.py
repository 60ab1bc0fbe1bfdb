"""The derivatives and linear errors of any output, from its values at the points of a fit's last Jacobian."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mpiopt.box.space import Space
from mpiopt.results.uncertainty import NULL_SHARE, Array, Covariance, Uncertainty
from mpiopt.results.vectors import blocks

ROUGH = 0.5
"""An output has no slope if its second differences are more than this share of its first."""
COARSE = 0.2
"""Nor has one whose rounding alone would give this share of its error."""
PINNED = 1e-4
"""A constraint holds an output whose error is below this share of what its variables' errors add up to."""


@dataclass(frozen=True)
class Linearisation:
    """Each method takes `outputs` with a row for each of `points`: a number, or a vector of any length.

    Attributes
    ----------
    points
        The best fit, and then the points of its differences, in the user's coordinates.
    factor
        The variables' covariance is `factor @ factor.T`.
    open
        The directions that the data leave open, as columns.
    """

    points: Array
    factor: Array
    open: Array
    _first: Array
    _second: Array
    _inverse: Array
    _continuous: NDArray[np.bool_]
    _is_held: bool

    def slopes(self, outputs: ArrayLike) -> Array:
        """Return the derivatives, with a column for each variable. Those of a fixed variable are 0.

        Under linear equalities they hold only for moves that keep to them.
        """
        slopes: Array = _changes(outputs) @ self._first @ self._inverse
        return slopes

    def stderr(self, outputs: ArrayLike) -> Array:
        """Return the linear errors.

        One is infinite if its output moves along a direction that the data leave open. It is NaN if a value
        is missing, if the output is not smooth, or if bounds or constraints hold it.
        """
        changes, slopes = _changes(outputs), self.slopes(outputs)
        errors = np.linalg.norm(slopes @ self.factor, axis=-1)
        undetermined = np.linalg.norm(slopes @ self.open, axis=-1) > NULL_SHARE * errors
        held = errors <= PINNED * self._is_held * np.abs(slopes) @ np.linalg.norm(self.factor, axis=1)
        unknown = self.is_rough(outputs) | held & ~undetermined & changes.any(axis=-1)
        return np.where(unknown, math.nan, np.where(undetermined, math.inf, errors))

    def is_rough(self, outputs: ArrayLike) -> Any:
        """Tell which outputs jump, scatter or turn between the points."""
        first, second = (
            np.linalg.norm(_changes(outputs) @ (weights * self._continuous), axis=-1)
            for weights in (self._first, self._second)
        )
        return second > ROUGH * first

    def is_coarse(self, outputs: ArrayLike) -> Any:
        """Tell which outputs move, but have so few digits that their rounding would pass for an error."""
        changes, digits = _changes(outputs), np.asarray(outputs, dtype=float)
        rounding = np.reshape(
            [_last_digit(own) for own in digits.reshape(len(digits), -1).T], digits.shape[1:]
        )
        weights = (
            self._first * self._continuous @ self._inverse @ np.hstack([self.factor, COARSE * self.open])
        )
        by_rounding = rounding / math.sqrt(12) * np.linalg.norm(weights)
        return changes.any(axis=-1) & (by_rounding > COARSE * np.linalg.norm(changes @ weights, axis=-1))


def linearise(
    points: Array,
    values: Iterable[Array],
    covariance: Covariance,
    errors: Uncertainty,
    space: Space,
    noisy: bool,
) -> Linearisation:
    """Prepare the differences at a covariance's points, given the values that the search saw at each."""
    scatter = math.sqrt(errors.variance)
    factor = covariance.factor * scatter if errors.mix is None else covariance.factor @ errors.mix
    first, second, directions, inverse = (_regression if noisy else _differences)(points)
    discrete = np.array([axis.levels > 0 for axis in space.axes])
    continuous = np.abs(directions[discrete]).sum(axis=0) == 0
    # These differences see a little of the rows along a null direction, and so of any output made of them.
    leak = np.linalg.norm(slopes_between(points, values, covariance.null, noisy), axis=0)
    # Nor does a slope matter that is too small to show over the whole box.
    widths = np.array([axis.stretch(x) or 1.0 for axis, x in zip(space.axes, covariance.x, strict=True)])
    boxes = np.abs(covariance.null / widths[:, None]).max(axis=0, initial=0.0)
    null = covariance.null / np.maximum(np.maximum(leak, 1.0) / (scatter or 1.0), boxes / NULL_SHARE)
    # A direction whose error reaches past the bounds of an undetermined variable is as open as a null one.
    weak = (np.abs(factor / widths[:, None])[errors.undetermined] > 1).any(axis=0)
    directions = np.hstack([null, factor[:, weak] / (1 + NULL_SHARE)])
    is_held = factor.shape[1] + null.shape[1] < np.count_nonzero(np.hstack([factor, null]).any(axis=1))
    return Linearisation(points, factor, directions, first, second, inverse, continuous, bool(is_held))


def slopes_between(
    points: Array, vectors: Iterable[Array], along: Array | None = None, noisy: bool = False
) -> Array:
    """Return the derivatives of a long vector, by the variables or `along` some directions.

    `vectors` gives it at each of the points. Only a few are in memory at a time.
    """
    first, _, _, inverse = (_regression if noisy else _differences)(points)
    weights = first @ (inverse if along is None else inverse @ along)
    centre = next(vectors := iter(vectors))
    slopes = np.zeros((len(centre), weights.shape[1]))
    for block in blocks(len(points) - 1, len(centre)):
        changes = np.array([vector - centre for vector in islice(vectors, block.stop - block.start)])
        for rows in blocks(*slopes.shape):
            slopes[rows] += changes[:, rows].T @ weights[1:][block]
    return slopes


def parabola_weights(a: float, b: float) -> tuple[Array, Array]:
    """Return the weights of the changes at two places in the first and the second derivative at 0."""
    first = np.array([b / (a * (b - a)), a / (b * (a - b))])
    return first, np.array([2 / (a * (a - b)), 2 / (b * (b - a))])


def _differences(points: Array) -> tuple[Array, Array, Array, Array]:
    """Return the weights of `_parabolas`, each line's direction, and the map from lines to variables."""
    moves = points - points[0]
    units = np.abs(moves).max(axis=0) + ~moves.any(axis=0)
    first, second = _parabolas(moves / units)
    directions = (moves / units).T @ first
    return first, second, directions, np.linalg.pinv(directions, rcond=1e-6) / units


def _regression(points: Array) -> tuple[Array, Array, Array, Array]:
    """Return the same for the plane that is fitted through noisy draws, with a line along each variable."""
    units = np.ptp(points, axis=0)
    moves = (points - points.mean(axis=0)) * (
        scales := np.divide(1, units, np.zeros(len(units)), where=units > 0)
    )
    first = np.linalg.pinv(moves, rcond=1e-6).T
    return first, 0 * first, np.eye(len(units)), np.diag(scales)


def _last_digit(values: Array) -> float:
    """Return the place of the finest decimal digit that any of some finite values has, or 0 for others."""
    places = [Decimal(repr(value)).normalize().as_tuple().exponent for value in values.tolist() if value]
    return min((10.0**place if isinstance(place, int) else 0.0 for place in places), default=0.0)


def _changes(outputs: ArrayLike) -> Array:
    values = np.asarray(outputs, dtype=float)
    changes: Array = (values - values[0]).T
    return changes


def _parabolas(moves: Array) -> tuple[Array, Array]:
    """Return the points' weights in the first and second differences, with a column for each line."""
    first, second, row = [], [], 1
    while row < len(moves):
        slope, bend, move = np.zeros(len(moves)), np.zeros(len(moves)), moves[row]
        other = moves[row + 1] if row + 1 < len(moves) else 0 * move
        along = float(other @ move / (move @ move))
        if along not in (0, 1) and np.linalg.norm(other - along * move) < 0.1 * np.linalg.norm(other):
            slope[row : row + 2], bend[row : row + 2] = parabola_weights(1.0, along)
            row += 2
        else:
            slope[row] = 1.0
            row += 1
        first.append(slope)
        second.append(bend)
    return np.reshape(first, (-1, len(moves))).T, np.reshape(second, (-1, len(moves))).T
