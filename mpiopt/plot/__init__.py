"""Figures of a search. Each function takes a result or a journal's path, and returns a Matplotlib figure.

A figure shows itself as the last value of a notebook cell, and ``figure.savefig(path)`` writes it. None of
them needs a screen or touches pyplot's state.

Examples
--------
>>> import mpiopt
>>> result = mpiopt.minimize(lambda x: x @ x, [(-1, 2), (-1, 2)], max_evals=30)
>>> [axes.get_xlabel() for axes in mpiopt.plot.pairs(result).axes][0]
'x[0]'
"""

from mpiopt.system.errors import missing_extra as _missing_extra

try:
    import matplotlib as _matplotlib  # noqa: F401
except ImportError:
    raise _missing_extra("plotting", "matplotlib", "plot") from None

from mpiopt.plot._convergence import convergence
from mpiopt.plot._correlations import correlations
from mpiopt.plot._fit import fit
from mpiopt.plot._front import front
from mpiopt.plot._intervals import intervals
from mpiopt.plot._timeline import timeline
from mpiopt.plot._trials import pairs, profiles

__all__ = ["convergence", "correlations", "fit", "front", "intervals", "pairs", "profiles", "timeline"]
