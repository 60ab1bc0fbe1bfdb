"""The named classes of test problems."""

import re
from collections.abc import Callable, Iterable
from functools import partial

from mpiopt.problems.gkls import GKLS
from mpiopt.problems.grishagin import Grishagin
from mpiopt.problems.solved import SolvedProblem
from mpiopt.problems.univariate import Univariate
from mpiopt.system.errors import unknown

_GKLS_CLASSES = {
    "gkls-2-simple": (2, 0.90, 0.20),
    "gkls-2-hard": (2, 0.90, 0.10),
    "gkls-3-simple": (3, 0.66, 0.20),
    "gkls-3-hard": (3, 0.90, 0.20),
    "gkls-4-simple": (4, 0.66, 0.20),
    "gkls-4-hard": (4, 0.90, 0.20),
    "gkls-5-simple": (5, 0.66, 0.30),
    "gkls-5-hard": (5, 0.66, 0.20),
    "gkls-6-simple": (6, 0.66, 0.30),
    "gkls-6-hard": (6, 0.66, 0.20),
    "lera-1": (2, 0.66, 0.33),
    "lera-2": (2, 0.90, 0.20),
    "lera-3": (3, 0.66, 0.33),
    "lera-4": (3, 0.90, 0.20),
    "lera-5": (4, 0.66, 0.33),
    "lera-6": (4, 0.90, 0.20),
}
_CUSTOM_GKLS = re.compile(r"gkls-(\d{1,9})-(\d?\.\d+)-(\d?\.\d+)(?:-(\d{1,9}))?")


def _mixed(gkls_class: str, number: int) -> SolvedProblem:
    return GKLS(*_GKLS_CLASSES[gkls_class], number) if number % 2 else Grishagin(number)


_GENERATORS: dict[str, Callable[[int], SolvedProblem]] = {
    **{name: partial(GKLS, *parameters) for name, parameters in _GKLS_CLASSES.items()},
    "grishagin": Grishagin,
    "mixed-simple": partial(_mixed, "gkls-2-simple"),
    "mixed-hard": partial(_mixed, "gkls-2-hard"),
    "univariate": Univariate,
}


def problem_class(name: str, numbers: Iterable[int] | None = None) -> list[SolvedProblem]:
    """Make the problems of a class.

    Parameters
    ----------
    name
        ``gkls-N-simple`` or ``gkls-N-hard`` for N from 2 to 6; ``lera-1`` to ``lera-6``, Lera and
        Sergeyev's GKLS classes; ``gkls-N-DISTANCE-RADIUS``, with ``-MINIMA`` after it unless there are 10;
        ``grishagin``; ``mixed-simple`` or ``mixed-hard``, whose odd numbers are 2-D GKLS functions and whose
        even numbers are Grishagin's; or ``univariate``.
    numbers
        Which functions, counted from 1. By default the whole class.

    Examples
    --------
    >>> problem_class("gkls-3-0.9-0.12", [7])
    [GKLS(3, 0.9, 0.12, 7, minima=10)]
    >>> len(problem_class("univariate"))
    20
    """
    generator = _generator(name)
    return [generator(number) for number in (class_numbers(name) if numbers is None else numbers)]


def class_numbers(name: str) -> range:
    """Return the numbers of the functions that make up a whole class."""
    return range(1, 21 if name == "univariate" else 101)


def _generator(name: str) -> Callable[[int], SolvedProblem]:
    if name in _GENERATORS:
        return _GENERATORS[name]
    if match := _CUSTOM_GKLS.fullmatch(name):
        dimension, distance, radius, minima = match.groups("10")
        return partial(GKLS, int(dimension), float(distance), float(radius), minima=int(minima))
    raise unknown("class", name, [*_GENERATORS, "gkls-N-DISTANCE-RADIUS[-MINIMA]"])
