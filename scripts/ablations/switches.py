"""Ways to run `auto` without one of its stages or rules. The product itself has no such switches."""

import math
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any
from unittest import mock

from mpiopt.search.auto.coordinate_moves import CoordinateMoves
from mpiopt.search.auto.feasibility import FeasibilityDescent
from mpiopt.search.auto.local.descent import Descent
from mpiopt.search.auto.local.region import Region
from mpiopt.search.auto.local.roughness import RoughnessTest
from mpiopt.search.auto.local.tuning import SPECULATION
from mpiopt.search.auto.multistart import Multistart
from mpiopt.search.auto.opening import Opening
from mpiopt.search.auto.restarts import Restarts
from mpiopt.search.auto.search import AutoSearch
from mpiopt.search.auto.tuning import GLOBAL, MULTISTART, STARTS


@dataclass(frozen=True)
class Switch:
    """A context in which a part is off, and the suites to measure that on, if not all."""

    off: Any
    suites: tuple[str, ...] = ()


@contextmanager
def _tuned(tuning, **values):
    before = {name: getattr(tuning, name) for name in values}
    vars(tuning).update(values)
    try:
        yield
    finally:
        vars(tuning).update(before)


def tuned(tuning, *suites, **values):
    """Return a switch that gives some tuning numbers the values at which their rule never acts."""
    return Switch(partial(_tuned, tuning, **values), suites)


def replaced(owner, method, *suites, result=None):
    """Return a switch that has a method do nothing but return a result."""
    return Switch(partial(mock.patch.object, owner, method, lambda *_: result), suites)


@contextmanager
def _no_basin_tests():
    with _tuned(STARTS, valley_test_reaches=0), _tuned(MULTISTART, trail_reaches=1e9):
        yield


def _no_global_share():
    """Return a context in which the global stage is asked last, whatever its clock says."""

    def key(name):
        return lambda stage: (stage.name == "global", getattr(stage, name))

    return mock.patch("mpiopt.search.auto.search.attrgetter", key)


def _no_head_start():
    """Return a context in which the leader's clock starts level with the others."""
    begin = AutoSearch.__init__

    def level(search, *arguments, **settings):
        begin(search, *arguments, **settings)
        for stage in search._stages:
            stage.clock = 0.0

    return mock.patch.object(AutoSearch, "__init__", level)


SWITCHES = {
    "Stage: opening (global trials instead)": replaced(Opening, "propose"),
    "Stage: leader": replaced(Multistart, "polish"),
    "Stage: global (only when no other has a point)": Switch(_no_global_share),
    "Stage: scouts": replaced(Multistart, "scout"),
    "Stage: evolution": replaced(Restarts, "offer"),
    "Stage: lesser minima": replaced(Multistart, "finish_paused", "gkls", "designs", "minima"),
    "Stage: coordinate moves": replaced(CoordinateMoves, "offer", "cec", "designs"),
    "Stage: feasibility": replaced(FeasibilityDescent, "offer", "cec", "conflict"),
    "The leader's head start": Switch(_no_head_start, ("small", "wide", "cec")),
    "Extra points for free workers": replaced(Descent, "speculate", "workers"),
    "A new step before the last is back": tuned(SPECULATION, "workers", refit_results_per_variable=math.inf),
    "Reshaping the trust region": replaced(Region, "reshape", "small", "nist", "cec"),
    "Aiming inside constraints": replaced(Region, "check", "cec", "designs"),
    "The emptiest of four global draws": tuned(GLOBAL, "gkls", draws=1),
    "Valley test and trails": Switch(_no_basin_tests, ("gkls", "minima")),
    "Roughness test": Switch(partial(mock.patch.object, RoughnessTest, "rough", False), ("long", "awkward")),
}
