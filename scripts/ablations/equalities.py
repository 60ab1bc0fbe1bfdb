"""Ways to run `auto` without one of the parts that follow nonlinear equalities."""

from ablations.switches import replaced, tuned
from mpiopt.search.quadratic.composite import CompositeRule
from mpiopt.search.quadratic.tuning import STEP

PAGE = "evidence/equalities.md"

SWITCHES = {
    "Steps straight to the constraints": replaced(CompositeRule, "restoration", "hock"),
    "Using the equalities' tolerance": tuned(STEP, "equalities", tolerance_used=0.0),
    "Linearising the constraints again": tuned(STEP, "hock", iterations=1),
}
