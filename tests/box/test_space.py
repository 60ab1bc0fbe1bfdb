import enum
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds

from mpiopt import Choice, Integer, Real
from mpiopt.box.space import Space
from mpiopt.solver.unseen import sweep

ends = st.floats(-1e300, 1e300)
units = st.one_of(st.floats(0, 1), st.sampled_from([0.0, 1.0, 1 - 2**-53, 1 - 2**-52, 1 - 2**-51]))
MIXED = {
    "a": (0, 1),
    "b": Real(1e-3, 1e3, log=True),
    "c": Integer(-2, 4),
    "d": Choice(["x", 1, True]),
    "e": (5, 5),
}


@given(ends, ends, units)
def test_points_stay_in_the_box(a, b, u):
    low, high = sorted((a, b))
    space = Space([(low, high)])
    assert low <= space.from_unit([u])[0] <= high
    assert space.from_unit([0.0]) == [low] and space.from_unit([1.0]) == [high]


@given(st.lists(units, min_size=4, max_size=4))
def test_maps_invert_each_other(point):
    space = Space(MIXED)
    x = space.from_unit(point)
    assert space.coordinates(space.present(x)) == space.coordinates(space.labelled(x)) == x
    assert space.from_unit(space.to_unit(x)) == pytest.approx(x, rel=1e-12)


def test_named_values_have_their_own_types():
    space = pickle.loads(pickle.dumps(Space(MIXED)))
    point = space.present(space.from_unit([0.5, 0.5, 1, 1]))
    assert point == {"a": 0.5, "b": pytest.approx(1), "c": 4, "d": True, "e": 5}
    assert [type(value) for value in point.values()] == [float, float, int, bool, float]


@pytest.mark.parametrize("bounds", [[(0, 1), (2, 4)], np.array([[0, 1], [2, 4]]), Bounds([0, 2], [1, 4])])
def test_forms_of_bounds_agree(bounds):
    assert Space(bounds).from_unit([0.5, 0.5]) == [0.5, 3.0]


def test_a_pandas_row_is_read_by_its_names():
    space = Space({"a": (0, 1), "b": (0, 1)})
    assert space.coordinates(pd.Series({"b": 0.1, "a": 0.9})) == [0.9, 0.1]
    assert space.coordinates(pd.Series([0.9, 0.1])) == [0.9, 0.1]


@pytest.mark.parametrize(
    "values",
    [
        enum.Enum("Scheme", "upwind central"),
        {"cg": 1, "gmres": 2}.keys(),
        [np.sqrt, math.sqrt],
        [np.zeros(2000), np.eye(1, 2000, 1000)[0]],
    ],
)
def test_choices_from_any_ordered_collection_stay_apart(values):
    space = Space({"c": Choice(values)})
    recorded = Space.from_description(space.describe(), named=True)
    for position, value in enumerate(values):
        assert space.present([position])["c"] is value
        label = space.labelled([position])
        assert space.coordinates({"c": value}) == recorded.coordinates(label) == [position]


@given(st.lists(st.integers(0, 5), min_size=1, max_size=3))
def test_the_sweep_visits_a_discrete_space_once(highs):
    space = Space([Integer(0, high) for high in highs])
    points = [tuple(x) for x in sweep(space)]
    assert len(points) == len(set(points)) == math.prod(high + 1 for high in highs)


@pytest.mark.parametrize(
    ("bounds", "words"),
    [
        ([(0, 1), (3, 2)], r"x\[1\].*reversed"),
        ({"rate": (0, math.inf)}, "rate.*upper bound is infinite"),
        ({"rate": (math.nan, 1)}, "rate.*lower bound is NaN"),
        ([(None, 1)], "None"),
        ([("0", 1)], "'0'"),
        ([0, 1], "pair"),
        ([(0, 1, 2)], "pair"),
        ([], "0 variables"),
        ([(0, 1)] * 1001, "over 1,000 variables.*takes 100"),
        (None, "bounds must be"),
        ([np.array(1.0)], "must be a .low, high. pair"),
        ([(-1e308, 1e308)], "too far apart"),
        ({"k": Real(0, 1, log=True)}, "'k'.*above zero"),
        ({"n": Integer(0.5, 3)}, "'n'.*whole"),
        ({"c": Choice([])}, "0 choices"),
        ({"c": Choice("abc")}, "must be a list"),
        ({"c": Choice(["a", "a"])}, "twice"),
        ({"c": Choice([math.sin, math.sin])}, "twice"),
        ({"c": Choice({"a", "b"})}, "order of a set"),
        ({"c": Choice(np.array(1))}, "must be a list"),
        ({"c": ["cg", "gmres"]}, "'c'.*use Choice"),
        ({"c": [1, 2, 4]}, "'c'.*use Choice"),
        (pd.DataFrame({"low": [0], "high": [1]}), "bounds must be"),
        ([Choice([1, 2])], "named variables"),
    ],
)
def test_bad_bounds_get_one_line_that_names_the_culprit(bounds, words):
    with pytest.raises(ValueError, match=words) as caught:
        Space(bounds)
    assert "\n" not in str(caught.value)
