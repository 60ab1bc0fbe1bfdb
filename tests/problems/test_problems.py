import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpiopt.problems import GKLS, Grishagin, Univariate, lagged_fibonacci, problem_class
from mpiopt.system.errors import InputError

REFERENCE = Path(__file__).parents[3] / "shared" / "reference"


def reference(name):
    if not (REFERENCE / name).exists():
        pytest.skip(f"the reference values {name} are not beside this clone")
    return json.loads((REFERENCE / name).read_text())


def close(expected, tolerance=1e-12):
    return pytest.approx(expected, abs=tolerance, rel=0)


def test_check_values():
    assert next(lagged_fibonacci.blocks(2000900))[:2] == [0.11869278879351897, 0.7986270424918551]
    gkls = GKLS(2, 0.9, 0.2, 1)
    assert gkls.minimizers[0] == close((0.08395919666614438, 0.902726027196582))
    assert gkls([0.1405277391610682, 0.9592945696915058]) == close(-0.2730629909887565)
    assert gkls(np.array([-1.0, -0.5366501742913128])) == close(0.16500459006387908)
    assert Grishagin(22)([0.3, 0.6]) == close(-2.0622073524939397)
    assert Univariate(8).minimum == close(-14.5080079272, 1e-10)


def test_gkls_matches_the_reference():
    for entry in reference("gkls.json"):
        function = GKLS(entry["dimension"], entry["distance"], entry["radius"], entry["number"])
        assert function.minimizers[0] == close(entry["centres"][1])
        assert [function(centre) for centre in entry["centres"]] == close(entry["values"])
        assert [function(point) for point in entry["points"]] == close(entry["values_at_points"])
        assert [radius for _, radius in function._balls] == close(entry["radii"][1:])


def test_grishagin_matches_the_reference():
    for entry, function in zip(reference("grishagin.json"), problem_class("grishagin"), strict=True):
        assert function([0.3, 0.6]) == close(entry["value_at_0_3_0_6"])
        # The reference rounds minimizers to 6 places and minima to 8.
        assert function.minimizers[0] == close(entry["minimizer"], 1e-6)
        assert function.minimum == close(entry["minimum"], 1e-8)


def test_univariate_matches_the_reference():
    for entry, function in zip(reference("hansen20.json"), problem_class("univariate"), strict=True):
        assert function.bounds == ((entry["a"], entry["b"]),)
        assert [x for (x,) in function.minimizers] == entry["minimizers"]
        assert function.minimum == close(entry["minimum"], 1e-10)
        for x in np.linspace(entry["a"], entry["b"], 7).tolist():
            expected = [eval(entry[key], {**vars(math), "x": x}) for key in ("formula", "derivative")]
            assert [function([x]), *function.gradient([x])] == close(expected)


problems = st.one_of(
    st.builds(GKLS, st.integers(2, 7), st.floats(0.6, 0.95), st.floats(0.05, 0.3), minima=st.integers(2, 20)),
    st.builds(Grishagin, st.integers(1, 100)),
    st.builds(Univariate, st.integers(1, 20)),
)


@given(problems)
def test_gradients_are_right_and_nothing_lies_below_the_minimum(function):
    low, high = np.transpose(function.bounds)
    anywhere = np.random.default_rng(0).uniform(low, high, (10, len(low)))
    near = function.minimizers[0] + 0.03 * (anywhere - function.minimizers[0])
    for point in [*anywhere, *near]:
        steps = 1e-6 * np.eye(len(point))
        differences = [(function(point + step) - function(point - step)) / 2e-6 for step in steps]
        assert function.gradient(point) == pytest.approx(differences, rel=1e-4, abs=1e-4)
        assert function(point) >= function.minimum
    assert [function(point) for point in function.minimizers] == close(
        [function.minimum] * len(function.minimizers)
    )


def test_the_gradient_vanishes_at_the_centre_of_a_dent():
    function = GKLS(3, 0.66, 0.2)
    assert function.gradient(function.minimizers[0]) == [0, 0, 0]


@pytest.mark.parametrize("function", [GKLS(2, 0.9, 0.2), Grishagin(2), Univariate(5)], ids=repr)
def test_problems_can_be_sent_to_worker_processes(function):
    assert pickle.loads(pickle.dumps(function))(function.minimizers[0]) == function.minimum


def test_classes_by_name():
    assert repr(problem_class("mixed-hard", [1, 2])) == "[GKLS(2, 0.9, 0.1, 1, minima=10), Grishagin(2)]"
    assert repr(problem_class("gkls-4-.8-0.25-30", [101])) == "[GKLS(4, 0.8, 0.25, 101, minima=30)]"


@pytest.mark.parametrize(
    ("name", "number", "message"),
    [
        ("gkls-2-simpel", 1, "Did you mean 'gkls-2-simple'"),
        ("gkls-1-0.9-0.2", 1, "dimension"),
        ("gkls-2-0.5-0.3", 1, "radius 0.3"),
        ("gkls-2-1.5-0.3", 1, "distance 1.5"),
        ("gkls-2-0.9-0.2-1", 1, "minima"),
        ("lera-1", 0, "not 0"),
        ("grishagin", 101, "1 to 100"),
        ("univariate", 2.5, "whole number"),
    ],
)
def test_bad_classes_are_refused(name, number, message):
    with pytest.raises(InputError, match=message):
        problem_class(name, [number])
