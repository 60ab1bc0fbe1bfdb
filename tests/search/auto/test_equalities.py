"""How well `auto` follows nonlinear equalities."""

import math
import random

import numpy as np
import pytest

import mpiopt
from mpiopt import Choice, Integer, Status
from mpiopt.search.quadratic.composite_step import Subproblem, composite_steps, restoring_step

BOX = [(-2, 3)] * 3
FAR = np.empty((0, 2)), np.empty(0)


def sphere(x):
    return x @ x - 1


def circle_problem(radius_squared):
    """Minimise y, from the origin, on a circle around (0.3, 0)."""
    slopes, hessians = np.array([[-0.6, 0], [0, 1.0]]), np.array([2 * np.eye(2), np.zeros((2, 2))])
    return Subproblem(np.array([0.09 - radius_squared, 0]), slopes, hessians, 0, *FAR)


@pytest.mark.filterwarnings("error")
def test_the_multipliers_of_equalities_that_nearly_conflict_do_not_overflow():
    slopes, bends = (
        np.array([[1, 0, 0], [1, 0.005, 0], [0, 1, 1]]),
        np.random.default_rng(0).normal(size=(3, 3, 3)),
    )
    problem = Subproblem(
        np.array([1e-3, -1e-3, 0]), slopes, bends + bends.swapaxes(1, 2), 0, np.empty((0, 3)), np.empty(0)
    )
    multipliers = np.zeros(2)
    for _ in range(200):
        steps, multipliers = composite_steps(problem, multipliers)
    assert np.isfinite(multipliers).all() and np.linalg.norm(steps[-1]) < 1.1


def test_a_restoring_step_is_the_shortest_to_the_constraint():
    assert restoring_step(circle_problem(0.04)) == pytest.approx([0.1, 0], abs=1e-5)


def test_a_composite_step_goes_downhill_along_a_curved_constraint():
    problem = Subproblem(
        np.zeros(2), np.array([[1.0, 0], [0, 1.0]]), np.array([0.2 * np.eye(2), np.zeros((2, 2))]), 0, *FAR
    )
    steps, _ = composite_steps(problem, np.zeros(1))
    assert steps[-1][1] < -0.95 and problem.violation(steps[-1]) < 1e-6


@pytest.mark.parametrize(("f_unit", "h_unit"), [(1, 1), (1e9, 1e-6), (1e-9, 1e6)])
def test_the_units_do_not_matter(f_unit, h_unit):
    result = mpiopt.minimize(
        lambda x: f_unit * x.sum(),
        BOX,
        equalities=lambda x: h_unit * sphere(x),
        equality_tolerance=1e-6 * h_unit,
        target=f_unit * (1e-6 - math.sqrt(3)),
        max_evals=50,
    )
    assert result.status is Status.TARGET and abs(sphere(result.x)) <= 1e-6


def test_hock_and_schittkowskis_problem_71():
    result = mpiopt.minimize(
        lambda x: (x[0] * x[3] * x[:3].sum() + x[2], 25 - x.prod(), x @ x - 40),
        [(1, 5)] * 4,
        constraints=1,
        equalities=1,
        max_evals=150,
        target=17.01402,
    )
    assert result.fun == pytest.approx(17.0140173, abs=1e-5) and result.x.prod() >= 25


def test_a_separate_inequality_guards_the_objective_and_an_equality_does_not():
    result = mpiopt.minimize(
        lambda x: math.sqrt(x[0] - 0.6) ** 2 + x[1] + x[2],
        BOX,
        constraints=lambda x: 0.6 - x[0],
        equalities=sphere,
        max_evals=150,
    )
    history = result.history
    assert result.nfail == 0 and result.fun == pytest.approx(-0.8 * math.sqrt(2), abs=1e-4)
    assert (np.isfinite(history.fun) == (history.constraints[:, 0] <= 0)).all()
    assert np.nanmax(np.abs(history.equalities)) > 0.1


def test_a_minimum_just_inside_a_wall_where_the_objective_fails():
    result = mpiopt.minimize(
        lambda x: x @ (np.log(x, where=x > 0, out=np.full(3, np.nan)) + np.array([0, 1, 5])),
        [(0, 2)] * 3,
        equalities=lambda x: x.sum() ** 2 - 1,
        max_evals=120,
    )
    assert result.fun == pytest.approx(-math.log(np.exp([0, -1, -5]).sum()), abs=1e-4)


def test_integers_and_choices():
    bounds = {"n": Integer(1, 40), "width": (0.1, 9), "depth": (0.1, 9), "steel": Choice([1.0, 0.8, 1.3])}
    result = mpiopt.minimize(
        lambda p: p["steel"] * (p["n"] + 10 * p["width"] + 10 * p["depth"]),
        bounds,
        equalities="n * width * depth = 80",
        max_evals=400,
        target=48.0001,
    )
    assert result.x == pytest.approx({"n": 20, "width": 2, "depth": 2, "steel": 0.8}, abs=1e-2)


