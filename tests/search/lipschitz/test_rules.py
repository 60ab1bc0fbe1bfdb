"""Each formula against its form in the papers, in the objective's own units."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpiopt.search.lipschitz import rules
from mpiopt.search.lipschitz.curvature import needed_curvature

# An interval of length 1/64 on a curve in three dimensions.
N, LENGTH, DELTA = 3, 1 / 64, 0.25
Z0, Z1, BEST, MU, R = 3.0, 4.0, 1.0, 5.0, 2.0
M = R * MU
A, B = (Z0 - BEST) / M, (Z1 - BEST) / M


def test_strongins_characteristic():
    expected = DELTA + (Z1 - Z0) ** 2 / (M**2 * DELTA) - 2 * (Z1 + Z0 - 2 * BEST) / M
    assert rules.strongin_rank(N, DELTA, A, B) == pytest.approx(expected)


def test_strongins_point_divides_by_the_slope_and_not_by_r_times_it():
    shift = (abs(Z1 - Z0) / MU) ** N / (2 * R)
    assert rules.strongin_fraction(R, N, DELTA, A, B) * LENGTH == pytest.approx(LENGTH / 2 - shift)
    assert rules.strongin_fraction(R, N, DELTA, B, A) * LENGTH == pytest.approx(LENGTH / 2 + shift)


def test_in_one_dimension_the_point_is_where_the_cones_meet():
    x = rules.strongin_fraction(R, 1, DELTA, A, B) * DELTA
    assert pytest.approx(Z1 - M * (DELTA - x)) == Z0 - M * x


@pytest.mark.parametrize("fraction", [rules.strongin_fraction, rules.holder_fraction])
@pytest.mark.parametrize("r", [1.0, 2.0])
def test_a_slope_above_the_estimate_still_gives_a_point_inside(fraction, r):
    assert 0.2 < fraction(r, N, DELTA, 0.0, 1e200) < 0.8


def test_piyavskijs_characteristic():
    depth = M * DELTA / 2 - (Z0 + Z1) / 2
    assert rules.piyavskij_rank(N, DELTA, A, B) == pytest.approx(4 * (depth + BEST) / M)


def test_intervals_with_one_usable_end():
    assert rules.strongin_edge(DELTA, A) == pytest.approx(2 * DELTA - 4 * (Z0 - BEST) / M)
    assert rules.cone_edge(DELTA, A) == pytest.approx(4 * (M * DELTA - Z0 + BEST) / M)
    assert rules.smooth_edge(DELTA, A) == pytest.approx(4 * (M * DELTA**2 / 2 - Z0 + BEST) / M)


def test_lera_and_sergeyevs_point_and_characteristic():
    y = LENGTH / 2 - (Z1 - Z0) / (2 * M * LENGTH ** ((1 - N) / N))
    lowest = min(Z0 - M * y ** (1 / N), Z1 - M * (LENGTH - y) ** (1 / N))
    assert rules.holder_fraction(R, N, DELTA, A, B) * LENGTH == pytest.approx(y)
    assert rules.holder_rank(N, DELTA, A, B) == pytest.approx(4 * (BEST - lowest) / M)


@given(st.integers(1, 6), st.floats(0.01, 1), st.floats(-0.99, 0.99))
def test_the_holder_characteristic_lies_below_both_cones(n, delta, steepness):
    t, b = np.linspace(0, 1, 501), steepness * delta
    cones = np.maximum(-delta * t ** (1 / n), b - delta * (1 - t) ** (1 / n))
    assert -rules.holder_rank(n, delta, 0.0, b) / 4 <= cones.min() + 1e-12


@given(st.floats(-5, 5), st.floats(0.05, 3), st.floats(1, 8), st.floats(1.05, 4))
def test_the_smooth_minorant_is_smooth_and_lies_below_the_function(start, h, frequency, margin):
    m = margin * frequency**2
    x = np.linspace(0, h, 2001)
    values = np.sin(frequency * (start + x)) / m
    a, b = values[0], values[-1]
    da, db = frequency * np.cos(frequency * (start + x[[0, -1]])) / m
    u, v = rules.breakpoints(h, a, b, da, db)
    assert 0 < u < v < h

    def first(x):
        return a + da * x - x**2 / 2

    def middle(x):
        return first(u) + (da - u) * (x - u) + (x - u) ** 2 / 2

    def last(x):
        return b + db * (x - h) - (x - h) ** 2 / 2

    assert middle(v) == pytest.approx(last(v), abs=1e-12)
    assert (da - u) + (v - u) == pytest.approx(db - (v - h), abs=1e-12)
    assert (np.where(x < u, first(x), np.where(x < v, middle(x), last(x))) <= values + 1e-12).all()
    where, lowest = rules.smooth_minimum(h, a, b, da, db)
    assert u <= where <= v
    assert lowest == pytest.approx(middle(where), abs=1e-12)
    assert lowest <= middle(np.linspace(u, v, 101)).min() + 1e-12
    assert rules.smooth_rank(1, h, a, b, da, db) == -4 * lowest
    assert rules.smooth_fraction(R, 1, h, a, b, da, db) == where / h


def test_at_the_needed_curvature_a_breakpoint_reaches_an_end():
    h, secant, g0, g1 = 0.5, 1.0, -2.0, 0.5
    m = needed_curvature(h, secant, g0, g1)
    u, v = rules.breakpoints(h, 0.0, secant * h / m, g0 / m, g1 / m)
    assert min(u, h - v) == pytest.approx(0, abs=1e-12)


def test_without_a_minorant_the_trial_goes_to_the_middle():
    where, lowest = rules.smooth_minimum(0.5, 0.0, 1.0, 3.0, -3.0)
    assert where == 0.25
    assert math.isfinite(lowest)
