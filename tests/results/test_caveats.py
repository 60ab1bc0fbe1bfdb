import json

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from recording import scripted

import mpiopt
from mpiopt.cli import main
from mpiopt.results.caveats import late_gain
from mpiopt.results.digits import with_error


@pytest.mark.parametrize("method", ["auto", "gsa"])
def test_a_variable_that_ends_on_its_bound_is_named(method):
    def fun(p):
        return p["a"] + (p["b"] - 0.4) ** 2

    result = mpiopt.minimize(fun, {"a": (0, 1), "b": (0, 1), "c": (3, 3)}, method=method, max_evals=1500)
    assert result.at_bounds == ["a"]


def test_unnamed_variables_are_given_by_position():
    result = mpiopt.minimize(lambda x: x[0] ** 2 - x[1], [(-1, 2), (0, 1)], max_evals=100)
    assert result.at_bounds == [1]


@pytest.mark.parametrize("method", ["auto", "gsa"])
def test_a_minimum_that_is_resolved_just_inside_the_box_is_not_on_the_bound(method):
    options = {"eps": 1e-7} if method == "gsa" else None
    result = mpiopt.minimize(lambda x: abs(x[0] - 0.5), [(0, 1000)], method=method, options=options)
    assert result.x[0] == pytest.approx(0.5, abs=0.01)
    assert result.at_bounds == []


def test_a_known_best_point_is_no_gain_of_the_search():
    assert late_gain(scripted([9, 8, 7, 6, 5]).history, best=1.0) is None
    assert late_gain(scripted([9, 8, 7, 6, 5]).history, best=5.0) == (6, 5, 1, True)


MODEL = """
import mpiopt

def f(p):  # every evaluation up to the eighth is an improvement
    return (p["a"] - 5) ** 2 + 99 * max(0, 8 - mpiopt.current_trial().number)
"""


@pytest.mark.parametrize(("budget", "words"), [(8, "still improving"), (150, "had settled")])
def test_the_terminal_tells_of_bounds_and_of_late_gains(tmp_path, capsys, budget, words):
    (tmp_path / "ramp.py").write_text(MODEL if budget == 8 else MODEL.replace("99", "0"))
    problem = tmp_path / "problem.toml"
    problem.write_text('[variables]\na = [0, 2]\n[objective]\npython = "ramp.py:f"\n')
    assert main(["run", str(problem), "--max-evals", str(budget)]) == 0
    text = capsys.readouterr().out
    assert words in text
    if budget > 100:
        assert "On a bound: a is at its upper bound, 2." in text
        assert main(["status", str(next(tmp_path.glob("*.jsonl"))), "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["at_bounds"] == ["a"]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.43712, 0.0996, "0.44 ± 0.10"),
        (-0.0004, 0.21, "0.00 ± 0.21"),
        (2.1e11, 3.456e8, "2.1000e+11 ± 3.5e+08"),
        (2460000.123456, 2e-4, "2460000.12346 ± 0.00020"),
        (3.0, 1e-30, "3.00000000000000e+00 ± 1.0e-30"),
        (1e-30, 2e-9, "0 ± 2.0e-09"),
        (3.0, float("inf"), "3"),
    ],
)
def test_a_value_has_the_digits_that_its_error_allows(value, error, text):
    assert with_error(value, error) == text


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.floats(-1e200, 1e200), st.floats(1e-200, 1e200))
@example(5.1e12, 0.015)
def test_rounding_stays_far_inside_the_error(value, error):
    shown, shown_error = map(float, with_error(value, error).split(" ± "))
    assert abs(shown - value) <= max(0.11 * error, 1e-14 * abs(value))
    assert shown_error == pytest.approx(error, rel=0.051)
