"""Ways to run `auto` without one of the parts that follow nonlinear equalities."""

from ablations.switches import replaced, tuned
from mpiopt.search.quadratic.composite import CompositeRule
from mpiopt.search.quadratic.tuning import STEP

PAGE, SUITES = "evidence/equalities.md", ("equalities", "hock")

SWITCHES = {
    "Steps straight to the constraints": replaced(CompositeRule, "restoration"),
    "Using the equalities' tolerance": tuned(STEP, tolerance_used=0.0),
    "Linearising the constraints again": tuned(STEP, iterations=1),
}
