"""From the last Jacobian to the covariance of the variables, in the unit cube."""

import math

import numpy as np
from scipy.linalg import null_space

from mpiopt.analysis.central import RESOLVED, Differences, central_differences, lengthen_weak, principal
from mpiopt.results.uncertainty import (
    BEYOND_BOX,
    FAILED_NEARBY,
    NOT_A_MINIMUM,
    SLACK_IN_VARIANCES,
    TOO_COARSE,
    Covariance,
    is_determined,
)
from mpiopt.results.vectors import compact
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.request import Request
from mpiopt.search.core.routine import Routine
from mpiopt.search.core.sample import Array, Axes
from mpiopt.search.core.subproblem import convex_step
from mpiopt.search.core.walls import walls
from mpiopt.search.gauss_newton.differences import Noise, norm
from mpiopt.search.gauss_newton.jacobian import Jacobian

NULL = 2.5
"""A direction whose ratio of signal to noise stays below this has no effect that can be told from none."""
PRESSED = 1.0
"""A bound or constraint is held if the fit would go this many standard errors beyond it."""


def measure_covariance(
    grid: Grid, noise: Noise, centre: Request, jacobian: Jacobian, sigma_known: bool
) -> Routine[Covariance]:
    """Measure the covariance at a minimum. The Jacobian gets the better columns that this brings."""
    found = yield from central_differences(grid, noise, centre, jacobian.slopes)
    x, count = centre.x, centre.count
    scatter = centre.cost / max(count - len(grid.ordered), 1)
    # Costs this close cannot be told apart, by the data, for noise, or for the rounding of the variables.
    slack = SLACK_IN_VARIANCES * max(scatter, noise.least_variance(x, jacobian.slopes))
    slack += 8 * noise.hidden_gain(centre) + (10 * found.noise) ** 2
    slack += norm(jacobian.slopes * np.maximum(grid.spacing_at(x) * (grid.levels == 0), 1e-15)) ** 2
    nothing = np.zeros((len(x), 0))
    unknown = Covariance(x, centre.cost, slack, found.steps, nothing, nothing, count, FAILED_NEARBY)
    if found.unmeasured:
        return unknown
    # An effect that was there a moment ago and now is exactly nil has been lost in rounding.
    expected = jacobian.slopes * found.steps * np.diag(found.moves).astype(bool)
    if (expected[~found.changes[:count].any(axis=0)] > RESOLVED * found.noise).any():
        return unknown._replace(reason=TOO_COARSE)
    effects = np.linalg.norm(compact(found.changes[:count]), axis=0)
    jacobian.replace(found.moves, found.changes)
    unknown = unknown._replace(jacobian=jacobian.matrix[:count], points=found.points)
    variance = 1.0 if sigma_known else scatter
    is_idle = (effects <= NULL) | (BEYOND_BOX * jacobian.slopes < math.sqrt(variance))
    yield from lengthen_weak(grid, centre, found, variance)
    return _solved(grid, centre, found, unknown._replace(idle=is_idle), variance, float(effects.max()))


def covariance_from(
    grid: Grid, centre: Request, moves: Array, changes: Array, sigma_known: bool
) -> Covariance:
    """Return the covariance of a noisy fit, given differences that span the continuous axes.

    Each is scaled so that the change in the residuals has an error of length 1.
    """
    n, count, columns = grid.dimension, centre.count, np.eye(grid.dimension)[grid.continuous]
    scatter = max(centre.cost / max(count - len(columns), 1), 1e-200)
    variance, steps = 1.0 if sigma_known else scatter, np.zeros(n)
    found = Differences(moves @ columns, changes @ columns, steps, [], {}, 0.0, [])
    by_axis = np.linalg.pinv(moves)
    jacobian, nothing = changes[:count] @ by_axis, np.zeros((n, 0))
    is_idle = np.linalg.norm(jacobian, axis=0) <= NULL * np.linalg.norm(by_axis, axis=0)
    slack = SLACK_IN_VARIANCES * max(scatter, variance)
    unknown = Covariance(
        centre.x, centre.cost, slack, steps, nothing, nothing, count, "", jacobian, (), is_idle
    )
    clearest = float(np.linalg.norm(changes[:count], axis=0).max())
    return _solved(grid, centre, found, unknown, variance, clearest, most_gain=math.inf)


