"""One small problem with every pair of features: two together cost little more than the worse one alone."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import minimize

import mpiopt

FEATURES = "fit", "limit", "failures", "equality", "linear", "integer", "choice", "log", "wide"
MULTIPLE = 4
"""A pair may take so many times the evaluations of its worse feature."""
TOLERANCE = 1e-3
NOISE = 0.01

T = np.linspace(0, 5, 16)
OFFSETS = {"u": 0.3, "v": -0.2, "w": 0.0}


def model(x):
    levels = 0.1 * (x.get("n", 3) - 3) * np.cos(2 * T) + OFFSETS[x.get("kind", "w")] * np.sin(2 * T)
    return x["a"] * np.exp(-x["b"] * T) + x["c"] * np.sin(T) + levels


OBSERVED = model({"a": 2, "b": 0.7, "c": 0.8}) + 0.03 * np.random.default_rng(1).normal(size=len(T))


def misfit(x):
    return np.sum((model(x) - OBSERVED) ** 2)


def limit(x):
    return x["a"] ** 2 + x["c"] ** 2 - 4.2


def curved(x):
    return x["a"] * x["b"] - 1.3


@cache
def least(*features):
    """Return the minimum by SLSQP, from the values and at the levels that made the data."""
    rules = {
        "limit": ("ineq", limit),
        "equality": ("eq", curved),
        "linear": ("eq", lambda x: x["b"] + x["c"] - 1.4),
    }

    def of_vector(function, sign):
        return lambda vector: sign * function(dict(zip("abc", vector, strict=True)))

    constraints = [{"type": rules[f][0], "fun": of_vector(rules[f][1], -1)} for f in features if f in rules]
    return minimize(
        of_vector(misfit, 1), [2, 0.7, 0.8], method="SLSQP", constraints=constraints, tol=1e-12
    ).fun


def solve(features, noise=0.0, **keywords):
    width, rng = 1e6 if "wide" in features else 1, np.random.default_rng(0)
    box = {
        "a": (0, 5 * width),
        "b": mpiopt.Real(0.01, 5 * width, log="log" in features),
        "c": (-2 * width, 2 * width),
    }
    guess = {"a": 1.5, "b": 0.9, "c": 0.5}
    if "integer" in features:
        box["n"], guess["n"] = mpiopt.Integer(1, 8), 5
    if "choice" in features:
        box["kind"], guess["kind"] = mpiopt.Choice(list(OFFSETS)), "v"
    if "fit" in features:
        keywords["observed"] = OBSERVED

    def objective(x):
        if "failures" in features and (x["a"] + x["b"] > 3.6 or x["c"] < -0.5):
            return np.nan
        output = model(x) if "fit" in features else misfit(x)
        return output + noise * rng.standard_normal(np.shape(output))

    return mpiopt.minimize(
        objective,
        box,
        x0=guess if "wide" in features else None,
        constraints=[limit] * ("limit" in features),
        equalities=[curved] * ("equality" in features) + ["b + c = 1.4"] * ("linear" in features),
        **keywords,
    )


@cache
def needed(*features):
    result = solve(features, target=least(*features) + TOLERANCE, max_evals=600)
    assert result.status is mpiopt.Status.TARGET
    return result.nfev


@pytest.mark.parametrize("pair", list(combinations(FEATURES, 2)), ids="+".join)
@pytest.mark.slow
def test_a_pair_costs_a_small_multiple_of_its_worse_feature(pair):
    assert needed(*pair) <= MULTIPLE * max(needed(feature) for feature in pair)


@pytest.mark.slow
@pytest.mark.parametrize("feature", [feature for feature in FEATURES if feature != "equality"])
def test_with_noise_each_feature_comes_within_the_noise_of_its_minimum(feature):
    result = solve([feature], NOISE, noisy=True, max_evals=300)
    assert misfit(result.x) <= least(feature) + 2 * NOISE
    assert (result.x.get("n", 3), result.x.get("kind", "w")) == (3, "w")
