"""The way off a plateau, where a variable has no effect and so no slope to follow."""

import math

import numpy as np

from mpiopt.search.core.grid import Grid
from mpiopt.search.core.request import Request
from mpiopt.search.core.routine import Routine
from mpiopt.search.gauss_newton.descent import GaussNewtonDescent
from mpiopt.search.gauss_newton.differences import norm
from mpiopt.search.gauss_newton.starts import promise
from mpiopt.search.gauss_newton.tuning import START
from mpiopt.search.protocol import Domain

NEAREST, HALVINGS = 1e-10, 6
"""A scan reaches this share of the way from zero, and halves its range so often: to half a decade or less."""


def plateau_edges(grid: Grid, domain: Domain, descent: GaussNewtonDescent) -> Routine[list[Request]]:
    """Return the most promising points at which a variable that has no effect at a descent's end has one.

    A rate or a scale that is decades too large is the usual cause. So each such variable moves alone towards
    zero, or the bound next to it, and bisection finds where half of its effect there has appeared.
    """
    centre, scatter = descent.centre, math.sqrt(descent.variance)
    flat = [axis for axis in grid.fine.tolist() if descent.jacobian.slopes[axis] < scatter]

    def moved(axis: int, share: float) -> Request:
        x, zero = centre.x.copy(), domain.zero(axis)
        x[axis] = zero + share * (x[axis] - zero)
        return Request(grid.snap(x), "plateau")

    def effect(request: Request) -> float:
        return norm((request.values - centre.values)[: centre.count]) if request.usable else math.inf

    edges = {axis: moved(axis, NEAREST) for axis in flat}
    yield list(edges.values())
    halves = {axis: effect(edge) / 2 for axis, edge in edges.items() if effect(edge) > scatter}
    ranges = {axis: [NEAREST, 1.0] for axis in halves}
    for _ in range(HALVINGS):
        shares = {axis: math.sqrt(near * far) for axis, (near, far) in ranges.items()}
        middles = {axis: moved(axis, share) for axis, share in shares.items()}
        yield list(middles.values())
        for axis, middle in middles.items():
            # An effect far beyond the misfit is as good as the whole.
            has_effect = effect(middle) >= min(halves[axis], math.sqrt(centre.cost))
            ranges[axis][not has_effect] = shares[axis]
            edges[axis] = middle if has_effect else edges[axis]
    found = [edges[axis] for axis in halves if edges[axis].usable]
    return [found[i] for i in np.argsort([-promise(edge, centre) for edge in found])[: START.plateau_starts]]
