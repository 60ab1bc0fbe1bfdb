"""Boxes that are far too wide: they cost little, and nothing is judged by its share of them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import rosen

import mpiopt
from mpiopt.box.scale import scaled
from mpiopt.box.variables import Axis
from mpiopt.report.wording import bounds_text
from mpiopt.solver.scale.found import FoundScale

T = np.linspace(0, 5, 16)
TRUTH, BOX = np.array([40, 0.5, 3]), np.array([(0, 100), (0, 3), (-10, 10)])


def decay(x):
    return x[0] * np.exp(-x[1] * T) + x[2]


def bowl(x):
    return np.sum((x / TRUTH - 1) ** 2)


OBSERVED = decay(TRUTH) + 0.1 * np.random.default_rng(0).standard_normal(len(T))
KINDS = {
    "fit": (decay, {"observed": OBSERVED, "target": np.sum((decay(TRUTH) - OBSERVED) ** 2)}),
    "plain": (bowl, {"target": 1e-6}),
}


@given(st.floats(-12, 12), st.floats(0, 12), st.booleans(), st.floats(0, 1), st.floats(0, 1))
def test_a_scaled_axis_maps_the_interval_onto_the_range_in_order(size, excess, log, u, v):
    size, high = 10**size, 10 ** (size + excess)
    plain = Axis("x", "log", size**2 / high / 2, high) if log else Axis("x", "real", -high / 3, high)
    axis = scaled(plain, size, fit=False)
    assert (axis.from_unit(0), axis.from_unit(1)) == (plain.low, plain.high)
    assert axis.from_unit(min(u, v)) <= axis.from_unit(max(u, v))
    assert axis.to_unit(axis.from_unit(u)) == pytest.approx(u, abs=1e-9)


@pytest.mark.parametrize("confirmations", [1, 2])
@pytest.mark.parametrize(("guess", "decimals"), [(1e-10, 12), (-1e-6, 5), (1e-3, 2)])
def test_a_guess_that_stands_in_for_zero_does_not_hold_a_variable(guess, decimals, confirmations):
    result = mpiopt.minimize(
        lambda x: decay(x).round(decimals),
        BOX,
        x0=[55, 0.3, guess],
        observed=OBSERVED,
        sigma=0.1,
        confirmations=confirmations,
    )
    assert result.fun < KINDS["fit"][1]["target"] / 0.1**2


@pytest.mark.parametrize("factor", [1e3, 1e8])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("guess", "budget"), [([55, 0.3, 2], 60), ([0, 0, 0], 200), ([4000, 0.002, 300], 200), (None, 200)]
)
def test_a_wide_box_is_solved_in_few_evaluations(kind, factor, guess, budget):
    fun, keywords = KINDS[kind]
    result = mpiopt.minimize(fun, factor * BOX, x0=guess, max_evals=budget, **keywords)
    assert result.status is mpiopt.Status.TARGET


@pytest.mark.parametrize("guess", [[55, 0.3, 2], None])
@pytest.mark.parametrize("kind", KINDS)
def test_so_is_one_on_a_log_scale(kind, guess):
    fun, keywords = KINDS[kind]
    result = mpiopt.minimize(
        fun, [mpiopt.Real(1e-10, 1e10, log=True)] * 3, x0=guess, max_evals=200, **keywords
    )
    assert result.status is mpiopt.Status.TARGET


@pytest.mark.filterwarnings("ignore:the first 5 points")
@pytest.mark.parametrize("bound", [1e3, 1e6, 1e8])
def test_a_dip_beside_zero_is_found_where_the_rest_of_the_box_is_flat(bound):
    def dip(x):
        return -x[0] * np.exp(-(x @ x))

    result = mpiopt.minimize(dip, [(-bound, bound)] * 2, max_evals=400, target=-0.4288)
    assert result.x == pytest.approx([0.5**0.5, 0], abs=0.02)


def test_a_guess_of_the_wrong_size_hides_no_minimum():
    def wells(x):
        return min((x[0] - 1) ** 2 + 1, ((x[0] - 7e5) / 1e5) ** 2)

    assert mpiopt.minimize(wells, [(0, 1e6)], x0=[1.5], max_evals=300).x[0] == pytest.approx(7e5, rel=1e-3)


def test_a_box_that_fits_is_hardly_surveyed():
    result = mpiopt.minimize(bowl, BOX, max_evals=150)
    assert list(result.history.stage).count("scale probe") <= 3


def test_a_run_that_finds_its_sizes_resumes_with_the_same_points(tmp_path):
    def run(budget, **more):
        return mpiopt.minimize(decay, 1e6 * BOX, observed=OBSERVED, max_evals=budget, **more).history

    whole = run(70)
    for budget in (7, 9, 30, 70):
        resumed = run(budget, journal=tmp_path / "run.jsonl")
    assert "scale probe" in whole.stage and np.array_equal(resumed.x, whole.x)


def test_a_value_is_near_a_bound_only_by_its_own_size():
    result = mpiopt.minimize(
        decay, [(0, 1e8), (0, 1e8), (4, 1e8)], x0=[50, 1, 5], observed=OBSERVED, max_evals=80
    )
    assert result.at_bounds == [2]
    assert bounds_text(result.history, result.x).startswith("x[2] is at its lower bound, 4. ")


@pytest.mark.parametrize("seed", range(2))
def test_a_smooth_model_over_twenty_decades_has_no_noise_and_digits_enough(seed):
    def heads(x):
        levels = np.sqrt(900 + 2 * np.cumsum(x[6] * 500**2 * (5.5 - np.arange(6)) / x[:6]))
        return np.r_[levels, 3000 * x[6], levels[1::2]]

    rng = np.random.default_rng(seed)
    observed = heads(np.r_[10 * 10 ** rng.normal(0, 0.3, 6), 5e-4]) + rng.normal(0, 0.1, 10)
    box, guess = [mpiopt.Real(1e-10, 1e10, log=True)] * 7, [10] * 6 + [4e-4]
    result = mpiopt.minimize(heads, box, x0=guess, observed=observed, sigma=0.1, max_evals=200)
    assert "noisy" not in result.message and "digits" not in result.stderr_message


def test_true_noise_is_still_noticed_in_a_wide_box():
    rng = np.random.default_rng(0)
    result = mpiopt.minimize(
        lambda x: bowl(x) + rng.normal(0, 0.01), 1e6 * BOX, x0=[55, 0.3, 2], max_evals=250
    )
    assert "looks noisy" in result.message


def test_a_second_descent_confirms_the_minimum_of_a_wide_box():
    result = mpiopt.minimize(bowl, 1e6 * BOX, x0=[55, 0.3, 2], confirmations=2, max_evals=300)
    assert result.status is mpiopt.Status.CONVERGED and result.fun < 1e-12


@pytest.mark.parametrize("seed", [4, 16])
def test_a_valley_that_passes_by_zero_keeps_its_box(seed, monkeypatch):
    sizes = []
    monkeypatch.setattr(FoundScale, "_take_lead", lambda _, view: sizes.append(view.sizes))
    bounds = np.array([-5, 10]) * np.random.default_rng(seed).uniform(0.8, 1.2, (2, 2))
    result = mpiopt.minimize(rosen, bounds, max_evals=400, target=1e-8, progress=False)
    assert result.fun <= 1e-8 and not sizes
