import math

import pytest
from driving import best, drive, make, points

import mpiopt
from mpiopt.search.lipschitz.curvature import (
    Curvature,
    needed_curvature,
    observed_curvature,
    parabola_derivative,
)
from mpiopt.search.lipschitz.hilbert import Segment
from mpiopt.search.lipschitz.trials import FEASIBLE, Level, Trials


def test_a_parabola_shows_its_own_curvature():
    # 3 x^2 on [1, 1.5]
    assert observed_curvature(0.5, 7.5, 6.0, 9.0) == needed_curvature(0.5, 7.5, 6.0, 9.0) == 6


def test_each_term_of_the_observed_curvature():
    assert observed_curvature(0.5, 0.0, 2.0, 2.0) == observed_curvature(0.5, 0.0, -2.0, -2.0) == 8


def test_backward_differences_need_more_than_they_show():
    assert needed_curvature(0.5, 3.0, 1.0, 3.0) == pytest.approx((1 + 2**0.5) * 2 / 0.5)


def test_the_three_point_derivative_is_the_papers():
    xs, (z0, z1, z2) = [0.0, 0.2, 0.7], (1.0, -2.0, 4.0)
    secants, ratio = [(z1 - z0) / 0.2, (z2 - z1) / 0.5], 0.5 / 0.2
    first = (-(2 + ratio) * z0 + (1 + ratio) ** 2 / ratio * z1 - z2 / ratio) / 0.7
    middle = (-ratio * z0 + (ratio**2 - 1) / ratio * z1 + z2 / ratio) / 0.7
    assert [parabola_derivative(x, xs, secants) for x in xs[:2]] == pytest.approx([first, middle])


@pytest.mark.parametrize(("stencil", "expected"), [(2, [0.25, 0.25, 0.75, 1.5]), (3, [0, 0.5, 1, 2])])
def test_derivatives_of_x_squared_are_estimated_at_every_node(stencil, expected):
    trials, segment, estimate, level = Trials(), Segment(), Curvature(stencil), Level(m=1.0)
    trials.start(segment, 0, segment.last)
    quarter = trials.insert(0, segment.last // 4)
    half = trials.insert(quarter, segment.last // 2)
    for node, x in (1, 1.0), (quarter, 0.25), (0, 0.0), (half, 0.5):
        trials.index[node], trials.value[node] = FEASIBLE, x * x
        estimate.observe(trials, node, level, r=2)
    assert [*estimate.terms(trials, 0, level)[3:], *estimate.terms(trials, half, level)[3:]] == expected


@pytest.mark.parametrize("method", ["agmd", "agmnd"])
def test_a_straight_line_takes_few_trials(method):
    done = drive(make(method, 1), lambda x: 2 - x[0], 1000)
    assert best(done)[1] == (1.0,)
    assert len(points(done)) < 30


@pytest.mark.parametrize("slope", [math.inf, math.nan])
def test_a_value_counts_where_its_derivative_is_not_finite(slope, tmp_path):
    def jac(x):
        return [0.5 / math.sqrt(x[0]) if x[0] else slope, 2 * x[1]]

    def solve(budget):
        settings = {"method": "agmd", "jac": jac, "max_evals": budget, "journal": tmp_path / "run.jsonl"}
        return mpiopt.minimize(lambda x: math.sqrt(x[0]) + x[1] ** 2, [(0, 1), (0, 1)], **settings)

    for result in solve(20), solve(40):
        assert (result.fun, result.nfail) == (0, 0)
