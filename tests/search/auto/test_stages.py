"""Each stage of `auto` does its own job with no help from the others."""

import math

import numpy as np
import pytest

import mpiopt
from mpiopt.results.outcome import Outcome
from mpiopt.search.auto.coordinate_moves import CoordinateMoves
from mpiopt.search.auto.descents import QuadraticDescents
from mpiopt.search.auto.feasibility import FeasibilityDescent
from mpiopt.search.auto.opening import Opening
from mpiopt.search.auto.restarts import Restarts
from mpiopt.search.auto.starts import Starts
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.neighbours import Neighbours
from mpiopt.search.core.sample import Sample
from mpiopt.search.protocol import Domain
from mpiopt.search.quadratic.descent import QuadraticDescent

LOW, HIGH = np.array([0.2, 0.3]), np.array([0.8, 0.7])


def bowl(x):
    return math.dist(x, LOW) ** 2


def two_bowls(x):
    return min(math.dist(x, LOW) ** 2, 0.1 + math.dist(x, HIGH) ** 2 + math.dist(x, HIGH) ** 3)


class Bench:
    """A function with what the stages share, which evaluates a stage's offers and keeps the best sample."""

    def __init__(self, function, domain=None):
        self.function, self.rng = function, np.random.default_rng(0)
        self.grid = Grid(domain or Domain((1.0, 1.0)))
        self.starts = Starts(self.grid, neighbours := Neighbours(self.grid))
        self.descents = QuadraticDescents(self.grid, neighbours, self.starts, self.rng)
        self.samples = []

    @property
    def best(self):
        return min(self.samples, key=lambda sample: sample.rank, default=None)

    def sample(self, x):
        sample, value = Sample(np.array(x, dtype=float)), self.function(x)
        sample.record(value if isinstance(value, Outcome) else Outcome(value))
        self.samples.append(sample)
        return sample

    def run(self, offer, most):
        """Evaluate a stage's points until it has none, and return how many it had."""
        for count in range(most):
            if (offered := offer()) is None:
                return count
            offered.sample = self.sample(offered.x)
            offered.notify()
        return most

    def scout(self):
        return self.descents.advance_scout() or self.descents.start_scout()

    def polish(self):
        return self.descents.ask(self.descents.leader)

    def descend_from(self, x):
        self.descents.lead_from(self.sample(x), 0.1)
        return self.run(self.polish, 500)


def test_the_opening_goes_downhill_with_three_values_on_each_axis():
    bench = Bench(lambda x: x[0] - x[1] + abs(x[2] - 0.5), Domain((1.0,) * 3))
    opening = Opening(bench.grid)
    while (x := opening.propose(bench.best)) is not None:
        bench.sample(x)
    points = np.array([sample.x for sample in bench.samples])
    assert len(points) == 7
    assert points[0].tolist() == [0.5] * 3
    assert [len(set(column)) for column in points.T] == [3, 3, 3]
    assert bench.best.x[0] < 0.5 < bench.best.x[1]
    assert bench.best.x[2] == 0.5


@pytest.mark.parametrize("start", [None, (0.0, 1.0, 0.5 / 3)])
def test_the_opening_has_distinct_points_with_no_results_and_from_a_corner(start):
    bench = Bench(sum, Domain((1.0,) * 3, levels=(0, 0, 3)))
    opening, best = Opening(bench.grid), start and bench.sample(start)
    assert len({tuple(opening.propose(best)) for _ in range(7)}) == 7
    assert opening.propose(best) is None


def test_the_leader_reaches_the_bottom_and_then_leaves_its_share_to_others():
    bench = Bench(bowl)
    assert bench.descend_from([0.6, 0.6]) < 100
    assert bench.best.x == pytest.approx(LOW, abs=1e-9)


