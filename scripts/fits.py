"""Compare `auto` with its peers on least-squares fits, and put the figures into docs/evidence/fits.md.

python scripts/fits.py [PART ...] [--solvers mpiopt,DFO-LS,SciPy,APOSMM] [--models FILE]

FILE is a Python file of your own fits. Its function `fits()` yields a dict for each, with `residuals` (a
function), `bounds` and `least` (the best known sum of squares). For the part `models_printed` it also needs
`observed` and `sigma`, from which the model's values are recovered and rounded.
"""

import argparse
import contextlib
import json
import math
import runpy
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from comparison.fit_solvers import PARALLEL, SOLVERS, Finished
from doc_tables import placed, update_page

import mpiopt
from mpiopt.bench.table import table

BUDGETS, TIMES, WORKERS = (10, 50, 200), (10, 20, 80), 23
NIST = json.loads((Path(__file__).parent / "comparison" / "nist.json").read_text())["fits"]


@dataclass
class Run:
    """One solver on one fit. It keeps the time and the true relative gap of each evaluation."""

    residuals: Any
    bounds: Any
    least: float
    observed: Any
    sigma: Any
    goals: Any
    printed: bool
    workers: int
    budget: float
    gaps: list = field(default_factory=list)

    def __call__(self, x, time):
        if len(self.gaps) >= self.budget or (self.workers > 1 and time > TIMES[-1] + 2):
            raise Finished
        residuals = np.asarray(self.residuals(np.array(x, dtype=float)))
        gap = float(residuals @ residuals) / self.least - 1
        self.gaps.append((time, gap if math.isfinite(gap) else math.inf))
        if gap <= self.goals[-1]:
            raise Finished
        if not self.printed:
            return residuals
        return (four_digits(residuals * self.sigma + self.observed) - self.observed) / self.sigma

    def scores(self):
        """Return the share of the goals that had been reached at each budget or time."""
        if self.workers > 1:
            parts = [[(time, gap) for time, gap in self.gaps if time <= limit] for limit in TIMES]
        else:
            parts = [self.gaps[: each * len(self.bounds)] for each in BUDGETS]
        return [np.mean(min((gap for _, gap in part), default=math.inf) <= self.goals) for part in parts]


def four_digits(values):
    return np.array([float(f"{value:.4g}") for value in values])


def nist_model(fit):
    code = compile(fit["model"], fit["name"], "eval")
    known = {"x": np.array(fit["x"]), "exp": np.exp, "sin": np.sin, "cos": np.cos, "pi": np.pi}
    return lambda b: eval(code, known, {f"b{i}": value for i, value in enumerate(b, 1)})


def nist_fits():
    """Yield each fit in two boxes, whose sides are moved in at random so that no middle is special."""
    for fit in NIST:
        model, y, best = nist_model(fit), np.array(fit["y"]), np.array(fit["certified_b"])
        for seed in (101, 102):
            shares = np.random.default_rng(seed).uniform(0.6, 1.0, (len(best), 2))
            yield {
                "residuals": lambda b, model=model, y=y: model(b) - y,
                "bounds": (best[:, None] + shares * (np.array(fit["bounds"]) - best[:, None])).tolist(),
                "least": fit["certified_rss"],
                "observed": y,
            }


def compare(fits, finest, solvers, printed=False, workers=1):
    """Return the solvers' mean scores. The goals are five for each decade from 100 down to 10^-finest."""
    goals, rows = np.logspace(2, -finest, 5 * (2 + finest) + 1), []
    for name in (name for name in solvers if workers == 1 or name in PARALLEL):
        scores = []
        for fit in fits:
            budget = BUDGETS[-1] * len(fit["bounds"]) if workers == 1 else math.inf
            given = {"observed": None, "sigma": 1.0} | fit
            run = Run(**given, goals=goals, printed=printed, workers=workers, budget=budget)
            with contextlib.suppress(Finished):
                SOLVERS[name](run)
            scores.append(run.scores())
        rows.append([name, *(f"{mean:.2f}" for mean in np.mean(scores, axis=0))])
    heads = [f"Time {time}" for time in TIMES] if workers > 1 else [f"{each} N" for each in BUDGETS]
    return table(["Solver", *heads], rows)


def errors():
    """Return how far the standard errors are from the certified ones, with exact and printed values."""
    rows = []
    for fit in NIST:
        model, row = nist_model(fit), [fit["name"]]
        for shown in (np.asarray, four_digits):
            result = mpiopt.minimize(
                lambda b, model=model, shown=shown: shown(model(b)),
                fit["bounds"],
                observed=fit["y"],
                max_evals=100 * len(fit["bounds"]),
                progress=False,
            )
            # Some models are the same with their terms in another order.
            worst = np.abs(np.sort(result.stderr) / np.sort(fit["certified_sd"]) - 1).max()
            row.append(
                "undetermined" if result.undetermined else "none" if np.isnan(worst) else f"{worst:.1%}"
            )
        rows.append(row)
    return table(["Fit", "Exact values", "Four digits"], rows)


def main():
    kinds = {"": {}, "_printed": {"printed": True}, "_workers": {"workers": WORKERS}}
    parts = {f"{suite}{kind}": (suite, how) for suite in ("nist", "models") for kind, how in kinds.items()}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of errors, {', '.join(parts)}")
    parser.add_argument("--solvers", default=",".join(SOLVERS), type=lambda text: text.split(","))
    parser.add_argument("--models", metavar="FILE")
    given = parser.parse_args()
    possible = ["errors", *(name for name, (suite, _) in parts.items() if given.models or suite == "nist")]
    if strange := (set(given.parts) - set(possible)) | (set(given.solvers) - set(SOLVERS)):
        parser.error(f"{min(strange)!r} is unknown, or needs --models")
    warnings.simplefilter("ignore")
    own = list(runpy.run_path(given.models)["fits"]()) if given.models else []
    suites = {"nist": (list(nist_fits()), 4), "models": (own, 2)}
    for name in given.parts or possible:
        text = (
            errors()
            if name == "errors"
            else compare(*suites[parts[name][0]], given.solvers, **parts[name][1])
        )
        print(f"{name}\n{text}\n", flush=True)
        update_page("evidence/fits.md", placed("evidence/fits.md", {name: text}))


if __name__ == "__main__":
    main()
