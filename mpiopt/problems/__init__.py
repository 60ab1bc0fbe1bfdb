"""Test problems with known minima, numbered as in the literature.

Each is a callable with `bounds`, `minimizers`, `minimum` and a `gradient` method.

Examples
--------
>>> from mpiopt.problems import problem_class
>>> first = problem_class("gkls-2-simple")[0]
>>> [round(x, 10) for x in first.minimizers[0]], first.minimum
([0.0839591967, 0.9027260272], -1.0)
"""

from mpiopt.problems.classes import problem_class
from mpiopt.problems.gkls import GKLS
from mpiopt.problems.grishagin import Grishagin
from mpiopt.problems.univariate import Univariate

__all__ = ["GKLS", "Grishagin", "Univariate", "problem_class"]
