"""mpiopt's default method and its peers, behind one signature.

The peers run at their defaults but for what is set here. They are shown the unit cube, as mpiopt's
methods are, so that none loses through the scales of a fit's parameters. Those that take finite
differences keep a box that is a cube already, where their fixed step serves them better unscaled.
"""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from scipy import optimize

import mpiopt
from comparison.suites import Bounds, Objective, Solver

# Most peers cannot take NaN, and some square the values.
FAILED = 1e100


def auto(function: Objective, bounds: Bounds, budget: int, seed: int) -> None:
    optimizer = mpiopt.Optimizer(bounds, max_evals=budget)
    while not optimizer.done:
        trial = optimizer.ask()
        optimizer.tell(trial, function(trial.x))


def _on_unit_cube(peer: Solver, *, unless_cube: bool) -> Solver:
    def solver(function: Objective, bounds: Bounds, budget: int, seed: int) -> None:
        if unless_cube and len(set(bounds)) == 1:
            peer(function, bounds, budget, seed)
            return
        low, high = np.transpose(bounds)
        width = high - low

        def scaled(u: np.ndarray) -> float:
            value = function(low + width * u)
            return value if value < FAILED else FAILED

        peer(scaled, [(0, 1)] * len(bounds), budget, seed)

    return solver


def direct(function: Objective, bounds: Bounds, budget: int, seed: int, *, biased: bool) -> None:
    limits = {"maxfun": budget, "maxiter": budget, "vol_tol": 0, "len_tol": 0}
    optimize.direct(function, bounds, locally_biased=biased, **limits)


def _dual_annealing(function: Objective, bounds: Bounds, budget: int, seed: int) -> None:
    optimize.dual_annealing(function, bounds, rng=seed)


def _differential_evolution(function: Objective, bounds: Bounds, budget: int, seed: int) -> None:
    optimize.differential_evolution(function, bounds, rng=seed)


def _lbfgsb(function: Objective, bounds: Bounds, budget: int, seed: int) -> None:
    start = np.random.default_rng(seed).uniform(*np.transpose(bounds))
    optimize.minimize(function, start, method="L-BFGS-B", bounds=bounds)


def bare_nlopt(
    function: Objective,
    bounds: Bounds,
    budget: int,
    seed: int,
    *,
    local_step: float = 0,
    centred: bool = False,
) -> None:
    """Run MLSL with BOBYQA descents down to `local_step`, or AGS if there is none."""
    import nlopt

    dimension = len(bounds)
    nlopt.srand(seed)
    solver = nlopt.opt(nlopt.G_MLSL_LDS if local_step else nlopt.GN_AGS, dimension)
    if local_step:
        local = nlopt.opt(nlopt.LN_BOBYQA, dimension)
        local.set_xtol_abs(local_step)
        solver.set_local_optimizer(local)
    solver.set_lower_bounds(0)
    solver.set_upper_bounds(1)
    solver.set_maxeval(budget)
    solver.set_min_objective(lambda u, _: function(u))
    with suppress(nlopt.RoundoffLimited):
        solver.optimize(np.full(dimension, 0.5) if centred else np.random.default_rng(seed).random(dimension))


def _cma(function: Objective, bounds: Bounds, budget: int, seed: int) -> None:
    import cma

    start = np.random.default_rng(seed).random(len(bounds))
    options = {"bounds": [0, 1], "seed": seed, "verbose": -9}
    cma.CMAEvolutionStrategy(start, 0.25, options).optimize(function)


def bobyqa(function: Objective, bounds: Bounds, budget: int, seed: int, *, start: np.ndarray) -> None:
    """Run NLopt's BOBYQA on a cube, with a first step of a fifth of its side."""
    import nlopt

    (low, high), solver = bounds[0], nlopt.opt(nlopt.LN_BOBYQA, len(bounds))
    solver.set_lower_bounds(low)
    solver.set_upper_bounds(high)
    solver.set_initial_step((high - low) / 5)
    solver.set_xtol_abs(1e-8 * (high - low))
    solver.set_maxeval(budget)
    solver.set_min_objective(lambda x, _: function(x))
    with suppress(nlopt.RoundoffLimited):
        solver.optimize(start)


def lq_cma(function: Objective, bounds: Bounds, budget: int, seed: int, *, start: np.ndarray) -> None:
    """Run pycma's lq-CMA-ES on a cube, with a first step of a quarter of its side."""
    import cma

    low, high = bounds[0]
    options = {"bounds": [low, high], "seed": seed, "verbose": -9}
    cma.fmin_lq_surr2(function, start, (high - low) / 4, options)


def centre_first(peer: Callable[..., None]) -> Solver:
    """Return a solver for one run, which starts at the centre of the box and restarts at random points."""
    calls = itertools.count()

    def solver(function: Objective, bounds: Bounds, budget: int, seed: int) -> None:
        drawn = np.random.default_rng(seed).uniform(*np.transpose(bounds))
        peer(function, bounds, budget, seed, start=drawn if next(calls) else np.mean(bounds, axis=1))

    return solver


def bare_iopt(function: Objective, bounds: Bounds, budget: int, seed: int) -> None:
    # iOpt 0.5 uses a name that NumPy 2 dropped.
    vars(np)["infty"] = math.inf
    from iOpt.problem import Problem
    from iOpt.solver import Solver
    from iOpt.solver_parametrs import SolverParameters

    class UnitCube(Problem):
        def calculate(self, point, function_value):
            function_value.value = function(np.array(point.float_variables))
            return function_value

    problem, dimension = UnitCube(), len(bounds)
    problem.dimension = problem.number_of_float_variables = dimension
    problem.number_of_objectives = 1
    problem.float_variable_names = [f"x{i}" for i in range(dimension)]
    problem.lower_bound_of_float_variables = np.zeros(dimension)
    problem.upper_bound_of_float_variables = np.ones(dimension)
    Solver(problem, SolverParameters(r=5, eps=1e-12, iters_limit=budget)).solve()


TITLES = {
    "auto": "mpiopt auto",
    "mlsl": "NLopt MLSL",
    "direct": "SciPy direct",
    "annealing": "SciPy dual_annealing",
    "lbfgsb": "Restarted L-BFGS-B",
    "evolution": "SciPy differential_evolution",
    "cma": "CMA-ES",
    "ags": "NLopt AGS",
    "iopt": "iOpt",
}


def solver(name: str, *, first_hit: bool) -> Solver:
    """Return a solver. Two peers have settings that suit first hits, and others for close targets."""
    peers = {
        "mlsl": partial(bare_nlopt, local_step=5e-4 if first_hit else 1e-8, centred=not first_hit),
        "direct": partial(direct, biased=not first_hit),
        "annealing": _dual_annealing,
        "lbfgsb": _lbfgsb,
        "evolution": _differential_evolution,
        "cma": _cma,
        "ags": bare_nlopt,
        "iopt": bare_iopt,
    }
    if name == "auto":
        return auto
    return _on_unit_cube(peers[name], unless_cube=name in ("annealing", "lbfgsb", "evolution"))
