"""Ways to run `auto` for a plain objective without one of its parts."""

import math
from functools import partial
from unittest import mock

from ablations.switches import Switch, replaced, tuned
from mpiopt.search.auto.coordinate_moves import CoordinateMoves
from mpiopt.search.auto.descents import QuadraticDescents
from mpiopt.search.auto.feasibility import FeasibilityDescent
from mpiopt.search.auto.opening import Opening
from mpiopt.search.auto.ravine import Ravine
from mpiopt.search.auto.restarts import Restarts
from mpiopt.search.auto.search import AutoSearch
from mpiopt.search.auto.tuning import GLOBAL, SCHEDULE, STARTS
from mpiopt.search.quadratic.descent import QuadraticDescent
from mpiopt.search.quadratic.model import Model
from mpiopt.search.quadratic.region import Region
from mpiopt.search.quadratic.roughness import RoughnessTest
from mpiopt.search.quadratic.tuning import DESCENT, REGION, SPECULATION

PAGE, WORKERS = "evidence/auto.md", "valleys@23"

SWITCHES = {
    "Stage: opening": replaced(Opening, "propose", "small"),
    "Stage: leader": replaced(AutoSearch, "_polish", "valleys"),
    "Stage: scouts": replaced(AutoSearch, "_scout", "minima"),
    "Stage: evolution": replaced(Restarts, "offer", "rugged"),
    "Stage: lesser minima": replaced(QuadraticDescents, "finish_paused", "minima"),
    "Stage: coordinate moves": replaced(CoordinateMoves, "offer", "integers"),
    "Stage: feasibility": replaced(FeasibilityDescent, "offer", "conflict"),
    "The leader's head start": tuned(SCHEDULE, "small", banked_trials_per_variable=0),
    "Extra points for free workers": replaced(QuadraticDescent, "speculate", WORKERS),
    "A new step before the last is back": tuned(SPECULATION, WORKERS, refit_results_per_variable=math.inf),
    "Reshaping the trust region": replaced(Region, "reshape", "valleys"),
    "No shrinking after a great step": tuned(DESCENT, "integers", great_ratio=math.inf),
    "Jumps along a valley": replaced(Ravine, "_jump", "nist"),
    "Aiming inside constraints": replaced(Region, "check", "fragile"),
    "Keeping off a wall that fails": tuned(REGION, "logarithms", wall_fraction=1.0),
    "Making up for rounding": replaced(Region, "coarse_axes", "integers", result=()),
    "Beginning with a known Hessian": replaced(Model, "assume", "integers"),
    "The emptiest of four global draws": tuned(GLOBAL, "gkls-long", draws=1),
    "Valley test": tuned(STARTS, "gkls", valley_test_reaches=0),
    "Roughness test": Switch(partial(mock.patch.object, RoughnessTest, "rough", False), ("rugged",)),
}
