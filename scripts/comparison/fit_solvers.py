"""The solvers that scripts/fits.py compares. Each calls a run until it raises `Finished`.

The peers work in the unit cube, from its middle and then from random points, and get a large residual in
place of a failure.
"""

import contextlib
import heapq
import itertools
import random
import tempfile

import numpy as np
from scipy.optimize import least_squares

import mpiopt

DURATIONS = 0.5, 1.5


class Finished(BaseException):
    """The budget is spent or the last goal is reached. No solver's own handler catches it."""


def _starts(n):
    rng = np.random.default_rng(n)
    yield np.full(n, 0.5)
    while True:
        yield rng.uniform(0.02, 0.98, n)


def _in_cube(run, time=lambda: None):
    low, high = np.transpose(run.bounds)

    def residuals(u):
        values = run(low + np.clip(u, 0, 1) * (high - low), time())
        return np.clip(np.nan_to_num(values, nan=1e10), -1e10, 1e10)

    return residuals


def auto(run):
    optimizer = mpiopt.Optimizer(run.bounds, residuals=True, max_evals=10**6)
    rng, now, running = random.Random(1), 0.0, []
    for number in itertools.count():
        heapq.heappush(running, (now + rng.uniform(*DURATIONS), number, optimizer.ask()))
        if len(running) == run.workers:
            now, _, trial = heapq.heappop(running)
            optimizer.tell(trial, run(trial.x, now))


def scipy(run):
    """`least_squares`, with the differences of each Jacobian spread over the workers."""
    rng, ends, latest = random.Random(1), [0.0], {}
    residuals, step = _in_cube(run, lambda: ends[-1]), 1e-3 if run.printed else 1e-6

    def batch(points):
        free, values = [max(ends)] * run.workers, []
        for point in points:
            ends[:] = max(ends), heapq.heappop(free) + rng.uniform(*DURATIONS)
            heapq.heappush(free, ends[-1])
            values.append(residuals(point))
        return np.array(values)

    def value(u):
        latest["residuals"] = batch([u])[0]
        return latest["residuals"]

    def jacobian(u):
        steps = np.where(u < 0.5, step, -step)
        return (batch(u + np.diag(steps)) - latest["residuals"]).T / steps

    for start in _starts(len(run.bounds)):
        with contextlib.suppress(ValueError, np.linalg.LinAlgError):
            least_squares(value, start, jacobian, bounds=(0, 1), ftol=1e-6)


def dfo_ls(run):
    import dfols

    n = len(run.bounds)
    for start in _starts(n):
        with contextlib.suppress(ValueError, np.linalg.LinAlgError):
            cube = np.zeros(n), np.ones(n)
            dfols.solve(_in_cube(run), start, bounds=cube, rhobeg=0.1, rhoend=1e-7, do_logging=False)


def aposmm(run):
    """libEnsemble's APOSMM with DFO-LS, in processes of its own. Its trials are scored afterwards."""
    import libensemble.gen_funcs

    libensemble.gen_funcs.rc.aposmm_optimizers = "dfols"
    from libensemble.alloc_funcs.persistent_aposmm_alloc import persistent_aposmm_alloc
    from libensemble.gen_funcs.persistent_aposmm import aposmm as generate
    from libensemble.libE import libE
    from libensemble.tools import add_unique_random_streams

    n, residuals = len(run.bounds), _in_cube(run)
    count = len(residuals(np.full(n, 0.5)))
    run.gaps.clear()

    def simulate(given, info, specs, _):
        out = np.zeros(1, dtype=specs["out"])
        with contextlib.suppress(Finished):
            out["fvec"] = residuals(given["x"][0])
        run.gaps.clear()  # This is the worker's copy, which must never finish.
        out["f"] = out["fvec"][0] @ out["fvec"][0]
        return out, info

    fields = [
        ("x", float, n),
        ("x_on_cube", float, n),
        ("sim_id", int),
        ("local_min", bool),
        ("local_pt", bool),
    ]
    options = {"lb": np.zeros(n), "ub": np.ones(n), "initial_sample_size": 2 * n, "max_active_runs": 1}
    options |= {"localopt_method": "dfols", "components": count, "dfols_kwargs": {"do_logging": False}}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        history, _, _ = libE(
            {"sim_f": simulate, "in": ["x"], "out": [("f", float), ("fvec", float, count)]},
            {
                "gen_f": generate,
                "persis_in": ["f", "fvec", *(it[0] for it in fields)],
                "out": fields,
                "user": options,
            },
            {
                "sim_max": run.budget,
                "stop_val": ("f", 0.0 if run.printed else run.least * (1 + run.goals[-1])),
            },
            add_unique_random_streams({}, 3),
            {"alloc_f": persistent_aposmm_alloc},
            {"comms": "local", "nworkers": 2, "disable_log_files": True},
        )
    for point in np.sort(history[history["sim_ended"]], order="sim_ended_time")["x"]:
        residuals(point)


SOLVERS = {"mpiopt": auto, "DFO-LS": dfo_ls, "SciPy": scipy, "APOSMM": aposmm}
PARALLEL = ("mpiopt", "SciPy")
"""Those that can run on simulated workers."""
