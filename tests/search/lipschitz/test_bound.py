import math

import pytest
from driving import drive
from hypothesis import given
from hypothesis import strategies as st

import mpiopt
from mpiopt.results.outcome import Outcome
from mpiopt.search.lipschitz.bound import holder_constant
from mpiopt.search.lipschitz.hilbert import Hilbert
from mpiopt.search.methods import create_search
from mpiopt.search.protocol import Domain

boxes = st.lists(st.sampled_from([0.01, 1.0, 2.0, 300.0]), min_size=1, max_size=4).map(tuple)


def distance(widths, x, y):
    return math.hypot(*(width * (a - b) for width, a, b in zip(widths, x, y, strict=True)))


def test_a_unit_cube_has_strongins_constant():
    assert holder_constant(5, (1.0,) * 6) == pytest.approx(2 * 5 * math.sqrt(6 + 3))


@pytest.mark.parametrize("widths", [(1.0, 1.0), (50.0, 1.0), (1.0, 9.0, 0.1)])
def test_the_holder_constant_holds_between_the_far_corners_of_any_two_cells(widths):
    curve = Hilbert(len(widths), 6 // len(widths))
    side, constant = 2.0**-curve.density, holder_constant(1, widths)
    for j in range(curve.last + 1):
        for i in range(j):
            apart = [abs(a - b) + side for a, b in zip(curve.point(i), curve.point(j), strict=True)]
            assert (
                distance(widths, apart, [0] * len(widths))
                <= constant * ((j - i) * curve.step) ** curve.exponent
            )


@given(
    boxes, st.sampled_from(["ag", "pm"]), st.integers(1, 6), st.booleans(), st.randoms(use_true_random=True)
)
def test_the_bound_never_exceeds_the_minimum(widths, method, density, hidden, rng):
    """The objective is as steep as allowed; its minimum may hide in a corner, or under a plateau."""
    apex = [rng.choice([0.0, 1.0, rng.random()]) for _ in widths]
    ceiling = 0.3 * max(widths) if hidden else math.inf

    def fun(x):
        return math.nan if 0.4 < x[0] < 0.6 else min(3 * distance(widths, x, apex), ceiling)

    search = create_search(method, {"lipschitz": 3, "density": density, "eps": 0}, Domain(widths))
    for _ in range(3):
        search.ask()  # This one stays pending.
        foreign = [rng.choice([0.1, 0.9]) * rng.random() ** 0.1 for _ in widths]
        if not math.isnan(fun(foreign)):
            search.add(foreign, Outcome(fun(foreign)))
    for _ in range(6):
        for _ in range(15):
            if trial := search.ask():
                search.tell(trial[1], Outcome(fun(trial[0])))
        assert not search.remarks()
        bound = search.lower_bound()
        assert bound is None or bound <= 0


@pytest.mark.parametrize(("method", "widths", "gap"), [("pm", (4.0,), 1e-3), ("ag", (4.0, 1.0), 0.05)])
def test_the_bound_closes_in_on_the_minimum(method, widths, gap):
    search = create_search(method, {"lipschitz": 1}, Domain(widths))
    assert search.lower_bound() is None
    drive(search, lambda x: 7 + distance(widths, x, [0.3] * len(x)), 3000)
    assert 7 - gap < search.lower_bound() <= 7


@pytest.mark.parametrize(("method", "widths"), [("pm", (2.0,)), ("ag", (2.0, 5.0))])
def test_data_that_contradict_the_constant_void_the_bound(method, widths):
    search = create_search(method, {"lipschitz": 0.9}, Domain(widths))
    drive(search, lambda x: 2 * x[0], 100)
    assert search.lower_bound() is None
    (remark,) = search.remarks()
    assert "lipschitz=0.9" in remark
    assert "slope of 1," in remark


def test_an_estimated_constant_proves_nothing():
    search = create_search("ag", None, Domain((1.0,)))
    drive(search, sum, 20)
    assert search.lower_bound() is None


@pytest.mark.parametrize("low", [1e9, 1e12, -1e15])
@pytest.mark.parametrize("apex", [0.125, 0.3, 0.77])
def test_the_bound_holds_in_a_narrow_box_far_from_zero(low, apex):
    """There a trial lies measurably off the point that the search asked for."""
    result = mpiopt.minimize(
        lambda x: abs(x[0] - (low + apex)), [(low, low + 1)], method="pm", options={"lipschitz": 1}
    )
    assert -4 * math.ulp(low) < result.lower_bound <= 0


def test_the_bound_holds_when_a_rounded_known_point_answers_a_trial():
    known = [([1.000000004], 1.000000004)]
    result = mpiopt.minimize(sum, [(1, 2)], method="pm", options={"lipschitz": 1}, known=known)
    assert 1 not in result.history.x
    assert 1 - 1e-6 < result.lower_bound <= 1
