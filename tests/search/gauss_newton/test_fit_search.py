"""The least-squares search finds the fit, whatever the model's faults and the number of workers."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from driving import best, drive, points
from hypothesis import given, settings
from hypothesis import strategies as st

import mpiopt
from mpiopt.job.settings import Settings
from mpiopt.master.loop import Master
from mpiopt.objectives.evaluator import Evaluator
from mpiopt.pools.simulated import SimulatedPool
from mpiopt.problem_file.reader import read_problem_file
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.search.methods import create_search
from mpiopt.search.protocol import Domain
from mpiopt.solver.solver import Solver

T = np.linspace(0, 4, 25)
BOX = [(0, 10), (0, 5), (-2, 2)]
TRUE = [3.0, 1.2, 0.4]


def decay(x):
    return x[0] * np.exp(-x[1] * T) + x[2]


def fit(model, box=BOX, **more):
    return mpiopt.minimize(model, box, **{"observed": decay(TRUE), "max_evals": 150} | more)


def search_of(dimension, **more):
    return create_search("auto", {}, Domain((1.0,) * dimension, residuals=True, **more))


def valley(u):
    """Rosenbrock's residuals, which vanish at 0.75 on every axis."""
    x = 4 * np.array(u) - 2
    residuals = np.concatenate([10 * (x[1:] - x[:-1] ** 2), 1 - x[:-1]])
    return Outcome(float(residuals @ residuals), residuals=residuals)


def test_residuals_save_most_of_the_evaluations():
    result = fit(decay, target=1e-16)
    assert result.nfev < 45
    assert result.x == pytest.approx(TRUE, abs=1e-7)
    assert {"middle", "difference", "step"} <= set(result.history.stage)


def test_the_global_stage_finds_a_narrow_basin():
    def wave(x):
        return x[0] * np.sin(x[1] * 3 * T)

    result = fit(wave, [(0, 3), (0.1, 6)], observed=wave([2, 0.9]), max_evals=400)
    assert result.x == pytest.approx([2, 0.9], abs=1e-6)
    assert result.minima[1].fun > 10


@pytest.mark.parametrize("digits", [3, 4, 6])
@pytest.mark.filterwarnings("error")
def test_printed_values(digits):
    result = fit(lambda x: [float(f"{y:.{digits}g}") for y in decay(x)])
    assert result.x == pytest.approx(TRUE, rel=10.0 ** (1.3 - digits))


def test_noise_that_was_not_declared():
    rng = np.random.default_rng(1)
    result = fit(lambda x: decay(x) + 0.01 * rng.standard_normal(len(T)))
    assert result.x == pytest.approx(TRUE, abs=0.04)


def test_a_fifth_of_the_evaluations_fail_at_random():
    rng = np.random.default_rng(2)
    result = fit(lambda x: decay(x) * (math.nan if rng.random() < 0.2 else 1))
    assert result.x == pytest.approx(TRUE, abs=1e-5)


def test_the_middle_of_the_box_fails():
    result = fit(lambda x: decay(x) * (1 if x[0] < 3.2 and x[1] < 1.5 else math.nan), max_evals=200)
    assert result.x == pytest.approx(TRUE, abs=1e-5)


def test_a_descent_slides_along_the_edge_of_a_failure():
    result = fit(lambda x: decay(x) * (1 if x[1] < 1.203 else math.nan))
    assert result.x == pytest.approx(TRUE, abs=1e-5)


def test_fewer_residuals_than_variables():
    result = mpiopt.minimize(
        lambda x: [x @ x - 2, x[0] * x[1] - 0.5], [(0, 2)] * 6, residuals=True, max_evals=60
    )
    assert result.fun < 1e-16


def test_a_box_far_wider_than_the_answer():
    assert fit(decay, [(0, 1e4), (0, 20), (-1e6, 1e6)], max_evals=300).x == pytest.approx(TRUE, abs=1e-5)


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_the_size_of_the_residuals_does_not_matter(scale):
    result = mpiopt.minimize(lambda x: scale * (decay(x) - decay(TRUE)), BOX, residuals=True, max_evals=60)
    assert result.x == pytest.approx(TRUE, abs=1e-6)


@pytest.mark.parametrize("returned", [True, False])
def test_a_curved_constraint_is_followed(returned):
    def circle(x):
        return x @ x - 1

    result = mpiopt.minimize(
        (lambda x: (x - [3, 4], circle(x))) if returned else (lambda x: x - [3, 4]),
        [(-2, 3), (-2, 3)],
        residuals=True,
        constraints=1 if returned else [circle],
        max_evals=120,
    )
    assert circle(result.x) <= 0
    assert result.x == pytest.approx([0.6, 0.8], abs=1e-3)
    assert result.fun == pytest.approx(16, rel=1e-6)


def test_integers_steps_and_choices():
    def model(p):
        return p["a"] * getattr(np, p["shape"])(-p["k"] * T) + 0.1 * p["n"] * T

    box = {
        "a": (0, 10),
        "k": mpiopt.Real(0, 5, step=0.1),
        "n": mpiopt.Integer(-20, 20),
        "shape": mpiopt.Choice(["cos", "tanh", "exp"]),
    }
    true = {"a": 3.3, "k": 1.2, "n": 7, "shape": "exp"}
    result = fit(model, box, observed=model(true), max_evals=300, target=1e-12)
    assert result.x == pytest.approx(true)


def test_only_integers():
    result = fit(lambda x: decay(x / 10), [mpiopt.Integer(0, 100)] * 3, target=1e-20)
    assert result.x.tolist() == [30, 12, 4]