def test_a_space_of_integers_alone():
    result = mpiopt.minimize(sum, [Integer(1, 8)] * 2, equalities=lambda x: x.prod() - 35)
    assert result.fun == 12 and result.status is Status.EXHAUSTED


@pytest.mark.parametrize("equalities", [[sphere, sphere], [sphere, lambda x: 0.0]])
def test_equalities_that_say_nothing_new(equalities):
    assert mpiopt.minimize(sum, BOX, equalities=equalities, target=-1.732, max_evals=60).nfev < 60


@pytest.mark.slow
def test_an_equality_that_cannot_hold_gives_the_nearest_miss():
    result = mpiopt.minimize(sum, BOX, equalities=lambda x: x @ x + 1, max_evals=120)
    assert not result.success and "No feasible point" in result.message and result.x @ result.x < 1e-3


def test_a_linear_and_a_nonlinear_equality_together():
    result = mpiopt.minimize(lambda x: x[0], BOX, equalities=[sphere, "x[0] + x[1] + x[2] = 1"], max_evals=60)
    assert result.fun == pytest.approx(-1 / 3, abs=1e-5)
    assert np.abs(result.history.x.sum(axis=1) - 1).max() < 1e-14


@pytest.mark.parametrize("workers", [3, pytest.param(30, marks=pytest.mark.slow)])
def test_results_may_come_in_any_order_and_some_may_fail(workers):
    optimizer = mpiopt.Optimizer(BOX, max_evals=100 + 15 * workers, equalities=1)
    pending, rng = [], random.Random(0)
    while not optimizer.done:
        while len(pending) < workers and (trial := optimizer.ask()):
            pending.append(trial)
        trial = pending.pop(rng.randrange(len(pending)))
        optimizer.tell(trial, math.nan if rng.random() < 0.05 else (trial.x.sum(), sphere(trial.x)))
    assert optimizer.result().fun == pytest.approx(-math.sqrt(3), abs=1e-4)


@pytest.mark.slow
def test_a_front_along_an_equality():
    angles = np.linspace(0, np.pi / 2, 20)
    arc, distances = -np.column_stack([np.cos(angles), np.sin(angles)]), []
    for high in (2.6, 2.8, 3.0, 3.2, 3.4):  # Rounding sends a single run either way.
        result = mpiopt.minimize_pareto(lambda x: x[:2], [(-2, high)] * 3, equalities=sphere, max_evals=200)
        assert max(abs(sphere(x)) for x in result.x) <= 1e-6
        distances.append(np.linalg.norm(arc[:, None] - result.fun, axis=2).min(axis=1).mean())
    assert np.median(distances) < 0.05


def test_the_errors_of_a_fit_lie_along_its_equality():
    """A point on the unit circle has one freedom, its angle, whose error follows from the model's slope."""
    design = np.array([[1, 0], [0, 1], [1, 1], [0, 2.0]])
    fit = mpiopt.minimize(
        lambda x: design @ x,
        BOX[:2],
        observed=[0.6, 0.8, 1.45, 1.55],
        sigma=0.1,
        equalities=sphere,
        max_evals=90,
    )
    tangent = np.array([-fit.x[1], fit.x[0]])
    assert fit.stderr == pytest.approx(0.1 * np.abs(tangent) / np.linalg.norm(design @ tangent), rel=1e-3)
    assert fit.correlation[0, 1] == pytest.approx(-1)


def test_r_steers_the_global_trials_and_the_better_branch_is_found_with_any():
    def run(r):
        settings = {"equalities": "x[0]^2 - x[1]^2 = 1", "max_evals": 150, "options": {"r": r}}
        return mpiopt.minimize(lambda x: (x[0] + 0.3) ** 2 + x[1] ** 2, [(-2, 4)] * 2, **settings)

    greedy, even = run(1.1), run(50)
    assert greedy.history.x.tolist() != even.history.x.tolist()
    assert [minimum.fun for minimum in even.minima] == pytest.approx([0.49, 1.69], abs=1e-4)
    assert greedy.fun == pytest.approx(0.49, abs=1e-4)


def test_the_minimum_at_the_edge_of_the_tolerance_is_reached():
    result = mpiopt.minimize(
        lambda x: (x[0] + x[1], x @ x - 1),
        [(-2, 3)] * 2,
        equalities=1,
        equality_tolerance=1e-3,
        max_evals=100,
    )
    assert result.fun < -((2 * (1 + 0.85e-3)) ** 0.5)
