"""Measure the default method beyond plain serial runs, and put the figures into docs/evidence/auto.md.

python scripts/auto_figures.py [PART ...]
"""

from statistics import fmean

import numpy as np
from comparison import solvers, suites
from doc_tables import measure_page
from paired.problems import CONSTRAINED, MIXED, awkward_functions
from simulated_clock import first_hits, lynx_and_hare, mean_time

import mpiopt
from mpiopt.bench.table import table
from mpiopt.problems import problem_class

WORKERS = 23


def budgets():
    per_variable, rows = (5, 10, 20, 30), []
    cases = [(number, n, instance) for number in range(1, 25) for n in (3, 6) for instance in (5, 6)]
    for name, make in {
        "mpiopt `auto`": lambda: solvers.auto,
        "NLopt BOBYQA": lambda: solvers.centre_first(solvers.bobyqa),
        "lq-CMA-ES": lambda: solvers.centre_first(solvers.lq_cma),
    }.items():
        runs = [
            np.array(suites.run(make(), suites.bbob_task(*case), str(case), 30 * case[1])) / case[1]
            for case in cases
        ]
        shares = [suites.target_share([hits[hits <= k] for hits in runs]) for k in per_variable]
        rows.append([name, *(f"{share:.3f}" for share in shares)])
    return table(["Solver", *(f"{k} N" for k in per_variable)], rows)


def parallel():
    rows = []
    for name, cases, repeats in (
        ("GKLS 4-D hard, first hit", first_hits("gkls-4-hard"), 6),
        ("Lynx and hare, to 1e-6", [lynx_and_hare()], 20),
    ):
        # One worker makes the same trials however long they take, so it needs no repeats.
        one, many = mean_time(cases, "auto", 1), mean_time(cases * repeats, "auto", WORKERS)
        rows.append([name, len(cases) * repeats, f"{one:.1f}", f"{many:.1f}", f"{one / many:.1f}"])
    return table(["Goal", "Parallel runs", "Time on 1 worker", f"On {WORKERS} workers", "Speed-up"], rows)


def _cost(result):
    return result.nfev if result.status is mpiopt.Status.TARGET else f"missed: {result.fun:.6g}"


def constraints():
    rows = [
        [name, design.minimum, _cost(design.solve()), _cost(design.solve(one_call=True))]
        for name, design in CONSTRAINED.items()
    ]
    return table(["Problem", "Minimum", "Checked in order", "From the objective's call"], rows)


def mixed():
    rows = [[name, f"{design.gap:g}", _cost(design.solve())] for name, design in MIXED.items()]
    return table(["Problem", "Value to reach", "Evaluations"], rows)


def known():
    rows = []
    for name in ("gkls-2-hard", "gkls-3-simple", "gkls-3-hard"):
        cold, warm = [], []
        for f in problem_class(name):
            earlier = mpiopt.minimize(f, f.bounds, max_evals=100).history
            pairs = list(zip(earlier.x, earlier.fun, strict=True))
            for counts, given in ((cold, None), (warm, pairs)):
                result = mpiopt.minimize(f, f.bounds, target=f.minimum + 1e-3, max_evals=10**5, known=given)
                counts.append(result.nfev)
        rows.append([f"`{name}`", f"{fmean(cold):.0f}", f"{fmean(warm):.0f}"])
    return table(["Class", "Cold start", "With 100 known points"], rows)


def awkward():
    sizes, errors = (2, 5, 20), {}
    for n in sizes:
        for name, (function, error) in awkward_functions(n).items():
            found = error(mpiopt.minimize(function, [(-1, 1)] * n, max_evals=200 * n).x)
            errors.setdefault(name, []).append(f"{found:.0e}" if found >= 1e-12 else "< 1e-12")
    return table(["Function", *(f"{n} variables" for n in sizes)], [[k, *row] for k, row in errors.items()])


if __name__ == "__main__":
    measure_page("evidence/auto.md", [budgets, constraints, mixed, awkward, known, parallel], __doc__)
