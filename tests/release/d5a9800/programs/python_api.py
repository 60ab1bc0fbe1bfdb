"""The functions and classes of `mpiopt`, with every argument, in one process."""

import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import scipy.optimize

import mpiopt
from mpiopt import Status

BOX = [(-2, 3), (-1, 2)]


def loss(x, centre=1):
    return (x[0] - centre) ** 2 + (x[1] - 0.5) ** 2


def slope(x, centre=1):
    return [2 * (x[0] - centre), 2 * (x[1] - 0.5)]


def enough(best):
    assert best.nfail == 0 and best.fun == loss(best.x)
    if best.nfev == 3:
        raise StopIteration


assert mpiopt.__version__[0].isdigit()

seen = []
RUN = {
    "method": "gsa",
    "options": {"r": 4},
    "max_evals": 10,
    "max_time": 600,
    "callback": seen.append,
    "comm": None,
    "workers": 2,
    "ranks_per_eval": 1,
    "reproducible": True,
    "eval_timeout": 100,
    "isolate": True,
    "progress": False,
}
GIVEN = {"args": (1,), "constraints": [lambda x: x[0] - 2.5], "x0": [0, 0], "known": [([1, 0.5], 0.0)]}

result = mpiopt.minimize(fun=loss, bounds=BOX, journal="one.jsonl", **GIVEN, **RUN)
assert isinstance(result, scipy.optimize.OptimizeResult)
assert result.x.tolist() == [1, 0.5] and result.fun == 0 and result.success and result.message
assert result.status is Status.MAX_EVALS and result.nfev == result.nit == len(seen) == 10
assert result.nfail == 0 and result.lower_bound is None and 0 <= result.utilization <= 1 and not result.name
x, fun = result.minima[0]
assert fun == 0 and x.tolist() == [1, 0.5]
history = result.history
assert history.x[0].tolist() == [0, 0] and history.fun[0] == 1.25 and history.constraints[0] == [-2.5]
assert history.feasible[0] and history.cause == history.message == [""] * 10 and len(history.names) == 2
assert len(set(history.worker)) <= 2 and (history.start <= history.end).all() and len(history) == 10

assert mpiopt.minimize(loss, scipy.optimize.Bounds([-2, -1], [3, 2]), target=0.5).status is Status.TARGET
assert mpiopt.minimize(loss, np.array(BOX), callback=enough).status is Status.CALLBACK
assert mpiopt.minimize(loss, BOX, max_time=0.01, max_evals=10**6).status is Status.MAX_TIME
assert mpiopt.minimize(loss, BOX, known=Path("one.jsonl"), max_evals=1).fun <= 1.25
assert mpiopt.minimize(loss, BOX, method="agmd", jac=slope, max_evals=30).success
assert mpiopt.minimize(lambda x: (loss(x), slope(x)), BOX, method="gsa-d", jac=True, max_evals=30).success
assert [int(it) for it in (Status.INTERRUPTED, Status.FAILED, Status.RUNNING)] == [6, 7, 8]
with ThreadPoolExecutor(2) as executor:
    assert mpiopt.minimize(loss, BOX, workers=executor, max_evals=6).nfev == 6

limits = [
    scipy.optimize.LinearConstraint([[1, 1]], ub=1),
    scipy.optimize.NonlinearConstraint(lambda x: x @ x, -np.inf, 4),
    1,
]
result = mpiopt.minimize(lambda x: (loss(x), x[0] - 0.6), BOX, constraints=limits, max_evals=30)
assert result.success and sum(result.x) <= 1 and result.x @ result.x <= 4 and result.x[0] <= 0.6

bounds = {
    "rate": mpiopt.Real(low=0.1, high=0.1, log=True),
    "stages": mpiopt.Integer(low=1, high=3),
    "solver": mpiopt.Choice(values=["cg", "gmres"]),
}
assert (bounds["rate"].low, bounds["rate"].log, bounds["stages"].high) == (0.1, True, 3)
assert list(bounds["solver"].values) == ["cg", "gmres"]
result = mpiopt.minimize(lambda p: abs(p["stages"] - 2) + len(p["solver"]), bounds)
assert result.x == {"rate": 0.1, "stages": 2, "solver": "cg"} and result.status is Status.EXHAUSTED

