"""The parts of `auto`, each against a slow and obvious version or a known answer."""

import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpiopt
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.search.auto.evolution import Evolution
from mpiopt.search.auto.global_stage import GlobalStage
from mpiopt.search.auto.ravine import Ravine
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.points import PointStore
from mpiopt.search.core.sample import Sample
from mpiopt.search.core.subproblem import ball_step, bounded_step
from mpiopt.search.protocol import Domain
from mpiopt.search.quadratic.descent import QuadraticDescent
from mpiopt.search.quadratic.interior import InteriorRule
from mpiopt.search.quadratic.model import Model
from mpiopt.search.quadratic.region import Region

seeds = st.integers(0, 10**6)


def sampled(x, outcome):
    sample = Sample(np.array(x, dtype=float))
    sample.record(outcome)
    return sample


def random_quadratic(rng, n, convex):
    root = rng.standard_normal((n, n))
    return rng.standard_normal(n), root @ root.T if convex else root + root.T


def in_ball(rng, n):
    points = rng.standard_normal((3000, n))
    return points / np.maximum(np.linalg.norm(points, axis=1), 1)[:, None]


def heights(points, g, h):
    return points @ g + 0.5 * ((points @ h) * points).sum(axis=-1)


def valley(x):
    return 100 * (4 * x[1] - 2 - (4 * x[0] - 2) ** 2) ** 2 + (3 - 4 * x[0]) ** 2


def test_samples_rank_as_in_the_index_method():
    best_first = [
        Outcome(1.0, (0.0, -1.0)),
        Outcome(2.0, (-1.0, -1.0)),
        Outcome(constraints=(-1.0, 0.5)),
        Outcome(-9.0, (-1.0, 3.0)),
        Outcome(-9.0, (0.1, -1.0)),
        Outcome(cause=Cause.CRASH),
    ]
    samples = [sampled([0], outcome) for outcome in best_first]
    assert all(better.rank < worse.rank for better, worse in pairwise(samples))
    assert [sample.feasible for sample in samples] == [outcome.feasible for outcome in best_first]


def test_a_grid_rounds_to_levels_and_lists_their_neighbours():
    grid = Grid(Domain((1.0,) * 3, levels=(4, 0, 4), unordered=frozenset({2})))
    x = grid.snap(np.array([1.0, -0.2, 0.3]))
    assert x.tolist() == [0.875, 0.0, 0.375]
    others = {tuple(point) for point in grid.neighbours(x, np.random.default_rng(0))}
    assert others == {(0.625, 0, 0.375), (0.875, 0, 0.125), (0.875, 0, 0.625), (0.875, 0, 0.875)}


def test_neighbours_agree_with_a_scan_as_trees_are_planted_and_merged():
    rng, neighbours = np.random.default_rng(0), PointStore(3)
    points = rng.random((7000, 3))
    for count, point in enumerate(points, 1):
        neighbours.add(point, Sample(point))
        if count % 300 == 1:
            x = rng.random(3)
            distances = np.sort(np.linalg.norm(points[:count] - x, axis=1))[:6]
            found = [math.dist(sample.x, x) for _, sample in neighbours.nearest(x, 6, 0.1)]
            assert found == pytest.approx(distances[distances < 0.1].tolist())


@given(seeds, st.integers(1, 4), st.booleans(), st.booleans())
def test_no_point_of_the_ball_beats_its_step(seed, n, convex, level):
    rng = np.random.default_rng(seed)
    g, h = random_quadratic(rng, n, convex)
    g *= not level
    step, _ = ball_step(g, *np.linalg.eigh(h))
    least = heights(in_ball(rng, n), g, h).min()
    assert step @ step < 1.03
    assert heights(step, g, h) <= least + 0.03 * abs(least)


@given(seeds, st.integers(2, 4))
def test_a_bounded_step_is_feasible_and_gains_most_of_what_can_be_gained(seed, n):
    rng = np.random.default_rng(seed)
    g, h = random_quadratic(rng, n, convex=True)
    rows, limits = rng.standard_normal((3, n)), rng.random(3) / 2
    rows /= np.linalg.norm(rows, axis=1)[:, None]
    step, _ = bounded_step(g, h, np.linalg.eigh(h), rows, limits)
    points = in_ball(rng, n)
    allowed = points[(points @ rows.T <= limits).all(axis=1)]
    assert (rows @ step <= limits + 1e-6).all()
    assert heights(step, g, h) <= 0.8 * heights(allowed, g, h).min(initial=0)


