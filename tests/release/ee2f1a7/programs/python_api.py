"""The names and arguments that this release added to `mpiopt`."""

import math
from pathlib import Path

import numpy as np

import mpiopt

BOX = [(-2, 3), (-1, 2)]
TIMES = np.arange(5.0)
DATA = np.array([1.1, 1.4, 2.1, 2.4, 3.05])
BEST = [1.03, 0.49]


def line(x):
    trial = mpiopt.current_trial()
    assert trial.number >= 0 and trial.worker >= 0 and trial.slot >= 0 and trial.seed > 0
    trial.record({"at ten": x[0] + 10 * x[1]}, rising="yes" if x[1] > 0 else "no")
    return x[0] + x[1] * TIMES


def misfits(x):
    return line(x) - DATA


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 0.5) ** 2


RESUMING = {"fresh": True, "keep_values": False, "outage_wait": 0}
fit = mpiopt.minimize(line, BOX, observed=DATA, sigma=0.1, max_evals=40, journal="fit.jsonl", **RESUMING)
assert np.allclose(fit.x, BEST) and np.allclose(fit.residuals, misfits(fit.x) / 0.1)
assert math.isclose(fit.fun, fit.residuals @ fit.residuals) and math.isclose(
    fit.reduced_chi_square, fit.fun / 3
)
assert np.allclose(fit.stderr, [0.1 * 0.6**0.5, 0.1 * 0.1**0.5]) and not fit.stderr_message
assert math.isclose(fit.correlation[0, 1], -((2 / 3) ** 0.5), rel_tol=1e-6)
assert fit.undetermined == fit.rivals == fit.notices == [] and not fit.at_bounds
assert fit.recorded["rising"] == "yes" and len(fit.history.recorded["at ten"]) == len(fit.history.stage) == 40
assert np.allclose(mpiopt.minimize(misfits, BOX, residuals=True, max_evals=30).x, BEST)
assert mpiopt.minimize(line, BOX, observed=DATA, sigma=0.1, known="fit.jsonl", max_evals=1).fun <= fit.fun

columns = {"observed": {"up": DATA, "down": -DATA}, "sigma": {"up": 0.1, "down": 0.2}}
both = mpiopt.minimize(lambda x: {"up": line(x), "down": -line(x)}, BOX, max_evals=30, **columns)
assert np.allclose(both.x, BEST) and len(both.residuals) == 10

noisy = mpiopt.minimize(
    lambda x: bowl(x) + 0.01 * math.sin(mpiopt.current_trial().seed), BOX, noisy=True, max_evals=80
)
assert bowl(noisy.x) < 0.05 and 0 < noisy.fun_stderr < 0.05

CIRCLE = {"equalities": [lambda x: x @ x - 1], "equality_tolerance": 1e-4}
on_circle = mpiopt.minimize(bowl, BOX, max_evals=60, **CIRCLE)
assert abs(on_circle.x @ on_circle.x - 1) <= 1e-4 and on_circle.history.equalities.shape == (60, 1)
blend = mpiopt.minimize(lambda p: p["a"], {"a": (0.2, 1), "b": (0, 1)}, equalities="a + b = 1", max_evals=20)
assert math.isclose(blend.x["b"], 0.8) and "a" in blend.at_bounds

bounds = {"width": mpiopt.Real(0, 1, step=0.25), "size": mpiopt.Choice(["S", "M", "L"], ordered=True)}
assert bounds["width"].step == 0.25 and bounds["size"].ordered
assert mpiopt.minimize(lambda p: abs(p["width"] - 0.7), bounds).x["width"] == 0.75

problems = [
    mpiopt.Problem(line, BOX, observed=DATA, sigma=0.1, noisy=False),
    mpiopt.Problem(misfits, BOX, residuals=True, **CIRCLE),
]
assert problems[0].observed is DATA and problems[0].sigma == 0.1 and not problems[0].noisy
assert problems[1].residuals and problems[1].equality_tolerance == 1e-4
assert len(mpiopt.minimize_series(problems, max_evals=20, journal="series.jsonl", **RESUMING)) == 2
front = mpiopt.minimize_pareto(
    lambda x: (x[0], x[1]), BOX, max_evals=20, journal="front.jsonl", **CIRCLE, **RESUMING
)
assert front.history.equalities.shape == (20, 1)

for function, optimizer in [
    (line, mpiopt.Optimizer(BOX, max_evals=30, observed=DATA, sigma=0.1, noisy=False)),
    (misfits, mpiopt.Optimizer(BOX, max_evals=30, residuals=True)),
    (lambda x: (bowl(x), x[0] - 0.5), mpiopt.Optimizer(BOX, max_evals=60, constraints=1, **CIRCLE)),
]:
    while not optimizer.done:
        trial = optimizer.ask()
        optimizer.tell(trial, function(trial.x))
    assert optimizer.result().success

simulate = mpiopt.Command(
    ["sh", "-c", "echo drag $DRAG; echo {{a}}"],
    env={"DRAG": "{{2 * a}}"},
    record={"drag": r"drag (\S+)"},
    keep="all",
)
result = mpiopt.minimize(simulate, {"a": (1, 2)}, x0={"a": 1}, max_evals=2)
assert result.recorded["drag"] == 2 and all(Path(it).is_dir() for it in result.history.recorded["folder"])

print("finished")
