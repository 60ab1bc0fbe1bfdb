"""Counting descents, `confirmations`, and designs that must not stop beside a better level."""

import math

import numpy as np
import pytest
import scipy.optimize

import mpiopt
from mpiopt import Choice, Integer, Status
from mpiopt.cli import main


def ripples(x):
    return float(np.sum(x**2 + 10 * (1 - np.cos(2 * np.pi * x))))


def waves(x):
    return math.sin(x[0]) + math.sin(10 * x[0] / 3)


@pytest.mark.parametrize("workers", [1, 4])
@pytest.mark.slow
def test_one_confirmation_from_x0_stays_in_its_basin(workers):
    settings = {"confirmations": 1, "x0": [2.1, -2.9, 1.0], "workers": workers}
    result = mpiopt.minimize(ripples, [(-5, 5)] * 3, **settings)
    assert result.status is Status.CONVERGED and result.descents == (1, 1)
    assert result.x == pytest.approx([1.98991, -2.98486, 0.99496], abs=1e-4)
    assert np.abs(result.history.x - result.x).max() < 0.5


def test_a_coarse_integer_does_not_send_a_local_search_far_along_the_other_variables():
    bounds = [Integer(0, 3), (-5, 5)]
    result = mpiopt.minimize(lambda x: ripples(x[1:]) + abs(x[0] - 1), bounds, x0=[3, 2.1], confirmations=1)
    assert result.x == pytest.approx([1, 1.98991], abs=1e-4)
    assert np.abs(result.history.x[:, 1] - 2).max() < 0.6


def test_a_local_search_does_not_linger_in_the_rounding_beside_a_constraint():
    settings = {"x0": [1, 1, 1], "constraints": lambda x: 2 - x @ x, "confirmations": 1}
    result = mpiopt.minimize(lambda x: (x - 0.3) ** 2 @ [1, 2, 3], [(-2, 2)] * 3, **settings)
    assert result.x @ result.x == pytest.approx(2, abs=1e-9) and result.nfev < 50


@pytest.mark.parametrize("shift", [-0.1, -0.05, 0, 0.05, 0.1])
def test_a_minimum_in_one_variable_is_confirmed_although_every_sample_has_a_better_neighbour(shift):
    result = mpiopt.minimize(waves, [(2.7 + shift, 7.5)], confirmations=3, max_evals=500)
    assert result.status is Status.CONVERGED and result.fun == pytest.approx(-1.899599, abs=1e-6)
    assert result.descents.at_best == 3 < result.descents.ended


def test_confirmations_change_no_point_and_hold_within_a_budget():
    stopped, spent = (mpiopt.minimize(waves, [(2.7, 7.5)], max_evals=60, confirmations=k) for k in (1, None))
    assert stopped.nfev < 30 and spent.nfev == 60
    assert stopped.history.x.tolist() == spent.history.x[: stopped.nfev].tolist()


def tank(x):
    """The least cost at n coils is 0.02 n + 450 / n, where the constraint binds. That is 6 at 150."""
    coils, length = x
    return 0.02 * coils + length, 450 - coils * length


def test_no_descent_has_ended_at_the_best_value_while_a_neighbouring_level_is_better():
    optimizer = mpiopt.Optimizer([Integer(20, 400), (0.5, 9)], constraints=1, max_evals=70)
    verdicts = []
    while trial := optimizer.ask():
        optimizer.tell(trial, tank(trial.x))
        if (result := optimizer.result()).descents.at_best:
            verdicts.append(result.x[0])
    assert set(verdicts) == {150}


def test_a_local_search_walks_many_levels_along_a_constraint():
    result = mpiopt.minimize(tank, [Integer(20, 400), (0.5, 9)], constraints=1, x0=[60, 8], confirmations=1)
    assert result.x == pytest.approx([150, 3]) and result.nfev < 100


def test_another_choice_is_tried_with_its_own_best_integer():
    def cost(p):
        floor, count = {"steel": (1, 4), "brass": (0, 17)}[p["metal"]]
        return floor + (p["count"] - count) ** 2 + (p["width"] - 0.1 * p["count"]) ** 2

    bounds = {"metal": Choice(["steel", "brass"]), "count": Integer(1, 20), "width": (0, 3)}
    result = mpiopt.minimize(cost, bounds, x0={"metal": "steel", "count": 4, "width": 0.4}, confirmations=1)
    assert result.x == pytest.approx({"metal": "brass", "count": 17, "width": 1.7}, abs=1e-6)


def test_a_constraint_whose_near_side_fails_does_not_hold_the_search():
    def fragile(x):
        return math.nan if x[1] > 0.4 else (x[0] - 0.4) ** 2 + (x[1] - 0.2) ** 2

    settings = {"constraints": lambda x: x[0] - 0.3, "target": 0.0101, "max_evals": 70}
    assert mpiopt.minimize(fragile, [(0, 1)] * 2, **settings).status is Status.TARGET


@pytest.mark.parametrize(
    ("budget", "words", "settled"),
    [(7, "No descent has ended yet", False), (60, "ended at the best value.", True)],
)
def test_a_value_is_called_settled_only_once_a_descent_has_ended_there(
    budget, words, settled, tmp_path, capsys
):
    (problem := tmp_path / "bowl.toml").write_text(
        '[variables]\nx = [1, 3]\ny = [1, 3]\n[objective]\npython = "model.py:bowl"\n'
    )
    (tmp_path / "model.py").write_text("def bowl(p):\n    return (p['x'] - 2) ** 2 + (p['y'] - 2) ** 2\n")
    assert main(["run", str(problem), "--max-evals", str(budget)]) == 0
    summary = capsys.readouterr().out
    assert words in summary and ("had settled" in summary) == settled


@pytest.mark.parametrize("seed", range(4))
def test_a_local_search_with_constraints_ends_where_slsqp_cannot_improve(seed):
    rng = np.random.default_rng(seed)
    (centre, middle, normal, x0), rows = rng.uniform(-1, 1, (4, 3)), rng.standard_normal((3, 3))

    def outputs(x):
        plane = normal @ (x - middle) + 0.3 * math.sin(x[0] - middle[0]) * x[1]
        return np.cosh(0.4 * rows @ (x - centre)).sum(), math.dist(x, middle) ** 2 - 0.5, plane

    result = mpiopt.minimize(outputs, [(-2, 2)] * 3, x0=x0, constraints=1, equalities=1, confirmations=1)
    rules = [
        {"type": "ineq", "fun": lambda x: -outputs(x)[1]},
        {"type": "eq", "fun": lambda x: outputs(x)[2]},
    ]
    polished = scipy.optimize.minimize(lambda x: outputs(x)[0], result.x, constraints=rules, tol=1e-12)
    assert result.status is Status.CONVERGED and result.fun == pytest.approx(polished.fun, abs=1e-5)
