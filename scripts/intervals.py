"""Measure profile intervals, and put the figures into docs/evidence/intervals.md.

The part `nist` needs lmfit and iminuit. The part `models` needs libroadrunner, python-libsbml, and the
yardstick's PEtab models; MPIOPT_YARDSTICK names its folder.
"""

import math
import random
import sys
import warnings
from statistics import geometric_mean, median

import numpy as np
from comparison.profile_peers import Counted, lmfit_ends, minos_ends, slow_ends
from doc_tables import measure_page
from fits import NIST, WORKERS, nist_model
from paired.runner import YARDSTICK
from scipy import stats
from simulated_clock import make_master, run

import mpiopt
from mpiopt.bench.table import table
from mpiopt.job.problem import make_task

DATA_SETS = 200


def our_ends(residuals, bounds, best, rise, **more):
    """Like the others, mpiopt starts at the best fit, and only what follows the fit is counted."""
    result = mpiopt.minimize(
        residuals, bounds, residuals=True, x0=best, confirmations=1, intervals=True, **more
    )
    residuals.calls = int((~result.history.searched).sum())
    return np.array(list(result.intervals.values()))


def linear_ends(fit):
    reach = stats.t.ppf(0.975, len(fit["y"]) - len(fit["bounds"])) * np.array(fit["certified_sd"])
    ends = np.array(fit["certified_b"])[:, None] + np.outer(reach, [-1, 1])
    return np.where((ends - fit["bounds"]) * [-1, 1] > 0, [-math.inf, math.inf], ends)


def misses(ends, true, best):
    """Return each end's error as a share of the true end's distance. Only an open end matches an open one."""
    errors = np.abs(ends - true) / np.abs(true - np.array(best)[:, None])
    return np.where(ends == true, 0.0, np.nan_to_num(errors, nan=math.inf, posinf=math.inf))


def nist_cases():
    """Yield each fit with its residuals, its rise to Student's threshold, and its true ends."""
    for fit in NIST:
        model, y, dof = nist_model(fit), np.array(fit["y"]), len(fit["y"]) - len(fit["bounds"])
        true = np.array(fit["profile_ends"], dtype=float)
        true = np.where(np.isnan(true), [-math.inf, math.inf], true)
        rise = fit["certified_rss"] * stats.t.ppf(0.975, dof) ** 2 / dof
        yield fit, (lambda b, model=model, y=y: model(b) - y), rise, true


def nist():
    """Count the right ends, and the evaluations for each."""
    right = sum(
        (misses(linear_ends(fit), true, fit["certified_b"]) <= 0.02).sum() for fit, *_, true in nist_cases()
    )
    rows = [["Estimate ± t errors", str(right), "0"]]
    for name, method in {"mpiopt": our_ends, "lmfit": lmfit_ends, "MINOS": minos_ends}.items():
        right, costs = 0, []
        for fit, function, rise, true in nist_cases():
            ends = method(counted := Counted(function), fit["bounds"], fit["certified_b"], rise)
            right += (misses(ends, true, fit["certified_b"]) <= 0.02).sum()
            costs.append(max(counted.calls, 1) / true.size)
        rows.append([name, str(right), f"{geometric_mean(costs):.1f}"])
    return table(["Method", "Right, of 108", "Evaluations for each end"], rows)


def workers():
    """Time the analysis on simulated workers, from its first evaluation to the end of the run."""
    times, right = [], 0
    for seed, (fit, function, _, true) in enumerate(nist_cases()):
        best, uniform = fit["certified_b"], random.Random(seed).uniform
        problem = mpiopt.Problem(
            function, fit["bounds"], residuals=True, x0=best, confirmations=1, intervals=True
        )
        master = make_master(
            [make_task(problem)], WORKERS, lambda _, draw=uniform: draw(0.5, 1.5), "auto", 10**5
        )
        run(master)
        (summary,) = master.summaries()
        history, intervals = summary.history, summary.analysis.intervals.values()
        times.append(history.end.max() - history.start[~history.searched].min())
        right += (misses(np.array([one.limits for one in intervals]), true, best) <= 0.02).sum()
    return table(
        ["Median time", "Longest", "Right, of 108"],
        [[f"{median(times):.1f}", f"{max(times):.1f}", str(right)]],
    )


