"""Measure how often a fit's intervals cover the truth, and write the tables of docs/evidence/likelihood.md.

python scripts/coverage.py [errors] [boehm]

Boehm's model needs a yardstick's folder in MPIOPT_YARDSTICK, with `pip install libroadrunner python-libsbml`.
"""

import os
import sys

import numpy as np
from doc_tables import measure_page

import mpiopt
from mpiopt.bench.table import table

DATA_SETS = 1000
TRUTH = {"amount": 3.0, "rate": 0.8, "base": 0.5}
BOUNDS = {"amount": (0, 10), "rate": (0.05, 5), "base": (-3, 3)}
TIMES, SAMPLED = np.linspace(0, 5, 60), np.linspace(0.3, 4, 8)
PUBLISHED = -138.222


def decay(p, times=TIMES):
    return p["amount"] * np.exp(-p["rate"] * times) + p["base"]


def unlike_columns(rng, **keys):
    """A logger with 60 values beside 8 samples that are 50 times as rough."""

    def model(p):
        return {"logger": decay(p), "samples": p["amount"] * (1 - np.exp(-p["rate"] * SAMPLED))}

    exact = model(TRUTH)
    observed = {"logger": rng.normal(exact["logger"], 0.01), "samples": rng.normal(exact["samples"], 0.5)}
    return TRUTH, dict(fun=model, bounds=BOUNDS, observed=observed, **keys)


def outliers(rng, **keys):
    """Each value has a chance of 5% to be off by 5 to 30 sigma."""
    faults = (rng.random(60) < 0.05) * rng.choice([-0.1, 0.1], 60) * rng.uniform(5, 30, 60)
    return TRUTH, dict(fun=decay, bounds=BOUNDS, observed=rng.normal(decay(TRUTH), 0.1) + faults, **keys)


def prior(rng, **keys):
    """The rate is drawn from a prior that is about as narrow as what the data say."""
    truth = TRUTH | {"rate": rng.normal(0.8, 0.03)}
    bounds = BOUNDS | {"rate": mpiopt.Real(0.05, 5, prior=0.8, prior_sd=0.03)}
    return truth, dict(fun=decay, bounds=bounds, observed=rng.normal(decay(truth), 0.1), **keys)


def censored(rng, **keys):
    """A fifth of the values lie below the detection limit, on average."""
    values, limit = rng.normal(decay(TRUTH), 0.1), 0.63
    observed = {"observed": np.maximum(values, limit), "censored": -1 * (values < limit)}
    return TRUTH, dict(fun=decay, bounds=BOUNDS, **observed, **keys)


def experiments(rng, roughness=1, **keys):
    """Three doses, each with a base line of its own, and two columns with unknown noise."""

    def model(p):
        curve = decay(p | {"amount": p["amount"] * p["dose"]}, TIMES[::3])
        return {"level": curve, "loss": 20 * p["rate"] * (curve[:6] - p["base"])}

    truth, given = {"amount": 3.0, "rate": 0.8}, []
    for name, dose, base in (("low", 0.5, 0.2), ("middle", 1.0, 0.5), ("high", 2.0, -0.3)):
        exact, truth[f"{name}.base"] = model(TRUTH | {"dose": dose, "base": base}), base
        sigma = 0.1 * (roughness if name == "high" else 1)
        observed = {"level": rng.normal(exact["level"], sigma), "loss": rng.normal(exact["loss"], 4)}
        given.append(mpiopt.Experiment(name, observed, None, {"dose": dose}, {"base": BOUNDS["base"]}))
    return truth, dict(
        fun=model, bounds={name: BOUNDS[name] for name in ("amount", "rate")}, experiments=given, **keys
    )


def rough_experiment(rng, **keys):
    """The same, but the last experiment's levels are ten times as rough."""
    return experiments(rng, roughness=10, **keys)


CASES = [
    ("Unlike columns", unlike_columns, {}),
    ("Unlike columns", unlike_columns, {"estimate_sigma": True}),
    ("5% outliers", outliers, {"loss": "cauchy"}),
    ("A prior", prior, {}),
    ("20% censored", censored, {}),
    ("Three experiments", experiments, {"estimate_sigma": True}),
    ("One of them rough", rough_experiment, {"estimate_sigma": True}),
]


def errors():
    """A fit that gives no interval counts as a miss."""
    rows = []
    for title, case, keys in CASES:
        covered, evaluations = [], []
        for seed in range(DATA_SETS):
            truth, arguments = case(np.random.default_rng(seed), **keys)
            result = mpiopt.minimize(**arguments, confirmations=1)
            covered.append(
                [abs(x - truth[name]) <= 1.96 * result.stderr[name] < np.inf for name, x in result.x.items()]
            )
            evaluations.append(result.nfev)
        settings = ", ".join(f"`{key}={value!r}`" for key, value in keys.items())
        shares = ", ".join(f"{100 * share:.1f}" for share in np.mean(covered, axis=0))
        rows.append([title, settings, shares, f"{np.median(evaluations):.0f}"])
        print(*rows[-1], file=sys.stderr)
    return table(["Case", "Arguments", "Covered, %", "Evaluations"], rows)


def boehm():
    sys.path.append(os.environ["MPIOPT_YARDSTICK"])
    from field import trimmed
    from petab_fits import Fit

    fit, found, needed = Fit("Boehm"), [], []
    names = np.array([row["observableId"] for row in fit.rows])

    def by_column(values):
        return {str(name): values[names == name] for name in np.unique(names)}

    def model(x):
        return by_column(fit.residuals(x) * fit.sigma + fit.data)

    for box in range(3, 13):
        bounds = trimmed(fit.bounds, fit.x_published, box)
        result = mpiopt.minimize(
            model, bounds, observed=by_column(fit.data), estimate_sigma=True, max_evals=600
        )
        # With three columns of one length, the log-likelihood is -n/2 ln(fun) and a constant.
        reached = (
            result.log_likelihood - len(names) / 2 * np.log(result.history.fun / result.fun)
            > PUBLISHED - 5e-4
        )
        found.append(f"{result.log_likelihood:.3f}")
        needed.append(str(reached.argmax() + 1) if reached.any() else "never")
        print(box, found[-1], needed[-1], result.estimated_sigma, file=sys.stderr)
    missed = [value for value, count in zip(found, needed, strict=True) if count == "never"]
    return table(
        ["Evaluations to reach it, by box", "Reached otherwise"], [[", ".join(needed), ", ".join(missed)]]
    )


if __name__ == "__main__":
    measure_page("evidence/likelihood.md", [errors, boehm], __doc__)
