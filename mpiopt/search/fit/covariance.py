"""From the last Jacobian to the covariance of the variables, in the unit cube."""

import math

import numpy as np
from scipy.linalg import null_space

from mpiopt.results.uncertainty import FAILED_NEARBY, NOT_A_MINIMUM, TOO_COARSE, Covariance, is_determined
from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.local.step import convex_step
from mpiopt.search.auto.sample import Array, Axes
from mpiopt.search.fit.central import Differences, central_differences, lengthen_weak, principal
from mpiopt.search.fit.differences import Noise, norm
from mpiopt.search.fit.jacobian import Jacobian
from mpiopt.search.fit.request import Request, Routine
from mpiopt.search.fit.tuning import ERRORS
from mpiopt.search.fit.walls import walls


def measure_covariance(
    grid: Grid, noise: Noise, centre: Request, jacobian: Jacobian, sigma_known: bool, equalities: int = 0
) -> Routine[Covariance]:
    """Measure the covariance at a minimum. The Jacobian gets the better columns that this brings.

    The last `equalities` of the constraints are equalities, and the errors lie along them.
    """
    found = yield from central_differences(grid, noise, centre, jacobian.slopes)
    x, count = centre.x, centre.count
    scatter = centre.cost / max(count - len(grid.ordered), 1)
    # Costs this close cannot be told apart, by the data, for noise, or for the rounding of the variables.
    slack = ERRORS.short_of_minimum * scatter + 8 * noise.hidden_gain(centre) + (10 * found.noise) ** 2
    slack += norm(jacobian.slopes * np.maximum(grid.spacing_at(x) * (grid.levels == 0), 1e-9)) ** 2
    nothing = np.zeros((len(x), 0))
    unknown = Covariance(x, centre.cost, slack, found.steps, nothing, nothing, count, FAILED_NEARBY)
    if found.unmeasured:
        return unknown
    # An effect that was there a moment ago and now is exactly nil has been lost in rounding.
    expected = jacobian.slopes * found.steps * np.diag(found.moves).astype(bool)
    if (expected[~found.changes[:count].any(axis=0)] > ERRORS.resolved * found.noise).any():
        return unknown._replace(reason=TOO_COARSE)
    clearest = float(np.linalg.norm(found.changes[:count], axis=0).max())
    jacobian.replace(found.moves, found.changes)
    variance = 1.0 if sigma_known else scatter
    yield from lengthen_weak(grid, centre, found, variance)
    fine = np.setdiff1d(grid.ordered, grid.discrete)
    gain, held = (
        _limits(grid, centre, found, fine, variance, equalities) if len(fine) else (0.0, np.zeros((0, 0)))
    )
    if gain > slack:
        return unknown._replace(reason=NOT_A_MINIMUM)
    loose = _loose_levels(found, fine, count, variance)
    columns = np.concatenate([fine, loose]).astype(np.intp)
    free = np.eye(len(columns))
    if len(held):
        free = null_space(np.pad(held, ((0, 0), (0, len(loose)))), rcond=1e-12)
    if not free.size:
        return unknown._replace(reason="")
    strengths, turn = principal(found.changes[:count, columns] @ free)
    moves, strong = found.moves[:, columns] @ free @ turn, strengths > ERRORS.null
    moves[np.linalg.norm(moves, axis=1) < 1e-9 * np.linalg.norm(found.moves, axis=1)] = 0.0
    # Where even the clearest effect barely stands out from the noise, a missing one proves nothing.
    if 0 < clearest < ERRORS.resolved and not strong.all():
        return unknown._replace(reason=TOO_COARSE)
    spread, dof = moves[:, strong] / strengths[strong], count - int(strong.sum())
    return unknown._replace(spread=spread, null=moves[:, ~strong], dof=dof, reason="")


def _limits(
    grid: Grid, centre: Request, found: Differences, columns: Axes, variance: float, equalities: int
) -> tuple[float, Array]:
    """Solve the linear fit within the bounds and constraints.

    Returns its gain, and the rows of those limits that the fit presses against. They are held, since other
    data of the same kind would end on them too. A limit that is merely touched narrows no error.
    """
    count, moves, changes = centre.count, found.moves[:, columns], found.changes[:, columns]
    changes, normals = np.split(changes, [len(changes) - equalities])
    normals = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300)
    along = null_space(normals, rcond=1e-6) if equalities else np.eye(len(columns))
    normals = null_space(along.T).T if equalities and along.size else normals  # without those that repeat
    if not along.size:
        return 0.0, normals
    moves, changes = moves @ along, changes @ along
    strengths, turn = principal(changes[:count])
    strong = strengths > ERRORS.null
    gradient = turn @ np.where(strong, centre.values[:count] @ changes[:count] @ turn, 0.0)
    root = turn / np.maximum(strengths, 1.0)
    sides, gaps = walls(grid, centre.x)
    rows, room = (
        np.vstack([changes[count:], sides @ moves]),
        np.concatenate([-centre.constraints[: len(changes) - count], gaps]),
    )
    sizes = np.linalg.norm(rows, axis=1)
    rows, room = rows[sizes > 0] / sizes[sizes > 0, None], room[sizes > 0] / sizes[sizes > 0]
    solved = convex_step(gradient, root, rows, np.maximum(room, 0.0))
    if solved is None:
        return 0.0, normals
    step, multipliers = solved
    gain = -2 * gradient @ step - norm(np.maximum(strengths, 1.0) * (step @ turn)) ** 2
    scatter, spreads = math.sqrt(variance), np.linalg.norm(rows @ root, axis=1)
    pressed = multipliers * spreads > ERRORS.pressed * scatter
    # Chance alone presses what the data leave open: along a null direction, or by more than the whole box.
    determined = is_determined(rows @ root[:, strong], rows @ turn[:, ~strong])
    across_box = np.linalg.norm(rows @ np.linalg.pinv(moves), axis=1)
    held = rows[pressed & determined & (scatter * spreads < across_box)]
    return float(gain), np.vstack([held @ along.T, normals])


def _loose_levels(found: Differences, fine: Axes, count: int, variance: float) -> list[int]:
    """Return the discrete axes for which a neighbouring level fits nearly as well, once the rest adapts.

    The others are held at their level.
    """
    span = found.changes[:count, fine]
    if found.levels and len(fine):
        strengths, turn = principal(span)
        strong = strengths > ERRORS.null
        span = span @ turn[:, strong] / strengths[strong]
    return [
        axis
        for axis, changes in found.levels.items()
        if any(norm(it - span @ (it @ span)) ** 2 < 4 * variance + (3 * found.noise) ** 2 for it in changes)
    ]
