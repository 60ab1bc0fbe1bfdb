"""The 20 univariate problems of Hansen, Jaumard and Lu (1992), as minimisations."""

from collections.abc import Callable
from math import cos, exp, log, pi, sin
from typing import NamedTuple

from mpiopt.problems.solved import SolvedProblem, Vector, check_whole


class Univariate(SolvedProblem):
    """One of the 20 problems of Hansen, Jaumard and Lu (1992). A point is a sequence of one number.

    Parameters
    ----------
    number
        Which problem, from 1 to 20.

    Examples
    --------
    >>> function = Univariate(17)
    >>> function.minimizers, function([3.0]), function.gradient([3.0])
    (((-3.0,), (3.0,)), 7.0, [0.0])
    """

    def __init__(self, number: int = 1) -> None:
        check_whole("the number of a univariate problem", number, 1, len(_TABLE))
        # Only the number is kept, as the table's lambdas cannot be pickled for a worker process.
        self._number = number
        self.name = f"Univariate({number})"
        self.bounds = (_TABLE[number].interval,)
        self.minimizers = tuple((x,) for x in _TABLE[number].minimizers)
        self.minimum = min(map(self, self.minimizers))

    def __call__(self, x: Vector) -> float:
        """Return the value at a point."""
        (coordinate,) = x
        return _TABLE[self._number].value(float(coordinate))

    def gradient(self, x: Vector) -> list[float]:
        """Return the derivative at a point, as a list of one."""
        (coordinate,) = x
        return [_TABLE[self._number].derivative(float(coordinate))]


class _Entry(NamedTuple):
    value: Callable[[float], float]
    derivative: Callable[[float], float]
    interval: tuple[float, float]
    minimizers: tuple[float, ...]


_TABLE = {
    1: _Entry(
        lambda x: x**6 / 6 - 52 / 25 * x**5 + 39 / 80 * x**4 + 71 / 10 * x**3 - 79 / 20 * x**2 - x + 1 / 10,
        lambda x: x**5 - 52 / 5 * x**4 + 39 / 20 * x**3 + 213 / 10 * x**2 - 79 / 10 * x - 1,
        (-1.5, 11.0),
        (10.0,),
    ),
    2: _Entry(
        lambda x: sin(x) + sin(10 * x / 3),
        lambda x: cos(x) + 10 / 3 * cos(10 * x / 3),
        (2.7, 7.5),
        (5.1457352903,),
    ),
    3: _Entry(
        lambda x: -sum(k * sin((k + 1) * x + k) for k in range(1, 6)),
        lambda x: -sum(k * (k + 1) * cos((k + 1) * x + k) for k in range(1, 6)),
        (-10.0, 10.0),
        (-6.7745761434, -0.4913908363, 5.7917944709),
    ),
    4: _Entry(
        lambda x: -(16 * x**2 - 24 * x + 5) * exp(-x),
        lambda x: (16 * x**2 - 56 * x + 29) * exp(-x),
        (1.9, 3.9),
        (2.8680339887,),
    ),
    5: _Entry(
        lambda x: (3 * x - 1.4) * sin(18 * x),
        lambda x: 3 * sin(18 * x) + 18 * (3 * x - 1.4) * cos(18 * x),
        (0.0, 1.2),
        (0.9660858038,),
    ),
    6: _Entry(
        lambda x: -(x + sin(x)) * exp(-(x**2)),
        lambda x: (2 * x * (x + sin(x)) - 1 - cos(x)) * exp(-(x**2)),
        (-10.0, 10.0),
        (0.67957866,),
    ),
    7: _Entry(
        lambda x: sin(x) + sin(10 * x / 3) + log(x) - 0.84 * x + 3,
        lambda x: cos(x) + 10 / 3 * cos(10 * x / 3) + 1 / x - 0.84,
        (2.7, 7.5),
        (5.1997783711,),
    ),
    8: _Entry(
        lambda x: -sum(k * cos((k + 1) * x + k) for k in range(1, 6)),
        lambda x: sum(k * (k + 1) * sin((k + 1) * x + k) for k in range(1, 6)),
        (-10.0, 10.0),
        (-7.0835064077, -0.8003211005, 5.4828642067),
    ),
    9: _Entry(
        lambda x: sin(x) + sin(2 * x / 3),
        lambda x: cos(x) + 2 / 3 * cos(2 * x / 3),
        (3.1, 20.4),
        (17.0391989476,),
    ),
    10: _Entry(lambda x: -x * sin(x), lambda x: -sin(x) - x * cos(x), (0.0, 10.0), (7.9786657124,)),
    11: _Entry(
        lambda x: 2 * cos(x) + cos(2 * x),
        lambda x: -2 * sin(x) - 2 * sin(2 * x),
        (-1.57, 6.28),
        (2.0943951024, 4.1887902048),
    ),
    12: _Entry(
        lambda x: sin(x) ** 3 + cos(x) ** 3,
        lambda x: 3 * sin(x) * cos(x) * (sin(x) - cos(x)),
        (0.0, 6.28),
        (3.1415926536, 4.7123889804),
    ),
    13: _Entry(
        lambda x: -(x ** (2 / 3)) - (1 - x**2) ** (1 / 3),
        lambda x: -2 / 3 * x ** (-1 / 3) + 2 / 3 * x * (1 - x**2) ** (-2 / 3),
        (0.001, 0.99),
        (0.7071067812,),
    ),
    14: _Entry(
        lambda x: -exp(-x) * sin(2 * pi * x),
        lambda x: exp(-x) * (sin(2 * pi * x) - 2 * pi * cos(2 * pi * x)),
        (0.0, 4.0),
        (0.2248803859,),
    ),
    15: _Entry(
        lambda x: (x**2 - 5 * x + 6) / (x**2 + 1),
        lambda x: (5 * x**2 - 10 * x - 5) / (x**2 + 1) ** 2,
        (-5.0, 5.0),
        (2.4142135624,),
    ),
    16: _Entry(
        lambda x: 2 * (x - 3) ** 2 + exp(x**2 / 2),
        lambda x: 4 * (x - 3) + x * exp(x**2 / 2),
        (-3.0, 3.0),
        (1.5907170958,),
    ),
    17: _Entry(
        lambda x: x**6 - 15 * x**4 + 27 * x**2 + 250,
        lambda x: 6 * x**5 - 60 * x**3 + 54 * x,
        (-4.0, 4.0),
        (-3.0, 3.0),
    ),
    18: _Entry(
        lambda x: (x - 2) ** 2 if x <= 3 else 2 * log(x - 2) + 1,
        lambda x: 2 * (x - 2) if x <= 3 else 2 / (x - 2),
        (0.0, 6.0),
        (2.0,),
    ),
    19: _Entry(lambda x: -x + sin(3 * x) - 1, lambda x: -1 + 3 * cos(3 * x), (0.0, 6.5), (5.8728655014,)),
    20: _Entry(
        lambda x: -(x - sin(x)) * exp(-(x**2)),
        lambda x: (2 * x * (x - sin(x)) - 1 + cos(x)) * exp(-(x**2)),
        (-10.0, 10.0),
        (1.1951366418,),
    ),
}
