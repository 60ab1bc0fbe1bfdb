"""The suites of a yardstick: a folder whose `field.py` makes runs that count their own evaluations."""

import sys

import numpy as np

import mpiopt
from paired.case import Case

BUDGETS = (5, 10, 20, 30, 50, 100, 200, 500)


def cases(folder, name, box):
    """Yield a suite's cases. Box 0 is the yardstick's own, and the others are new instances of it."""
    sys.path.append(str(folder))
    import field

    other = {
        "petab": lambda: field.petab(field.PETAB_BEST, [3 + box]),
        "petab-4-digits": lambda: field.petab(field.PETAB_BEST, [3 + box], digits=4),
        "nist": lambda: field.nist(field.NIST, [2 + box]),
        "careless": lambda: field.careless(field.NIST, 10 ** np.random.default_rng(box).uniform(2, 8, 2)),
        "mixed": lambda: field.mixed(74 + 100 * box),
        "small": lambda: field.bbob(71 + 100 * box, (3, 6), 30),
        "noisy": lambda: field.noisy(72 + 100 * box),
        "wide": lambda: field.bbob(73 + 100 * box, (20, 40), 100),
        "trajectories": lambda: field.trajectories([3 + box]),
    }
    for run in (other[name] if box and name in other else field.SUITES[name])():
        if run.x0 is not None and box and name not in other:
            run.x0 = run.x0 + np.random.default_rng(box).uniform(-0.01, 0.01, run.n) * (run.high - run.low)
        yield _case(run) if name in other or run.x0 is not None else _case(run).turned(box)


def _case(run):
    keywords = {"residuals": True} if run.fit else {"noisy": True} if run.noise else {}
    if run.x0 is not None:
        keywords["x0"] = run.x0
    if run.g:
        keywords["constraints"] = len(run.g(run.box(0.5)))
    if run.h:
        keywords |= {"equalities": len(run.h(run.box(0.5))), "equality_tolerance": 1e-4}

    def evaluate(x):
        run.gaps.clear()  # so that the one entry is this point's gap, and no budget runs out
        output = run.raw(x)
        others = [*(run.g(x) if run.g else ()), *(run.h(x) if run.h else ())]
        return (output, *others) if others else output, run.gaps[0]

    integers = [mpiopt.Integer(int(low), int(high)) for low, high in run.bounds[: run.integers]]
    budgets = tuple(each for each in BUDGETS if each * run.n <= run.budget)
    return Case(evaluate, integers + run.bounds[run.integers :], budgets, run.targets, keywords)
