"""Compare minimize_pareto with pymoo's NSGA-II, and write the figures of docs/evidence/pareto.md.

Needs `pip install ".[bench]"`. NSGA-II's runs are kept in .benchmarks/; mpiopt's are made anew each time.
"""

import argparse
import time
from functools import partial

import numpy as np
from doc_tables import DOCS, update_page
from matplotlib.figure import Figure
from paired.fronts import HELD_OUT, TUNED, hypervolume
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from result_cache import ResultCache
from simulated_clock import make_master, run

import mpiopt
from mpiopt.bench.table import table
from mpiopt.job.problem import make_task
from mpiopt.search.pareto.front import non_dominated

BUDGET = 500
SEEDS = range(1, 11)
POPULATIONS = 100, 20
WORKERS = 1, 32


DRAWN = "ZDT1", "ZDT2", "ZDT3", "Kursawe", "Fonseca-Fleming", "Poloni", "TNK (2 constraints)", "Viennet"


def ours(problem, workers):
    """Return mpiopt's front, with simulated workers whose evaluations differ in length."""

    def fun(x):
        return problem.evaluate(x, return_values_of=["F", "G"])

    bounds = np.column_stack([problem.xl, problem.xu])
    task = make_task(mpiopt.Problem(fun, bounds, constraints=problem.n_ieq_constr), pareto=True)
    rng = np.random.default_rng(0)
    master = make_master([task], workers, lambda trial: rng.uniform(0.5, 1.5), "auto", BUDGET)
    run(master)
    return [outcome.objectives for _, outcome in master.solvers[0].best() if outcome.feasible]


def nsga2(problem, population, seed):
    """Return the front of all that NSGA-II evaluated, which is at least as good as its last population."""
    seen = []
    minimize(
        problem, NSGA2(population), ("n_eval", BUDGET), seed=seed, callback=lambda run: seen.extend(run.off)
    )
    values = np.array([it.F for it in seen[:BUDGET] if it.feas])
    return values[non_dominated(values)].tolist()


def measure(problems, cache):
    """Return a table, and for each problem mpiopt's front and that of NSGA-II's best median run."""
    titles = [f"mpiopt, {n} worker{'s' * (n > 1)}" for n in WORKERS] + [f"NSGA-II, {n}" for n in POPULATIONS]
    rows, fronts = [], {}
    for name, (problem, low, high) in problems.items():
        volume = partial(hypervolume, low=low, high=high)
        own, theirs = [ours(problem, workers) for workers in WORKERS], []
        for population in POPULATIONS:
            keys = {seed: f"{name}/{population}/{seed}/{BUDGET}" for seed in SEEDS}
            for seed, key in keys.items():
                cache.fill(key, partial(nsga2, problem, population, seed))
            theirs.append(sorted((cache[key] for key in keys.values()), key=volume))
        scores = [*map(volume, own), *(np.mean([*map(volume, runs)]) for runs in theirs)]
        rows.append([name, problem.n_var, problem.n_obj, *(f"{score:.3f}" for score in scores)])
        print(*rows[-1], flush=True)
        fronts[name] = own[0], max((runs[len(runs) // 2] for runs in theirs), key=volume), low, high
    return table(["Problem", "Variables", "Objectives", *titles], rows), fronts


def cost():
    """Return a sentence on the master's time for each trial of a long run."""
    start, trials = time.process_time(), 10_000
    mpiopt.minimize_pareto(lambda x: (x @ x, (x - 1) @ (x - 1)), [(-2, 3)] * 5, max_evals=trials)
    each = 1000 * (time.process_time() - start) / trials
    return f"Over {trials:,} trials with 5 variables and 2 objectives, each takes {each:.1f} ms of CPU."


def draw(fronts, path):
    """Draw each front's last objective over its first."""
    figure = Figure(figsize=(10, 2.3 * -(-len(fronts) // 4)), layout="constrained")
    for number, (name, (own, theirs, low, high)) in enumerate(fronts.items(), start=1):
        axes = figure.add_subplot(-(-len(fronts) // 4), 4, number)
        for front, label, style in ((theirs, "NSGA-II", "C1x"), (own, "mpiopt", "C0.")):
            axes.plot(*np.reshape(front, (-1, len(low))).T[[0, -1]], style, markersize=3, label=label)
        margin = 0.05 * np.subtract(high, low)
        axes.set(xlim=(low[0] - margin[0], high[0]), ylim=(low[-1] - margin[-1], high[-1]))
        axes.set_title(name, fontsize=9)
        axes.tick_params(labelsize=7)
    figure.axes[0].legend(fontsize=8)
    figure.savefig(path, dpi=80)


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    cache = ResultCache("pareto")
    (_, first), (held_out, second) = measure(TUNED, cache), measure(HELD_OUT, cache)
    update_page("evidence/pareto.md", {"held-out": held_out, "cost": cost()})
    fronts = first | second
    draw({name: fronts[name] for name in DRAWN}, DOCS / "img" / "pareto.png")


if __name__ == "__main__":
    main()
