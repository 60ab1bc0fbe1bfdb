"""The Jacobian at a minimum: central differences, each with an estimate of its own error."""

import math
from dataclasses import dataclass, field

import numpy as np

from mpiopt.results.linearisation import parabola_weights
from mpiopt.results.vectors import blocks, compact
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.request import Request
from mpiopt.search.core.routine import Routine
from mpiopt.search.core.sample import Array
from mpiopt.search.core.walls import reach, room_along_axes
from mpiopt.search.gauss_newton.differences import Noise, norm

STAGE = "error probe"
SHORTEST = 1e-4
"""The least step of a central difference, in bend lengths."""
ATTEMPTS = 4
"""The tries for one axis, with ever shorter steps, where evaluations fail or the model bends."""
RESOLVED = 25.0
"""A direction whose effect has a lower ratio of signal to noise is measured again, over longer distances."""
STRETCHES, FARTHEST = (5.0, 25.0, 125.0), 0.3
"""Those distances in steps, and their limit in the unit cube."""
MOST_LENGTHENED = 20
"""The most such directions. A model with hundreds of variables may have hundreds."""


@dataclass
class Differences:
    """For each axis that was measured, a move from the centre and what it changes, to first order.

    Attributes
    ----------
    moves, changes
        A column for each axis, which is zero for the others. Each pair is scaled so that the change in the
        residuals has an error of length 1. The columns of the axes in `inner` may be mixed.
    steps
        The length of each axis's own difference.
    inner
        The continuous axes that have room on both sides.
    levels
        For each discrete axis, the changes in the residuals at the levels next to the centre's.
    noise
        The length of the noise in the residuals.
    unmeasured
        The continuous axes for which no smooth difference was found.
    peaked
        The axes along which the model went the same way on both sides. Steps so short that this sinks into
        the noise would make a kink look like no effect.
    points
        The points of each axis's own difference.
    """

    moves: Array
    changes: Array
    steps: Array
    inner: list[int]
    levels: dict[int, list[Array]]
    noise: float
    unmeasured: list[int]
    peaked: set[int] = field(default_factory=set)
    points: list[list[float]] = field(default_factory=list)


def central_differences(grid: Grid, noise: Noise, centre: Request, slopes: Array) -> Routine[Differences]:
    """Fit a parabola through the centre and two points on each axis, all in one round if nothing fails."""
    most = yield from noise.measure(centre, slopes)
    n, bends = grid.dimension, noise.bends(centre, slopes)
    level = max(noise.at(centre.cost), 1e-15 * max(math.sqrt(centre.cost), norm(slopes * bends)), 1e-100)
    shares = np.clip(np.cbrt(3 * level / np.maximum(slopes * bends, 1e-100)), SHORTEST, 1.0)
    least = grid.spacing_at(centre.x)
    steps = np.where(grid.levels > 0, least, np.maximum(bends * shares, least))
    found = Differences(np.zeros((n, n)), np.zeros((len(centre.values), n)), steps, [], {}, level, [])
    up, down = (room / steps for room in room_along_axes(grid, centre.x))
    sizes = noise.sizes(centre.x)
    sides = {axis: _open_sides(up[axis], down[axis]) for axis in grid.ordered.tolist()}
    for attempt in range(ATTEMPTS):
        pairs = {
            axis: [Request(grid.moved(centre.x, axis, steps[axis] * k), STAGE) for k in multiples]
            for axis, multiples in sides.items()
        }
        yield [point for pair in pairs.values() for point in pair]
        for axis, pair in pairs.items():
            good = [point for point in pair if point.usable and point.x[axis] != centre.x[axis]]
            if grid.levels[axis]:
                found.levels[axis] = [(point.values - centre.values)[: centre.count] for point in good]
            if good and _enter(found, centre, axis, good, most):
                found.inner += [axis] if sides[axis] == (1, -1) and not grid.levels[axis] else []
                found.points += [point.x.tolist() for point in good]
                del sides[axis]
            elif grid.levels[axis]:
                del sides[axis]
            elif len(good) == 1 and sides[axis] == (1, -1) and attempt % 2 == 0:
                side = 1 if good[0] is pair[0] else -1
                sides[axis] = side, 2 * side
            else:
                shorter = steps[axis] * (0.2 if len(good) == 2 else 0.6)
                if attempt and sizes[axis] > 1e-12:  # The range may be far wider than the variable.
                    shorter = min(shorter, sizes[axis] / 20)
                steps[axis] = max(shorter, least[axis])
    found.unmeasured = list(sides)
    return found


