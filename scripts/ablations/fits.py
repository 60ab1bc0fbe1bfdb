"""Ways to run the search for fits without one of its parts."""

import math
from functools import partial
from unittest import mock

from ablations.switches import Switch, replaced, tuned
from mpiopt.search.gauss_newton import answer, starts
from mpiopt.search.gauss_newton.descent import GaussNewtonDescent
from mpiopt.search.gauss_newton.search import FitSearch
from mpiopt.search.gauss_newton.second_order import SecondOrder
from mpiopt.search.gauss_newton.tuning import DESCENT, DIFFERENCE, SCHEDULE, START

PAGE = "evidence/fits.md"


def _no_edges(*_):
    yield []
    return []


# The parts with no suite pay on harder models. They are for `compare.py --without`.
SWITCHES = {
    "Broyden's updates": tuned(DESCENT, "network-fits", updates_per_probe=0),
    "Second tries with an updated Jacobian": tuned(DESCENT, "network-fits", misses_per_variable=0),
    "Corrections for curvature": tuned(DESCENT, "nist-fits", corrections=0),
    "Measuring the noise early": tuned(DIFFERENCE, "printed-fits", measure_below=-1.0),
    "Measuring only the stalest columns": tuned(DESCENT, "field-fits", fewest_renewed=10**6),
    "Choosing starts by promise": Switch(
        partial(mock.patch.object, starts, "promise", lambda trial, _: -trial.cost), ("random-fits",)
    ),
    "Dropping slow descents": tuned(SCHEDULE, "basin-fits", patience=math.inf),
    "Work for free workers": replaced(GaussNewtonDescent, "speculate", "random-fits@23"),
    "Steps before the Jacobian is back": tuned(DESCENT, "random-fits@4", onward_lengths=()),
    "Steps of other lengths": tuned(DESCENT, other_lengths=()),
    "The residuals' own curvature": replaced(SecondOrder, "learn"),
    "The limit along one axis": tuned(DESCENT, longest_along_axis=1.0),
    "Stopping short of bounds": tuned(DESCENT, to_bound=1.0),
    "Starts around the middle": tuned(START, sources=("global", "redraw")),
    "Starts by redrawing": tuned(START, sources=("central", "global")),
    "Starts at a plateau's edges": Switch(partial(mock.patch.object, answer, "plateau_edges", _no_edges)),
    "The search for plain values": replaced(FitSearch, "_ask_scalar"),
}
