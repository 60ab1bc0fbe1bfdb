"""Measure `noisy=True` on BBOB with Gaussian noise, and write the table of docs/evidence/noise.md.

Needs `pip install ".[bench]"`.
"""

import cocoex
import numpy as np
from doc_tables import measure_page

import mpiopt
from mpiopt.bench.table import table

INSTANCE = 72
DIMENSIONS = 3, 6
BUDGET_PER_VARIABLE = 100
GAPS = np.logspace(2, -2, 21)


def solve(number, dimension, noisy):
    """Return the share of gaps that the answer reaches, and its reported value's error, by its true value."""
    problem = cocoex.BareProblem("bbob", number, dimension, INSTANCE)
    rng = np.random.default_rng([number, dimension])
    result = mpiopt.minimize(
        lambda x: problem(x) + rng.standard_normal(),
        [(-5, 5)] * dimension,
        max_evals=BUDGET_PER_VARIABLE * dimension,
        noisy=noisy,
    )
    true = problem(result.x)
    error = result.fun - true
    warned = "noisy=True" in result.message
    return np.mean(true - problem.best_value() <= GAPS), error, abs(error) <= 2 * result.fun_stderr, warned


def bbob():
    rows = []
    for noisy in (True, False):
        runs = [solve(number, dimension, noisy) for dimension in DIMENSIONS for number in range(1, 25)]
        score, bias, covered, warned = np.mean(runs, axis=0)
        shares = (f"{covered:.0%}", "") if noisy else ("", f"{warned:.0%}")
        rows.append([f"`noisy={noisy}`", f"{score:.3f}", f"{bias:+.2f}", *shares])
    return table(["Setting", "Score", "Mean error of `fun`", "Within two errors", "Told of the noise"], rows)


if __name__ == "__main__":
    measure_page("evidence/noise.md", [bbob], __doc__)