for method, options in {
    "auto": {},
    "gsa": {"r": 4, "eps": 0.01, "density": 8, "r_boost": 2},
    "pm": {"lipschitz": 10},
    "ag": {"lipschitz": 10},
    "agi": {"delta": 1e-5},
    "al": {"tuning": "printed"},
    "ali": {"tuning": "consistent"},
    "gsa-c": {"inner_eps": 0.1},
    "pm-c": {"blocks": [1, 1]},
    "gsa-a": {"blocks": [2]},
    "pm-a": {},
    "agmnd": {"stencil": 3},
    "gsa-nd": {"stencil": 2},
}.items():
    result = mpiopt.minimize(loss, BOX, method=method, options=options, max_evals=15)
    assert result.success and (result.lower_bound is None) == ("lipschitz" not in options), method
assert mpiopt.minimize(loss, BOX, method="gsa", options={"eps": 0.2}).status is Status.CONVERGED

first = mpiopt.Problem(fun=loss, bounds=BOX, name="near", target=-1, jac=slope, **GIVEN)
second = mpiopt.Problem(loss, BOX, (2,), "far", -2)
assert (first.fun, first.bounds, first.args, first.name, first.target) == (loss, BOX, (1,), "near", -1)
assert first.jac is slope and first.x0 == [0, 0] and first.known and first.constraints
results = mpiopt.minimize_series(problems=[first, second], target=-1, journal="series.jsonl", **RUN)
assert [it.name for it in results] == ["near", "far"] and sum(it.nfev for it in results) == 10
assert seen[-1].name in ("near", "far")

GIVEN["known"] = [([1, 0.5], (0.0, 1.0))]
front = mpiopt.minimize_pareto(
    fun=lambda x, centre: (loss(x, centre), loss(x, 2)), bounds=BOX, journal="front.jsonl", **GIVEN, **RUN
)
assert front.fun.shape == front.x.shape and front.fun[0].tolist() == [0, 1] and front.nfev == 10

optimizer = mpiopt.Optimizer(bounds=BOX, method="gsa", options={"r": 4}, max_evals=8)
assert optimizer.result().status is Status.RUNNING
while not optimizer.done:
    trial = optimizer.ask()
    optimizer.tell(trial=trial, value=math.nan if trial.number == 2 else loss(trial.x))
assert optimizer.ask() is None and optimizer.result().history.cause[1] == "not finite"

simulate = mpiopt.Command(
    command="sh simulate.sh",
    templates=["input.txt"],
    inputs=["offset.txt"],
    links=["simulate.sh"],
    stdin="input.txt",
    output="out.txt",
    pattern=r"misfit = (\S+)",
    timeout=100,
    folder="runs",
)
assert simulate(x={"a": 3}, constants={"centre": 1}) == 6
assert mpiopt.minimize(simulate, {"a": (0, 2)}, args={"centre": 1}, x0={"a": 1}, max_evals=2).fun == 2
assert list(Path("runs").glob("best-*/out.txt"))
assert mpiopt.Command(["echo", "{{x[0]}}", "{{x[1]:.1e}}"])([0.1, 1234]) == (0.1, 1200)

result = scipy.optimize.minimize(
    loss,
    x0=[0, 0],
    args=(1,),
    method=mpiopt.scipy_method,
    bounds=BOX,
    constraints={"type": "ineq", "fun": lambda x, most: most - x[0], "args": (0.5,)},
    callback=lambda intermediate_result: seen.append(intermediate_result.fun),
    options={"method": "gsa", "r": 4, "maxfev": 20, "disp": False},
)
assert result.nfev == 20 and result.x[0] <= 0.5 and seen[-1] == result.fun
for budget in ("maxfun", "maxiter", "max_evals"):
    unused = {"hess": None, "hessp": None, "constraints": (), "callback": None}
    result = mpiopt.scipy_method(
        fun=loss, x0=[0, 0], args=(), jac=slope, bounds=BOX, tol=1e-3, method="agmd", **unused, **{budget: 5}
    )
    assert result.nfev == 5

for error, function, box in [(ValueError, loss, [(1, 0)]), (RuntimeError, lambda x: 1 / 0, BOX)]:
    try:
        mpiopt.minimize(function, box)
    except error:
        continue
    raise AssertionError(f"no {error.__name__}")

print("finished")