def test_a_kink_is_left_to_the_search_for_plain_values():
    result = mpiopt.minimize(
        lambda x: [1 + abs(x[0] - x[1] ** 2), 0.3 * (x[1] - 0.6)], [(0, 1)] * 2, residuals=True, max_evals=500
    )
    assert result.fun < 1.0005
    assert np.isnan(result.stderr).all()


def test_x0_gets_the_first_descent():
    result = fit(decay, x0=[2.9, 1.3, 0.5], max_evals=12)
    assert result.history.stage[:5] == ["x0", "difference", "difference", "difference", "step"]
    assert result.fun < 1e-5


def test_a_difference_leaves_the_other_variables_exactly_as_they_are():
    history = fit(decay, [mpiopt.Real(0.1, 10, log=True), *BOX[1:]], max_evals=40).history
    rows = np.flatnonzero(np.isin(history.stage, ["difference", "error probe"]))
    assert len(rows) > 10
    assert all(((history.x[:row] != history.x[row]).sum(axis=1) == 1).any() for row in rows)


def test_a_thousand_free_variables_and_any_number_of_fixed_ones():
    box = [(-1, 1)] * 1000 + [(2, 2)] * 50
    assert mpiopt.minimize(lambda x: x - 0.3, box, residuals=True, max_evals=3).nfev == 3
    with pytest.raises(ValueError, match="over 1,000 variables"):
        mpiopt.minimize(lambda x: x, [(-1, 1), *box], residuals=True)


def test_a_descent_starts_beside_the_best_known_point():
    near = np.array([2.9, 1.3, 0.5])
    result = fit(decay, known=[(near, float(np.sum((decay(near) - decay(TRUE)) ** 2)))], max_evals=14)
    assert result.history.stage[0] == "beside known"
    assert result.fun < 1e-5


def test_a_slightly_better_point_beside_the_descent_costs_no_new_jacobian():
    def plane(u):
        residuals = np.array(u) - 0.95
        return Outcome(float(residuals @ residuals), residuals=residuals)

    search = search_of(4)
    for _ in range(6):  # the middle, its differences and a step
        point, ticket = search.ask()
        search.tell(ticket, plane(point))
    search.add(beside := np.array(point) + 1e-3, plane(beside))
    assert search.stage(search.ask()[1]) == "step"


def test_with_no_residuals_at_all_the_values_are_enough():
    value, _ = best(drive(search_of(2), lambda u: (u[0] - 0.3) ** 2 + (u[1] - 0.6) ** 2, 200))
    assert value < 1e-8


def test_an_iteration_takes_one_round_on_many_workers():
    search, rounds, least = search_of(4), 0, math.inf
    while least > 1e-12:
        batch = [search.ask() for _ in range(24)]
        for point, ticket in batch:
            search.tell(ticket, outcome := valley(point))
            least = min(least, outcome.value)
        rounds += 1
    assert rounds <= 14


def test_a_thousand_workers_all_get_points():
    done = drive(search_of(3), valley, 2000, workers=1000)
    assert len(set(points(done))) > 1950


def test_a_copy_goes_on_as_the_original_does():
    optimizer = mpiopt.Optimizer(BOX, observed=decay(TRUE) + 0.01 * np.cos(9 * T), max_evals=100)
    for _ in range(60):
        optimizer.tell(trial := optimizer.ask(), decay(trial.x))
    copy = pickle.loads(pickle.dumps(optimizer))
    assert copy.ask().x.tolist() == optimizer.ask().x.tolist()
    assert np.isfinite(copy.result().stderr).all()


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 5), st.sampled_from([1, 3, 12]))
@pytest.mark.slow
def test_any_outcomes_give_points_in_the_cube_and_looking_changes_nothing(seed, dimension, count, workers):
    def run(look):
        rng = np.random.default_rng(seed)
        levels, constrained = rng.choice([0, 0, 0, 2, 9], dimension), rng.random() < 0.4
        matrix = rng.normal(size=(count + 1, dimension)) * 10.0 ** rng.integers(-8, 8, dimension)
        matrix *= rng.random(dimension) < 0.8
        digits, failing = rng.choice([1, 4, 300]), rng.choice([0, 0.3])

        def evaluate(u):
            *residuals, limit = (float(f"{y:.{digits}g}") for y in matrix @ np.sin(3 * np.array(u)) - 0.5)
            if rng.random() < failing:
                return Outcome(cause=Cause.NOT_FINITE)
            value = float(np.sum(np.square(residuals)))
            return Outcome(value, (limit,) * constrained, residuals=np.array(residuals))

        search = search_of(dimension, levels=tuple(levels.tolist()), constrained=constrained)
        watch = (lambda: (search.priority(), search.minima(), search.covariance())) if look else lambda: None
        return points(drive(search, evaluate, 80, workers, watch=watch))

    tried = run(look=False)
    assert all(0 <= u <= 1 for point in tried for u in point)
    assert run(look=True) == tried


def test_lynx_and_hare_within_200_evaluations():
    (task,), _ = read_problem_file(Path(__file__).parents[3] / "examples/lynx_hare/mpiopt.toml")
    solver = Solver(task.with_intervals(None, None), rules := Settings(max_evals=200))
    Master([solver], SimulatedPool(Evaluator([task.objective]), 1, lambda trial: 1.0, False), rules).run()
    assert solver.ledger.least == pytest.approx(2.018661, abs=5e-6)


def test_descents_that_agree_on_a_plateau_do_not_end_the_search_early():
    """A peak far beyond the data has no effect, so every descent fits the background alone."""

    def peak(x):
        return np.exp(-((T - x[0]) ** 2)) + x[1]

    result = mpiopt.minimize(peak, [(50, 500), (0, 10)], observed=2 + np.sin(9 * T))
    assert result.no_effect == [0] and result.nfev >= 75 * 2
