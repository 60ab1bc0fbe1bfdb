"""The trust region subproblem: a quadratic's least value in the unit ball, under linear inequalities."""

import math

import numpy as np
from scipy.optimize import nnls

from mpiopt.search.core.sample import Array

ACTIVE_SET_ROUNDS = 3


def ball_step(g: Array, curvatures: Array, directions: Array) -> tuple[Array, float]:
    """Minimise over the unit ball, given the Hessian's eigenvalues in rising order and its eigenvectors.

    Returns the step and the ball's multiplier, by Newton's method on the secular equation (Moré and
    Sorensen, 1983).
    """
    slopes, values = (g @ directions).tolist(), curvatures.tolist()
    tiny = 1e-14 * max(-values[0], values[-1], max(map(abs, slopes))) + 1e-100
    # No component may exceed 1, which gives a shift below the root. From there Newton's steps only rise.
    shift = max(0.0, max(abs(slope) - value for slope, value in zip(slopes, values, strict=True))) + tiny
    for _ in range(30):
        square = derivative = 0.0
        for slope, value in zip(slopes, values, strict=True):
            part = (slope / (value + shift)) ** 2
            square += part
            derivative += part / (value + shift)
        if square < 1.02:
            break
        shift += (math.sqrt(square) - 1) * square / derivative
    step = [-slope / (value + shift) for slope, value in zip(slopes, values, strict=True)]
    if values[0] < -tiny and square < 0.98:
        step[0] = math.copysign(math.sqrt(1 - square + step[0] ** 2), step[0])
    return directions @ step, shift


def bounded_step(
    g: Array, h: Array, eigen: tuple[Array, Array], rows: Array, limits: Array
) -> tuple[Array, Array] | None:
    """Minimise over the unit ball with rows @ step <= limits, where each row has length 1.

    Returns the step and each row's multiplier, or None if the inequalities cannot be met.
    """
    curvatures, directions = eigen
    step, shift = ball_step(g, curvatures, directions)
    if not len(limits) or (rows @ step <= limits).all():
        return step, np.zeros(len(limits))
    size = max(float(np.abs(curvatures).max()), math.sqrt(g @ g), 1e-100)
    convex = np.maximum(np.abs(curvatures) + shift, 1e-10 * size) / size
    solved = convex_step(g / size, directions / np.sqrt(convex), rows, limits)
    if solved is None:
        return None
    step, multipliers = solved
    step /= max(1.0, math.sqrt(step @ step))

    # The convex problem tells which rows are active. On their face the true problem can be solved.
    active = multipliers > 0
    for _ in range(ACTIVE_SET_ROUNDS):
        goal = _face_step(g, h, rows[active], step) if active.any() else step
        move = goal - step
        rates, room = rows @ move, np.maximum(limits - rows @ step, 0.0)
        (blocking,) = ((rates > room) & ~active).nonzero()
        if len(blocking):
            shares = room[blocking] / rates[blocking]
            move *= shares.min()
            active[blocking[shares.argmin()]] = True
        if move @ (g + h @ (step + 0.5 * move)) >= 0:
            break
        step = step + move
        if not len(blocking):
            break
    return step, multipliers * size


def shortest_step(rows: Array, limits: Array) -> Array | None:
    """Return the point nearest to the origin with rows @ step <= limits, if there is one in the unit ball."""
    solved = quadratic_step(np.zeros(rows.shape[1]), np.eye(rows.shape[1]), rows, limits)
    return solved[0] if solved and (rows @ solved[0] <= limits + 1e-9 * lengths_of(rows)).all() else None


def quadratic_step(g: Array, h: Array, rows: Array, limits: Array) -> tuple[Array, Array] | None:
    """Minimise a quadratic in the unit ball with rows @ step <= limits. Return the rows' multipliers too."""
    lengths = lengths_of(rows)
    near = (limits < lengths) & (lengths > 1e-10)
    solved = bounded_step(
        g, h, np.linalg.eigh(h), rows[near] / lengths[near, None], limits[near] / lengths[near]
    )
    if solved is None:
        return None
    multipliers = np.zeros(len(rows))
    multipliers[near] = solved[1] / lengths[near]
    return solved[0], multipliers


def lengths_of(rows: Array) -> Array:
    """Return the length of each row."""
    lengths: Array = np.sqrt(np.add.reduce(rows * rows, axis=1))
    return lengths


def convex_step(g: Array, root: Array, rows: Array, limits: Array) -> tuple[Array, Array] | None:
    """Solve a quadratic programme whose inverse Hessian is root root', by Lawson and Hanson's LDP."""
    free = -root @ (g @ root)
    scaled = rows @ root
    norms = np.sqrt((scaled * scaled).sum(axis=1))
    excess = (rows @ free - limits) / norms
    unit = float(excess.max())
    if unit <= 0:
        return free, np.zeros(len(limits))
    matrix = np.vstack([-scaled.T / norms, excess / unit])
    target = np.zeros(len(matrix))
    target[-1] = 1.0
    try:
        weights, residual = nnls(matrix, target, maxiter=10 * len(limits) + 30)
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    if residual < 1e-7:
        return None
    multipliers = weights * (unit / residual**2) / norms
    return free - root @ (multipliers @ scaled), multipliers


def _face_step(g: Array, h: Array, rows: Array, start: Array) -> Array:
    """Minimise over the points of the unit ball where the rows have the same values as at the start."""
    _, singular, right = np.linalg.svd(rows)
    face = right[int((singular > 1e-10).sum()) :].T
    foot: Array = start - face @ (start @ face)
    room = 1 - float(foot @ foot)
    if not face.shape[1] or room < 1e-6:
        return start
    face = face * math.sqrt(room)
    step, _ = ball_step((g + h @ foot) @ face, *np.linalg.eigh(face.T @ h @ face))
    goal: Array = foot + face @ step
    return goal
