"""The parts of the search for several objectives."""

from functools import partial
from unittest import mock

from ablations.switches import Switch, replaced
from mpiopt.search.pareto import gaps, search

PAGE = "evidence/pareto.md"


def constant(module, name, value, suite="fronts"):
    return Switch(partial(mock.patch.object, module, name, value), (suite,))


SWITCHES = {
    "Filling gaps": constant(search, "TURNS", 1),
    "Scalar problems": constant(search, "TURNS", 10**9),
    "Scalar problems between the ends": constant(search, "INNER", 0),
    "Models for a gap's step": replaced(gaps.Gaps, "_step", "fronts"),
    "Blind jumps": constant(gaps, "JUMP", 0.0),
    "Refusing lopsided trades": constant(gaps, "TRADE", 0.0, "six-objectives"),
}