def _solved(
    grid: Grid,
    centre: Request,
    found: Differences,
    unknown: Covariance,
    variance: float,
    clearest: float,
    most_gain: float | None = None,
) -> Covariance:
    """Fill in a covariance from the differences, the largest of whose ratios of signal to noise is given."""
    count = centre.count
    fine = np.setdiff1d(grid.ordered, grid.discrete)
    gain, held = _limits(grid, centre, found, fine, variance) if len(fine) else (0.0, np.zeros((0, 0)))
    if gain > (most_gain or unknown.slack):
        return unknown._replace(reason=NOT_A_MINIMUM)
    loose = _loose_levels(found, fine, centre.values[:count], variance)
    columns = np.concatenate([fine, loose]).astype(np.intp)
    free = np.eye(len(columns))
    if len(held):
        free = null_space(np.pad(held, ((0, 0), (0, len(loose)))), rcond=1e-12)
    if not free.size:
        return unknown._replace(reason="")
    ratios, turn = principal(compact(found.changes[:count])[:, columns] @ free)
    moves, resolved = found.moves[:, columns] @ free @ turn, ratios > NULL
    moves[np.linalg.norm(moves, axis=1) < 1e-9 * np.linalg.norm(found.moves, axis=1)] = 0.0
    # Where even the clearest effect barely stands out from the noise, a missing one proves nothing.
    if 0 < clearest < RESOLVED and not resolved.all():
        return unknown._replace(reason=TOO_COARSE)
    factor, dof = moves[:, resolved] / ratios[resolved], count - int(resolved.sum())
    return unknown._replace(factor=factor, null=moves[:, ~resolved], dof=dof, reason="")


def _limits(
    grid: Grid, centre: Request, found: Differences, columns: Axes, variance: float
) -> tuple[float, Array]:
    """Solve the linear fit within the bounds and constraints.

    Returns its gain, and the rows of those limits that the fit presses against. They are held, since other
    data of the same kind would end on them too. A limit that is merely touched narrows no error.
    """
    count, moves, changes = centre.count, found.moves[:, columns], found.changes[centre.count :, columns]
    equalities = len(centre.outcome.equalities)
    changes, normals = np.split(changes, [len(changes) - equalities])
    normals = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300)
    along = null_space(normals, rcond=1e-6) if equalities else np.eye(len(columns))
    normals = null_space(along.T).T if equalities and along.size else normals  # without those that repeat
    if not along.size:
        return 0.0, normals
    moves, changes = moves @ along, changes @ along
    ratios, turn = principal(compact(found.changes[:count])[:, columns] @ along)
    resolved = ratios > NULL
    pull = (centre.values[:count] @ found.changes[:count])[columns] @ along
    gradient = turn @ np.where(resolved, pull @ turn, 0.0)
    root = turn / np.maximum(ratios, 1.0)
    sides, gaps = walls(grid, centre.x)
    rows, room = (
        np.vstack([changes, sides @ moves]),
        np.concatenate([-centre.constraints[: len(changes)], gaps]),
    )
    sizes = np.linalg.norm(rows, axis=1)
    rows, room = rows[sizes > 0] / sizes[sizes > 0, None], room[sizes > 0] / sizes[sizes > 0]
    solved = convex_step(gradient, root, rows, np.maximum(room, 0.0))
    if solved is None:
        return 0.0, normals
    step, multipliers = solved
    gain = -2 * gradient @ step - norm(np.maximum(ratios, 1.0) * (step @ turn)) ** 2
    scatter, errors = math.sqrt(variance), np.linalg.norm(rows @ root, axis=1)
    pressed = multipliers * errors > PRESSED * scatter
    # Ignore a limit that is reached only along a direction that the data do not determine within the box.
    determined = is_determined(rows @ root[:, resolved], rows @ turn[:, ~resolved])
    across_box = np.linalg.norm(rows @ np.linalg.pinv(moves), axis=1)
    held = rows[pressed & determined & (scatter * errors < across_box)]
    return float(gain), np.vstack([held @ along.T, normals])


def _loose_levels(found: Differences, fine: Axes, residuals: Array, variance: float) -> list[int]:
    """Return the discrete axes for which a neighbouring level fits nearly as well, once the rest adapts.

    The others are held at their level.
    """
    if not found.levels:
        return []
    span = found.changes[: len(residuals), fine]
    if len(fine):
        ratios, turn = principal(span)
        resolved = ratios > NULL
        span = span @ turn[:, resolved] / ratios[resolved]
    most = 4 * variance + (3 * found.noise) ** 2

    def rise(change: Array) -> float:
        left = change - span @ (change @ span)
        return float(left @ (left + 2 * residuals))

    return [axis for axis, changes in found.levels.items() if any(rise(change) < most for change in changes)]