def models():
    """Compare with the slow walk on two published models, whose sigma is known."""
    sys.path.insert(0, str(YARDSTICK))
    from petab_fits import Fit

    rows, rise = [], stats.chi2.ppf(0.95, 1)
    for name in ("Boehm", "Bruno"):
        fit = Fit(name)
        start = np.clip(fit.x_published, *np.transpose(fit.bounds))
        best = mpiopt.minimize(fit.residuals, fit.bounds, residuals=True, x0=start, confirmations=1).x
        ours, slow = Counted(fit.residuals), Counted(fit.residuals)
        true = slow_ends(slow, fit.bounds, best, rise)
        errors = misses(our_ends(ours, fit.bounds, best, rise, sigma=1.0), true, best)
        counts = true.size, np.isinf(true).sum(), (errors <= 0.05).sum()
        costs = (f"{counted.calls / true.size:.0f}" for counted in (ours, slow))
        rows.append([name, *map(str, counts), f"{errors.max():.1%}", *costs])
    return table(
        ["Model", "Ends", "Open", "Within 5%", "Worst", "Evaluations for each", "The slow walk's"], rows
    )


def two_exponentials(x):
    times = np.linspace(0, 8, 25)
    mpiopt.current_trial().record(forecast=x[0] * math.exp(-12 * x[1]) + x[2] * math.exp(-12 * x[3]))
    return x[0] * np.exp(-x[1] * times) + x[2] * np.exp(-x[3] * times)


def decay_on_background(x):
    return x[0] * np.exp(-x[1] * np.linspace(0, 4, 15)) + x[2]


def coverage():
    """Count the data sets whose interval has the truth. Sigma is estimated; a missing interval is a miss."""
    times = np.linspace(0, 8, 25)
    cases = [
        (
            two_exponentials,
            [(0, 10), (0.6, 20), (0, 10), (0, 0.6)],
            2 * np.exp(-1.5 * times) + np.exp(-0.25 * times),
            {0: 2.0, 1: 1.5, 2: 1.0, 3: 0.25, "forecast": 2 * math.exp(-18) + math.exp(-3)},
            ["Fast amplitude", "Fast rate", "Slow amplitude", "Slow rate", "Their forecast"],
        ),
        (
            decay_on_background,
            [(0, 10), (0, 5), (0, 1)],
            decay_on_background([2, 1, 0.01]),
            {2: 0.01},
            ["Near a bound"],
        ),
    ]
    rows = []
    for model, bounds, exact, truths, labels in cases:
        counts = np.zeros((len(truths), 3))
        for seed in range(DATA_SETS):
            observed = exact + np.random.default_rng(seed).normal(0, 0.05, len(exact))
            result = mpiopt.minimize(
                model, bounds, observed=observed, confirmations=1, intervals=list(truths)
            )
            values = dict(enumerate(result.x)) | result.recorded
            errors = dict(enumerate(result.stderr)) | result.recorded_stderr
            quantile = stats.t.ppf(0.975, len(exact) - len(bounds))
            for count, (name, truth) in zip(counts, truths.items(), strict=True):
                low, high = result.intervals[name]
                count += (
                    low <= truth <= high,
                    abs(values[name] - truth) <= quantile * errors[name],
                    math.isnan(low),
                )
        for label, (profile, linear, missing) in zip(labels, counts, strict=True):
            rows.append([label, f"{profile / DATA_SETS:.1%}", f"{linear / DATA_SETS:.1%}", f"{missing:.0f}"])
    return table(["Quantity", "Profile interval", "Estimate ± t errors", "Not found"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    measure_page("evidence/intervals.md", [nist, workers, models, coverage], __doc__)