def test_a_start_is_the_best_sample_of_its_neighbourhood():
    bench = Bench(two_bowls)
    for x in np.mgrid[0.03:1:0.1, 0.03:1:0.1].reshape(2, -1).T:
        bench.starts.offer(bench.sample(x))
    picks = [bench.starts.pick() for _ in range(100)]
    starts = [picked[0].x for picked in picks if picked and picked[1] is None]
    assert np.array(starts) == pytest.approx(np.array([LOW, HIGH]), abs=0.05)


def test_a_scout_in_a_deeper_basin_takes_the_lead():
    bench = Bench(two_bowls)
    bench.descend_from([0.9, 0.9])
    assert bench.best.value == pytest.approx(0.1)
    bench.starts.offer(bench.sample([0.0, 0.0]))
    bench.run(bench.scout, 50)
    assert bench.descents.leader.best is bench.best
    assert bench.best.value < 0.1


def test_a_scout_in_a_shallower_basin_pauses_and_is_finished_later():
    bench = Bench(two_bowls)
    bench.descend_from([0.1, 0.1])
    bench.descents.scout_from(bench.sample([0.9, 0.9]), 0.1)
    assert bench.run(bench.scout, 100) < 30
    assert 0 < bench.run(bench.descents.finish_paused, 500) < 200
    found = [minimum.x for minimum in bench.descents.minima()]
    assert np.array(found) == pytest.approx(np.array([LOW, HIGH]), abs=1e-5)


def test_a_descent_from_a_huge_value_does_not_make_its_lesser_minimum_a_tie():
    bench = Bench(lambda x: two_bowls(x) + 1e12 * (x[0] > 0.99))
    bench.descend_from([0.1, 0.1])
    bench.descents.scout_from(bench.sample([1.0, 0.9]))
    bench.run(bench.scout, 500)
    bench.run(bench.descents.finish_paused, 500)
    assert bench.descents.count(bench.best) == (1, 2)


def test_a_scout_in_the_leaders_basin_ends_early_and_lists_nothing():
    bench = Bench(bowl)
    bench.descend_from([0.6, 0.6])
    bench.descents.scout_from(bench.sample([0.0, 0.9]), 0.1)
    assert bench.run(bench.scout, 100) < 15
    assert bench.descents.finish_paused() is None
    assert len(bench.descents.minima()) == 1


def test_evolution_waits_for_the_leader_and_then_leaves_the_ripple_that_caught_it():
    bench = Bench(lambda x: bowl(x) + 0.01 * np.sum(1 - np.cos(90 * (x - LOW))))
    restarts = Restarts(bench.grid, bench.descents, bench.rng)
    bench.descents.lead_from(bench.sample(LOW + 8 * math.pi / 90), 0.005)
    assert restarts.offer(bench.best) is None
    bench.run(bench.polish, 500)
    assert bench.best.value > 0.1
    bench.run(lambda: restarts.offer(bench.best), 400)
    assert bench.best.value < 0.01


def test_on_rough_ground_the_share_of_evolution_fades_while_its_runs_find_nothing():
    bench = Bench(lambda x: np.abs(np.floor(20 * (x - LOW))).sum())
    restarts = Restarts(bench.grid, bench.descents, bench.rng)
    bench.descend_from(LOW + 0.02)
    restarts.offer(bench.best)
    before = restarts.share()
    bench.run(lambda: restarts.offer(bench.best), 400)
    assert before > 1 and 0 < restarts.share() < before / 2


def test_coordinate_moves_look_just_inside_a_wall_and_then_rest():
    bench = Bench(lambda x: abs(x[0] - 1e-4) + (x[1] - 0.3) ** 2)
    moves = CoordinateMoves(bench.grid, bench.descents, bench.rng)
    bench.descents.lead_from(bench.sample([0.0, 0.3]), 1e-4)
    assert moves.offer(bench.best) is None  # A region that began small has not narrowed.
    bench.descents.leader.radius = 1e-5
    assert bench.run(lambda: moves.offer(bench.best), 20) < 20
    assert bench.samples[1].value == pytest.approx(0.0)


