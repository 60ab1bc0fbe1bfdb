import math

import numpy as np
import pytest

import mpiopt
from mpiopt import Problem
from mpiopt.job.problem import make_task
from mpiopt.known import read_known
from mpiopt.results.outcome import Outcome
from mpiopt.system.errors import InputError

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*all gave the same value")

BOX = {"a": (0, 4), "b": (0, 4)}


def total(p, shift=0):
    return p["a"] + 2 * p["b"] + shift


def outcomes(known, bounds=BOX, pareto=False, **more):
    (rows,) = read_known([make_task(Problem(total, bounds, known=known, **more), pareto=pareto)])
    return dict(rows)


def test_forms_of_pairs():
    expected = {(1, 2): Outcome(5.0)}
    assert outcomes([({"b": 2, "a": 1}, 5)]) == outcomes([([1, 2], np.array([5.0]))]) == expected
    assert outcomes(zip(np.array([[1.0, 2.0]]), np.array([5]), strict=True), [(0, 4)] * 2) == expected
    assert outcomes([([1, 2], (5, [1, 2]))], jac=True) == expected
    assert outcomes([([1, 2], (5, 6))], pareto=True)[1, 2].objectives == (5, 6)
    assert all(it.cause for it in outcomes([([1, 2], None), ([1, 3], math.inf)]).values())


@pytest.mark.parametrize(
    ("known", "more", "words"),
    [
        (7, {}, "pairs, or the path"),
        ([[1, 2, 3]], {}, "pair 1: .* is not .x, value."),
        ([([1, 2], 3), ([1], 3)], {}, "pair 2: it has 1 values for 2"),
        ([({"a": 1, "c": 2}, 3)], {}, "unknown variable 'c'"),
        ([([1, 2], "3")], {}, "must be a number"),
        ([([1, 2], (3, 4))], {}, "one objective"),
        ([([1, 2], 3)], {"pareto": True}, "two or more objectives"),
        ([([1, 2], (3, 4)), ([1, 3], (3, 4, 5))], {"pareto": True}, "pair 2: it has 3 objectives"),
        ([([1, 2], 3)], {"constraints": 1}, "may be infeasible"),
        ("missing.csv", {}, "cannot read .* missing.csv"),
    ],
)
def test_bad_pairs_are_named(known, more, words):
    with pytest.raises(InputError, match=words):
        outcomes(known, **more)


def test_constraint_values_from_the_same_call():
    for entry in (([1, 2], (5, -1, 2)), ([1, 2], 5, [-1, 2])):
        assert outcomes([entry], constraints=2) == {(1, 2): Outcome(5.0, (-1.0, 2.0))}


def test_separate_constraints_are_called_where_a_row_lacks_them():
    found = outcomes([([0, 0], (0, -7)), ([3, 0], (3, -7))], constraints=[lambda p: 1 - p["a"], 1])
    assert found[0, 0].constraints == (1,) and math.isnan(found[0, 0].value)
    assert found[3, 0] == Outcome(3.0, (-2.0, -7.0))


def test_given_constraint_values_cost_one_call_unless_the_constraint_changed():
    known, calls = [([a, 0], a if a else None, [1 - a]) for a in (0, 2, 3)], []
    found = outcomes(known, constraints=lambda p: calls.append(p) or 1 - p["a"])
    assert [it.feasible for it in found.values()] == [False, True, True] and len(calls) == 1
    with pytest.warns(UserWarning, match="called again"):
        found = outcomes(known, constraints=lambda p: p["a"] - 2.5)
    assert {x: it.feasible for x, it in found.items()} == {(2, 0): True, (3, 0): False}


def test_a_journal_is_matched_by_the_names_of_variables(tmp_path):
    path = tmp_path / "old.jsonl"
    old = mpiopt.minimize(total, BOX, max_evals=12, journal=path, method="gsa").history
    inside = {(b, a): z for (a, b), z in zip(old.x.tolist(), old.fun, strict=True) if a <= 2}
    with pytest.warns(UserWarning, match=f"{12 - len(inside)} known points lie outside"):
        found = outcomes(path, {"b": (0, 9), "a": (0, 2)})
    assert inside and {x: it.value for x, it in found.items()} == inside
    with pytest.raises(InputError, match="has the variables a, b, and this problem a, c"):
        outcomes(path, {"a": (0, 4), "c": (0, 4)})
    with pytest.raises(InputError, match="this very run"):
        mpiopt.minimize(total, BOX, known=path, journal=path)


def test_the_journal_of_a_series_is_matched_by_the_names_of_problems(tmp_path):
    path = tmp_path / "old.jsonl"
    problems = [Problem(total, BOX, (0,), "low"), Problem(total, BOX, (100,), "high")]
    mpiopt.minimize_series([*problems, Problem(len, {"c": (0, 1)})], max_evals=15, journal=path, method="gsa")
    high, low = read_known([make_task(Problem(total, BOX, known=path), name) for name in ("high", "low")])
    assert max(it.value for _, it in low) < 100 <= min(it.value for _, it in high)
    assert {it.value for it in outcomes(path, {"c": (0, 1)}).values()} == {1}
    with pytest.warns(UserWarning, match="no evaluations for problem 'other'"):
        assert read_known([make_task(Problem(len, {"c": (0, 1)}, known=path), "other")]) == [[]]
    with pytest.raises(InputError, match="2 problems with these variables"):
        outcomes(path)


def test_points_that_a_spreadsheet_rounded_are_not_paid_for_again():
    keys = {"fun": lambda x: np.cos(5 * x).sum(), "bounds": [(-2.1, 3.3), (-1.7, 2.9)], "method": "gsa-c"}
    old = mpiopt.minimize(max_evals=40, **keys).history
    known = [([float(f"{it:.15g}") for it in x], z) for x, z in zip(old.x, old.fun, strict=True)]
    new = mpiopt.minimize(max_evals=40, known=known, **keys).history
    assert np.abs(new.x[:, None] - old.x).max(axis=2).min() > 1e-9