def test_contradictory_inequalities_give_no_step():
    rows, h = np.array([[1.0], [-1.0]]), np.eye(1)
    assert bounded_step(np.ones(1), h, np.linalg.eigh(h), rows, np.array([-0.5, -0.5])) is None


@pytest.mark.parametrize("outlier", [None, 1e20])
def test_a_model_recovers_a_quadratic(outlier):
    rng, model = np.random.default_rng(1), Model(3)
    g, h = random_quadratic(rng, 3, convex=False)
    steps = rng.uniform(-1, 1, (16, 3))
    changes = heights(steps, g, h)
    changes[0] = outlier or changes[0]
    for _ in range(3):
        model.fit(steps, np.linalg.norm(steps, axis=1), changes)
    assert model.g * model.unit == pytest.approx(g, abs=1e-3)
    assert model.h * model.unit == pytest.approx(h, abs=1e-3)


@pytest.mark.parametrize(("workers", "most_rounds"), [(1, 200), (8, 60)])
def test_a_descent_follows_a_curved_valley_and_ends(workers, most_rounds):
    start = sampled([0.2, 0.75], Outcome(valley([0.2, 0.75])))
    descent = QuadraticDescent(Grid(Domain((1.0, 1.0))), start, 0.1, [], np.random.default_rng(0))
    rounds = 0
    while not descent.finished:
        rounds += descent.best.value > 1e-12
        for move in filter(None, [descent.ask() or descent.speculate() for _ in range(workers)]):
            descent.take(move, sampled(move.x, Outcome(valley(move.x))))
        assert descent.trials < 2000
    assert descent.best.x == pytest.approx([0.75, 0.75], abs=1e-7)
    assert rounds < most_rounds


def test_an_evolution_follows_the_valley_with_late_results():
    run = Evolution(Grid(Domain((1.0, 1.0))), np.array([0.2, 0.75]), 0.1, 8, np.random.default_rng(0))
    pending = [run.ask() for _ in range(5)]
    for _ in range(1500):
        x = pending.pop(0)
        run.tell(sampled(x, Outcome(valley(x))))
        pending.append(run.ask())
    assert run.best.value < 1e-10


def test_the_global_stage_prefers_low_ground_yet_leaves_no_gap_even_when_greedy():
    stage, xs = GlobalStage(1, 1.1, PointStore(1)), []
    for _ in range(2000):
        x, node = stage.propose()
        stage.enter(sampled(x, Outcome(abs(x[0] - 0.2))), node)
        xs.append(x[0])
    assert np.mean(np.array(xs) < 0.4) > 0.7
    assert np.diff(sorted([0, *xs, 1])).max() < 15 / 2000


@pytest.mark.parametrize("how", [{}, {"confirmations": 1}])
@pytest.mark.slow
def test_jumps_shorten_the_way_along_a_thin_curved_valley(monkeypatch, how):
    def spiral(x):
        return 1e8 * ((x[1] - np.sin(x[0])) ** 2 + (x[2] - np.cos(x[0])) ** 2) + (x[0] - 2) ** 2

    def evaluations():
        bounds, x0 = [(-3, 3), (-2, 2), (-2, 2)], [-2, np.sin(-2), np.cos(-2)]
        result = mpiopt.minimize(spiral, bounds, x0=x0, max_evals=8000, target=1e-3, **how)
        return result.nfev if result.fun <= 1e-3 else 8000

    with_jumps = evaluations()
    monkeypatch.setattr(Ravine, "_jump", lambda *_: None)
    assert with_jumps < 0.75 * evaluations()


def test_a_step_aims_inside_constraints_that_leave_only_a_narrow_strip():
    def sample(x):
        found, (along, across) = Sample(x), x - 0.5
        found.record(Outcome(-along + across, constraints=(across - 0.01, -across - 0.01)))
        return found

    region = Region(Grid(Domain((1.0, 1.0))), sample(np.array([0.5, 0.5])), np.arange(2), 0.1)
    for move in ([0.1, 0], [0, 0.1], [-0.1, 0], [0, -0.1], [0.1, 0.1]):
        region.take(sample(0.5 + np.array(move)))
    region.fit()
    region.margins = [0.3, 0.3]
    step, gain = InteriorRule(region).best_step()
    assert gain > 0
    assert max(sample(region.point(step)).values[:2]) < -1e-3
