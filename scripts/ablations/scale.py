"""The parts that find the variables' sizes, for `compare.py --without` on the suites scale-*."""

from functools import partial
from unittest import mock

from ablations.switches import Switch
from mpiopt.solver.scale import found, survey


def _finds(owner, routine, result=None):
    """Return a switch that has a routine end at once."""

    def nothing(*_):
        yield from ()
        return result

    return Switch(partial(mock.patch.object, owner, routine, nothing))


SWITCHES = {
    "All surveys": _finds(found.FoundScale, "_review"),
    "Sizes near zero": _finds(survey.Survey, "sizes_near_zero", {}),
    "Trying huge variables at 1": Switch(
        partial(mock.patch.object, survey.Survey, "at_one", lambda s, _: s.base.x)
    ),
    "Shrinking to a plateau's edge": _finds(survey.Survey, "edge"),
    "Both sides of a zero value": _finds(survey.Survey, "_scan_both_sides"),
}
