"""Ways to run the search for fits without one of its parts."""

from functools import partial
from unittest import mock

from ablations.switches import Switch, replaced, tuned
from mpiopt.search.gauss_newton import answer, starts
from mpiopt.search.gauss_newton.descent import GaussNewtonDescent
from mpiopt.search.gauss_newton.search import FitSearch
from mpiopt.search.gauss_newton.second_order import SecondOrder
from mpiopt.search.gauss_newton.tuning import DESCENT, DIFFERENCE, START

PAGE = "evidence/fits.md"
WORKERS, PRINTED = "random-fits@23", "printed-fits"
SUITES = ("nist-fits", "random-fits", "network-fits", PRINTED, WORKERS, "field-fits")
SERIAL = ("nist-fits", "random-fits", "network-fits")


def _no_edges(*_):
    yield []
    return []


SWITCHES = {
    "Broyden's updates": tuned(DESCENT, *SERIAL, updates_per_probe=0),
    "Second tries with an updated Jacobian": tuned(DESCENT, *SERIAL, misses_per_variable=0),
    "Corrections for curvature": tuned(DESCENT, *SERIAL, corrections=0),
    "The residuals' own curvature": replaced(SecondOrder, "learn", *SERIAL),
    "The limit along one axis": tuned(DESCENT, *SERIAL, longest_along_axis=1.0),
    "Stopping short of bounds": tuned(DESCENT, *SERIAL, to_bound=1.0),
    "Measuring the noise early": tuned(DIFFERENCE, *SERIAL, PRINTED, measure_below=-1.0),
    "Starts around the middle": tuned(START, *SERIAL, sources=("global", "redraw")),
    "Starts by redrawing": tuned(START, *SERIAL, sources=("central", "global")),
    "Choosing starts by promise": Switch(
        partial(mock.patch.object, starts, "promise", lambda trial, _: -trial.cost), SERIAL
    ),
    "Starts at a plateau's edges": Switch(
        partial(mock.patch.object, answer, "plateau_edges", _no_edges), SERIAL
    ),
    "The search for plain values": replaced(FitSearch, "_ask_scalar", *SERIAL, PRINTED),
    "Work for free workers": replaced(GaussNewtonDescent, "speculate", WORKERS),
    "Steps of other lengths": tuned(DESCENT, WORKERS, other_lengths=()),
    "Measuring only the stalest columns": tuned(DESCENT, "field-fits", fewest_renewed=10**6),
}
