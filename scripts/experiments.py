"""Count the runs of a fit to three experiments, and write the table of docs/evidence/experiments.md.

The same fit is also written as one function that runs all three, each of whose calls counts as three runs.
"""

import numpy as np
from doc_tables import measure_page

import mpiopt
from mpiopt.bench.table import table

DATA_SETS = 10
TIMES = np.linspace(0, 6, 40)
LOADS = {"low": 0.5, "mid": 1.0, "high": 2.0}
SIGMA = 0.02


def decay(p):
    """Two shared rates, and each experiment's own heights, offset and drift."""
    fast, slow = (np.exp(-p[rate] * p["load"] * TIMES) for rate in ("fast", "slow"))
    return p["a"] * fast + p["b"] * slow + p["offset"] + p["drift"] * TIMES


def pulse(p):
    """A shared speed and spreading, and each experiment's own mass, delay, offset and drift."""
    time = TIMES + p["delay"]
    width = 4 * p["spreading"] * time
    peak = np.exp(-((2 * p["load"] - p["speed"] * time) ** 2) / width) / np.sqrt(width)
    return p["mass"] * peak + p["offset"] + p["drift"] * TIMES


def ringing(p):
    """A shared stiffness and damping, and each experiment's own amplitude, phase, offset and drift."""
    wave = np.cos(np.sqrt(p["stiffness"] / p["load"]) * TIMES + p["phase"]) * np.exp(-p["damping"] * TIMES)
    return p["amplitude"] * wave + p["offset"] + p["drift"] * TIMES


BASELINE = {"offset": (-1, 1), "drift": (-0.1, 0.1)}
MODELS = {
    decay: ({"fast": (2, 8), "slow": (0.2, 1)}, {"a": (0.5, 5), "b": (0.5, 5), **BASELINE}),
    pulse: ({"speed": (0.5, 2), "spreading": (0.05, 0.5)}, {"mass": (0.5, 5), "delay": (0.1, 1), **BASELINE}),
    ringing: (
        {"stiffness": (2, 6), "damping": (0.05, 1)},
        {"amplitude": (0.5, 5), "phase": (-1, 1), **BASELINE},
    ),
}


def runs(model, seed, **stop):
    """Return the runs with experiments and with one function, and whether both found the same minimum."""
    (shared, own), rng = MODELS[model], np.random.default_rng(seed)
    bounds = shared | {f"{name}.{key}": box for name in LOADS for key, box in own.items()}

    def all_three(p):
        points = ({key: p[f"{name}.{key}"] for key in own} | {"load": load} for name, load in LOADS.items())
        return np.array([model(p | point) for point in points])

    truth = {name: low + rng.uniform(0.1, 0.9) * (high - low) for name, (low, high) in bounds.items()}
    data = all_three(truth) + rng.normal(0, SIGMA, (len(LOADS), len(TIMES)))
    experiments = [
        mpiopt.Experiment(name, row, SIGMA, {"load": load}, own)
        for (name, load), row in zip(LOADS.items(), data, strict=True)
    ]
    apart = mpiopt.minimize(model, shared, experiments=experiments, **stop)
    together = mpiopt.minimize(
        lambda p: all_three(p).ravel(), bounds, observed=data.ravel(), sigma=SIGMA, **stop
    )
    return apart.nfev, 3 * together.nfev, abs(apart.fun - together.fun) < 0.01


def ratios():
    rows = []
    for rule, stop in (("`confirmations=1`", {"confirmations": 1}), ("The default", {})):
        found = [[runs(model, seed, **stop) for seed in range(DATA_SETS)] for model in MODELS]
        apart, together, same = np.moveaxis(found, -1, 0)
        medians = ", ".join(f"{share:.2f}" for share in np.median(apart / together, axis=1))
        rows.append([rule, medians, f"{(apart / together).max():.2f}", f"{same.sum()} of {same.size}"])
    return table(["Stop rule", "Median share, by model", "Worst", "Same minimum"], rows)


if __name__ == "__main__":
    measure_page("evidence/experiments.md", [ratios], __doc__)