def test_coordinate_moves_try_the_other_choices():
    bench = Bench(lambda x: (x[0] - 0.4) ** 2 + x[1], Domain((1.0, 1.0), (0, 4), frozenset({1})))
    moves = CoordinateMoves(bench.grid, bench.descents, bench.rng)
    bench.descend_from([0.6, 0.875])
    start = bench.best
    assert {moves.offer(start).x[1] for _ in range(3)} == {0.125, 0.375, 0.625}


def test_the_feasibility_descent_evens_out_conflicting_violations():
    bench = Bench(lambda x: Outcome(0.0, (bowl(x) - 0.01, math.dist(x, HIGH) ** 2 - 0.01)))
    stage = FeasibilityDescent(bench.grid, bench.rng)
    stage.note(bench.sample([0.1, 0.9]))
    bench.run(lambda: stage.offer(bench.best), 150)
    assert min(max(sample.values[:2]) for sample in bench.samples) == pytest.approx(0.12, abs=1e-3)


@pytest.mark.parametrize(
    ("function", "rough"),
    [
        (lambda x: bowl(x) + bowl(x) ** 2, False),
        (lambda x: float(np.abs(x - LOW).sum()), True),
        (lambda x: math.floor(30 * bowl(x)), True),
    ],
    ids=["smooth", "kinks", "steps"],
)
def test_a_descent_tells_rough_ground_from_smooth(function, rough):
    bench = Bench(function)
    descent = QuadraticDescent(bench.grid, bench.sample([0.63, 0.58]), 0.1, [], bench.rng)
    verdicts = []
    while move := descent.ask():
        descent.take(move, bench.sample(move.x))
        verdicts.append(descent.roughness.rough)
    assert any([*verdicts, descent.roughness.rough]) == rough


def valley(x):
    return float(np.logspace(0, 3, len(x)) @ (x - 0.1 * np.arange(len(x))) ** 2 + (x[0] - x[1] + 0.1) ** 4)


def test_a_short_run_is_one_descent_and_a_long_one_begins_the_same_way():
    short, long = (
        mpiopt.minimize(lambda x: valley(x - 3), [(2, 5)] * 5, max_evals=budget) for budget in (40, 400)
    )
    assert list(short.history.stage) == ["opening"] * 11 + ["leader"] * 29
    assert short.fun < 1e-4
    assert long.history.x[:40].tolist() == short.history.x.tolist()
    assert {"global", "scout"} <= set(long.history.stage)


def test_the_opening_starts_from_x0_and_is_left_out_after_enough_known_points():
    history = mpiopt.minimize(valley, [(-1, 2)] * 2, x0=[0.01, 0.1], max_evals=6).history
    assert [np.isclose(x, [0.01, 0.1]).sum() for x in history.x[2:]] == [1] * 4
    known = list(zip(history.x, history.fun, strict=True))
    assert "opening" not in mpiopt.minimize(valley, [(-1, 2)] * 2, known=known, max_evals=10).history.stage


def test_the_opening_waits_for_a_point_that_does_not_fail():
    def island(x):
        return bowl(x) if x[0] < 0.25 else math.nan

    history = mpiopt.minimize(island, [(0, 1)] * 2, max_evals=60).history
    first = int(np.isfinite(history.fun).argmax())
    assert list(history.stage[: first + 5]) == ["opening"] + ["global"] * first + ["opening"] * 4
    assert np.nanmin(history.fun) < 1e-6


@pytest.mark.filterwarnings("error")
def test_the_opening_leaves_a_plateau_and_takes_no_idle_variables_for_a_constant_objective():
    history = mpiopt.minimize(lambda x: (x[-1] - 0.2) ** 2, [(0, 1)] * 8, max_evals=40).history
    assert list(history.stage[:4]) == ["opening", "opening", "global", "opening"]
    assert history.fun.min() < 1e-8