def lengthen_weak(grid: Grid, centre: Request, found: Differences, variance: float) -> Routine[None]:
    """Measure the combinations of axes that have little effect again, over longer distances.

    Their effect is a small difference between large ones, which the axes' own errors would swamp.
    """
    inner, count = found.inner, centre.count
    for stretch in STRETCHES if inner else ():
        ratios, turn = principal(compact(found.changes[:count])[:, inner])
        for matrix in (found.moves, found.changes):
            for rows in blocks(*matrix.shape):
                matrix[rows, inner] = matrix[rows, inner] @ turn
        lines: dict[int, list[Request]] = {}
        # Beyond the number of residuals, a direction has no effect for certain.
        for column, ratio in zip(inner[:count], ratios.tolist(), strict=False):
            move = found.moves[:, column]
            # Where the error exceeds the box even at the most that the effect can be, that is settled.
            is_hopeless = math.sqrt(variance) * norm(move) > 30 * (ratio + 2)
            if ratio > RESOLVED or is_hopeless or len(lines) == MOST_LENGTHENED:
                continue
            sizes = np.maximum(np.abs(move[inner]), 1e-200)
            wanted = stretch * float((found.steps[inner] / sizes).min())
            length = min(wanted, FARTHEST / sizes.max(), *reach(grid, centre.x, np.c_[move, -move]))
            if length > 0.3 * wanted:
                lines[column] = [_along(grid, centre.x, move * length * k) for k in (1, -1, 0.5, -0.5)]
        if not lines:
            return
        yield [point for line in lines.values() for point in line]
        slopes = found.changes @ np.linalg.pinv(found.moves)
        for column, line in lines.items():
            if all(point.usable for point in line):
                _replace(found, column, line, count, slopes)


def principal(changes: Array) -> tuple[Array, Array]:
    """Return each principal direction's ratio of signal to noise, and those directions as columns."""
    count, n = changes.shape
    _, singular, right = np.linalg.svd(np.linalg.qr(changes, mode="r") if count > n else changes)
    return np.pad(singular, (0, n - len(singular))), right.T


def _along(grid: Grid, x: Array, move: Array) -> Request:
    return Request(grid.snap(x + move), STAGE)


def _open_sides(up: float, down: float) -> tuple[int, int]:
    """Choose two multiples of a step, given how many fit on each side."""
    if min(up, down) > 0.999:
        return 1, -1
    return (1, 2) if up >= down else (-1, -2)


def _enter(found: Differences, centre: Request, axis: int, points: list[Request], most: float) -> bool:
    """Set an axis's column from its points, unless they are too few or the model bends between them."""
    count, step = centre.count, found.steps[axis]
    a, b = ((point.x[axis] - centre.x[axis]) / step for point in (points[0], points[-1]))
    if a == b and axis not in found.levels:
        return False
    first, second = (np.array([1 / a, 0.0]), np.zeros(2)) if a == b else parabola_weights(a, b)
    changes = np.array([point.values - centre.values for point in (points[0], points[-1])])
    slope, bend = norm(first @ changes[:, :count]), norm(second @ changes[:, :count])
    noise = max(found.noise, min(bend / math.sqrt(6), most))
    error = noise * math.sqrt(first @ first + first.sum() ** 2)
    if axis in found.levels:
        # What bends here is the model, over a whole level.
        error = min(error, max(found.noise, 0.01 * slope))
    elif bend > max(0.5 * slope, 0.0 if axis in found.peaked else 20 * found.noise):
        found.peaked |= {axis} if bend > 4 * slope else set()
        return False
    else:
        error += bend * min(1.0, bend / max(slope, 1e-200)) / 3  # The third difference, by extrapolation.
    found.moves[:, axis] = first @ np.array([points[0].x - centre.x, points[-1].x - centre.x]) / error
    found.changes[:, axis] = first @ changes / error
    return True


def _replace(found: Differences, column: int, line: list[Request], count: int, slopes: Array) -> None:
    """Take a longer difference in place of a column, if it is the more accurate."""
    change, move = (line[0].values - line[1].values) / 2, (line[0].x - line[1].x) / 2
    # Half the distance should give the same slope. Rounded coordinates make the two moves differ a little.
    skew = line[2].x - line[3].x - move
    mismatch = line[2].values - line[3].values - change - slopes @ skew
    error = max(found.noise, norm(mismatch[:count]) / 1.5)
    if norm(move) / error > norm(found.moves[:, column]):
        found.moves[:, column], found.changes[:, column] = move / error, change / error
