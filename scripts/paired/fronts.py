"""Problems with several objectives, and the measure of a front."""

from concurrent.futures import Executor, Future
from functools import partial

import numpy as np
from pymoo.core.problem import Problem
from pymoo.indicators.hv import HV
from pymoo.problems import get_problem

import mpiopt
from paired.case import Scored


class Formula(Problem):
    """A problem that pymoo lacks, from a function of the variables' columns."""

    def __init__(self, objectives, count, dimension, low, high):
        super().__init__(n_var=dimension, n_obj=count, xl=low, xu=high)
        self.objectives = objectives

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = np.column_stack(self.objectives(x.T))


def fonseca(x):
    """Fonseca and Fleming's problem, whose front is concave."""
    return [1 - np.exp(-((x + sign / np.sqrt(len(x))) ** 2).sum(axis=0)) for sign in (-1, 1)]


def poloni(x):
    """Poloni's problem, whose front has two pieces."""

    def sums(u, v):
        first = 0.5 * np.sin(u) - 2 * np.cos(u) + np.sin(v) - 1.5 * np.cos(v)
        return first, 1.5 * np.sin(u) - np.cos(u) + 2 * np.sin(v) - 0.5 * np.cos(v)

    (a, b), (c, d) = sums(1, 2), sums(*x)
    return 1 + (a - c) ** 2 + (b - d) ** 2, (x[0] + 3) ** 2 + (x[1] + 1) ** 2


def viennet(x):
    """Viennet's third problem, whose front is a curve in three objectives."""
    r = x[0] ** 2 + x[1] ** 2
    second = (3 * x[0] - 2 * x[1] + 4) ** 2 / 8 + (x[0] - x[1] + 1) ** 2 / 27 + 15
    return 0.5 * r + np.sin(r), second, 1 / (r + 1) - 1.1 * np.exp(-r)


def off_centre(name, **sizes):
    """Warp a problem's unit box, so that its front does not pass through the centre, the first trial."""
    inner = get_problem(name, **sizes)
    powers = np.linspace(0.6, 1.9, inner.n_var)
    return Formula(lambda x: inner.evaluate(x.T**powers).T, inner.n_obj, inner.n_var, 0.0, 1.0)


# Each has the corners of the box in which the hypervolume is measured: about the front's ideal point, and
# its nadir plus a tenth.
TUNED = {
    "ZDT1": (get_problem("zdt1", n_var=3), [0, 0], [1.1, 1.1]),
    "ZDT2": (get_problem("zdt2", n_var=3), [0, 0], [1.1, 1.1]),
    "ZDT3": (get_problem("zdt3", n_var=3), [0, -0.78], [1.1, 1.1]),
    "Kursawe": (get_problem("kursawe"), [-20, -11.7], [-13.9, 1.2]),
    "DTLZ2, warped": (off_centre("dtlz2", n_var=6, n_obj=3), [0] * 3, [1.1] * 3),
    "OSY (6 constraints)": (get_problem("osy"), [-274, 4], [-19, 83]),
    "ZDT1, large": (get_problem("zdt1", n_var=30), [0, 0], [1.1, 1.1]),
    "DTLZ2 for 6, warped": (off_centre("dtlz2", n_var=8, n_obj=6), [0] * 6, [1.1] * 6),
}
HELD_OUT = {
    "Fonseca-Fleming": (Formula(fonseca, 2, 4, -3.0, 4.0), [0, 0], [1.08, 1.08]),
    "Poloni": (Formula(poloni, 2, 2, -np.pi, np.pi), [1, 0], [18.4, 27.5]),
    "TNK (2 constraints)": (get_problem("tnk"), [0.04, 0.04], [1.14, 1.14]),
    "Welded beam (4 constraints)": (get_problem("welded_beam"), [1.7, 0.0004], [40, 0.017]),
    "Viennet": (Formula(viennet, 3, 2, -3.0, 4.0), [0, 15, -0.1], [9, 17.25, 0.21]),
    "WFG4": (get_problem("wfg4", n_var=6, n_obj=3), [0] * 3, [2.2, 4.4, 6.6]),
}


def hypervolume(front, low, high):
    """Return the share of the box from low to high that the front dominates."""
    scaled = (np.reshape(front, (-1, len(low))) - low) / np.subtract(high, low)
    return float(HV(ref_point=np.ones(len(low)))(scaled))


class Queue(Executor):
    """Stands in for workers whose results come back in the order of their points."""

    def __init__(self, workers):
        self._max_workers = workers

    def submit(self, function, *arguments):
        (future := Future()).set_result(function(*arguments))
        return future


def front_cases(names, workers, budget, box):
    """Return cases whose score is the front's hypervolume. Each box but the first warps the variables."""

    def run(problem, ideal, nadir):
        low, high = problem.xl, problem.xu
        powers = np.random.default_rng(box).uniform(0.8, 1.25, len(low)) if box else 1

        def outputs(u):
            return np.hstack(problem.evaluate(low + u**powers * (high - low), return_values_of=["F", "G"]))

        settings = {"constraints": problem.n_ieq_constr, "max_evals": budget, "progress": False}
        pool = Queue(workers) if workers > 1 else None
        front = mpiopt.minimize_pareto(outputs, [(0, 1)] * len(low), workers=pool, **settings)
        return hypervolume(front.fun if front.success else [], ideal, nadir)

    problems = TUNED | HELD_OUT
    return [Scored(partial(run, *problems[name])) for name in names or problems]
