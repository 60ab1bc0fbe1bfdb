"""The GKLS generator of Gaviano, Kvasov, Lera and Sergeyev (2003)."""

import math
from math import dist
from operator import mul

from mpiopt.problems import lagged_fibonacci
from mpiopt.problems.solved import SolvedProblem, Vector, check_whole, plain
from mpiopt.system.errors import InputError

# The original's short value of pi is part of what defines the numbered functions.
PI = 3.14159265
PRECISION = 1e-10

Centre = tuple[float, ...]


class GKLS(SolvedProblem):
    """A paraboloid on [-1, 1]^N with smooth dents, the deepest of which reaches -1.

    Parameters
    ----------
    dimension
        The number of variables, from 2 to 100.
    distance
        From the paraboloid's vertex to the global minimizer, between 0 and 1. Further is harder.
    radius
        Of the global minimizer's dent, at most half of `distance`. Smaller is harder.
    number
        Which function of the class. The published classes are numbers 1 to 100.
    minima
        The number of local minima, the vertex included, from 2 to 500.

    Examples
    --------
    >>> function = GKLS(2, distance=0.9, radius=0.2, number=1)
    >>> round(function([0.0, 0.0]), 6), function(function.minimizers[0])
    (0.938293, -1.0)
    """

    def __init__(
        self, dimension: int, distance: float, radius: float, number: int = 1, *, minima: int = 10
    ) -> None:
        check_whole("the dimension of a GKLS function", dimension, 2, 100)
        check_whole("the number of a GKLS function", number, 1, 100_000)
        check_whole("the number of minima of a GKLS function", minima, 2, 500)
        if not (PRECISION < distance < 1 and PRECISION < radius < distance / 2 + PRECISION):
            raise InputError(
                "a GKLS function needs 0 < distance < 1 and 0 < radius <= distance / 2, "
                f"not distance {distance} and radius {radius}."
            )
        blocks = lagged_fibonacci.blocks(number - 1 + 100 * (minima - 1) + 10**6 * dimension)
        vertex = _uniform_point(next(blocks), dimension)
        block = next(blocks)
        centres = [vertex, _global_minimizer(vertex, distance, block)]
        while len(centres) < minima:
            block = next(blocks)
            centre = _uniform_point(block, dimension)
            if dist(centre, centres[1]) >= 2 * radius - PRECISION:
                centres.append(centre)

        self.name = f"GKLS({dimension}, {distance}, {radius}, {number}, minima={minima})"
        self.bounds = ((-1.0, 1.0),) * dimension
        self.minimizers = (centres[1],)
        self.minimum = -1.0
        self._vertex = vertex
        radii = _radii(centres, radius)
        self._balls = list(zip(centres[1:], radii[1:], strict=True))
        values = [self.minimum] + [
            _local_minimum(dist(centre, vertex), reach, weight)
            for (centre, reach), weight in zip(self._balls[1:], block[dimension:], strict=False)
        ]
        self._dents = {
            centre: (value, dist(centre, vertex) ** 2 - value, _difference(vertex, centre))
            for centre, value in zip(centres[1:], values, strict=True)
        }

    def __call__(self, x: Vector) -> float:
        """Return the value by Lera and Sergeyev (2010), (4.1) and (4.2)."""
        point = plain(x)
        for centre, radius in self._balls:
            if (length := dist(point, centre)) <= radius:
                value, depth, to_vertex = self._dents[centre]
                along = sum(map(mul, _difference(point, centre), to_vertex))
                t = length / radius
                return value + length * length + depth * t * t * (3 - 2 * t) + 2 * along * t * (t - 2)
        return dist(point, self._vertex) ** 2

    def gradient(self, x: Vector) -> list[float]:
        """Return the partial derivatives, which are continuous."""
        point = plain(x)
        for centre, radius in self._balls:
            if 0 < (length := dist(point, centre)) <= radius:
                _, depth, to_vertex = self._dents[centre]
                offset = _difference(point, centre)
                along = sum(map(mul, offset, to_vertex))
                t = length / radius
                radial = 2 + (1 - t) * (6 * depth / radius - 4 * along / length) / radius
                return [radial * a + 2 * t * (t - 2) * b for a, b in zip(offset, to_vertex, strict=True)]
            if length == 0:
                return [0.0] * len(point)
        return [2 * a for a in _difference(point, self._vertex)]


def _difference(point: Centre, origin: Centre) -> list[float]:
    return [a - b for a, b in zip(point, origin, strict=True)]


def _uniform_point(block: list[float], dimension: int) -> Centre:
    return tuple(2 * u - 1 for u in block[:dimension])


def _global_minimizer(vertex: Centre, distance: float, block: list[float]) -> Centre:
    """Step from the vertex in a random direction, mirrored where it would leave the box."""
    angles = [PI * block[0], *(2 * PI * u for u in block[1 : len(vertex) - 1])]
    steps, rest = [], distance
    for angle in angles:
        steps.append(rest * math.cos(angle))
        rest *= math.sin(angle)
    return tuple(
        start + step if abs(start + step) <= 1 - PRECISION else start - step
        for start, step in zip(vertex, [*steps, rest], strict=True)
    )


def _radii(centres: list[Centre], global_radius: float) -> list[float]:
    """Make the balls as large as they can be without touching."""
    gaps = [
        [dist(a, b) if i != j else math.inf for j, b in enumerate(centres)] for i, a in enumerate(centres)
    ]
    radii = [min(row) / 2 for row in gaps]
    radii[1] = global_radius
    for i in range(2, len(centres)):
        radii[i] = min(radii[i], gaps[i][1] - global_radius - PRECISION)
    for i in (0, *range(2, len(centres))):
        room = min(gap - other for gap, other in zip(gaps[i], radii, strict=True))
        if room > radii[i] + PRECISION:
            radii[i] = room
    return [radius if i == 1 else 0.99 * radius for i, radius in enumerate(radii)]


def _local_minimum(from_vertex: float, radius: float, weight: float) -> float:
    """Put a dent's floor below the lowest point of its rim, and above the global minimum."""
    rim = (radius - from_vertex) ** 2
    return rim - min((1 + weight) * radius, weight * (rim + 1))
