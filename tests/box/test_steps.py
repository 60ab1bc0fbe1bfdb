"""Variables with a step, and choices with an order."""

import csv
import pickle
from decimal import Decimal

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

import mpiopt
from mpiopt import Choice, Integer, Real, Status
from mpiopt.box.space import Space
from mpiopt.cli import main

SIZES = [6, 8, 10, 12, 16, 20, 25, 32, 40, 50, 63]


def values_of(variable):
    (axis,) = Space([variable]).axes
    return [axis.from_unit((level + 0.5) / axis.levels) for level in range(axis.levels)]


@pytest.mark.parametrize(
    ("variable", "values"),
    [
        (Real(0, 0.4, step=0.1), [0, 0.1, 0.2, 0.3, 0.4]),
        (Real(-0.3, 0.1, step=0.1), [-0.3, -0.2, -0.1, 0, 0.1]),
        (Real(0, 1, step=0.3), [0, 0.3, 0.6, 0.9]),
        (Real(0, 1, step=0.1 * 3), [0, 0.3, 0.6, 0.9]),
        (Real(0, 1, step=1 / 3), [0, 1 / 3, 2 / 3, 1]),
        (Real(0, 0.3, step=np.float32(0.1)), [0, 0.1, 0.2, 0.3]),
        (Real(1e-9, 4e-9, step=1e-9), [1e-9, 2e-9, 3e-9, 4e-9]),
        (Real(0, np.pi, step=np.pi / 2), [0, np.pi / 2, np.pi]),
        (Real(2.5, 2.5, step=1), [2.5]),
    ],
)
def test_the_values_are_those_that_a_person_would_write(variable, values):
    assert values_of(variable) == values


@given(st.integers(-(10**6), 10**6), st.integers(1, 999), st.integers(1, 40), st.integers(-9, 3))
def test_decimal_steps_are_exact_and_survive_every_round_trip(first, stride, count, exponent):
    wanted = [float(Decimal(first + k * stride).scaleb(exponent)) for k in range(count + 1)]
    variable = Real(wanted[0], wanted[-1], step=float(Decimal(stride).scaleb(exponent)))
    assert values_of(variable) == wanted
    space = pickle.loads(pickle.dumps(Space([variable])))
    for k, value in enumerate(wanted):
        assert space.from_unit(space.to_unit([value])) == [value]
        assert space.coordinates([wanted[0] + k * variable.step]) == [value]
        assert space.coordinates([value + variable.step / 3]) is None


@pytest.mark.parametrize(
    ("variable", "words"),
    [
        (Real(0, 1, step=0), "step must be a finite number above zero, not 0"),
        (Real(0, 1, step=float("nan")), "above zero, not nan"),
        (Real(0, 1, step="0.1"), "above zero, not '0.1'"),
        (Real(0, 1, step=2), "longer than the range"),
        (Real(0, 1, step=1e-17), "too fine"),
        (Real(1, 9, log=True, step=1), "log scale cannot have a step"),
        (Choice([1, 2], ordered="yes"), "ordered must be true or false"),
    ],
)
def test_a_bad_step_or_order_is_refused(variable, words):
    with pytest.raises(ValueError, match=f"variable 'a': .*{words}"):
        mpiopt.minimize(len, {"a": variable})


@pytest.mark.parametrize("method", ["auto", "gsa"])
def test_they_are_searched_exactly_as_an_integer_with_a_look_up(method):
    def cost(plate, size):
        return (plate - 2.3) ** 2 + abs(size - 25) / 10

    bounds = {"plate": Real(0.5, 6, step=0.1), "size": Choice(SIZES, ordered=True)}
    direct = mpiopt.minimize(lambda p: cost(**p), bounds, max_evals=60, method=method)
    looked_up = mpiopt.minimize(
        lambda x: cost((5 + x[0]) / 10, SIZES[int(x[1])]),
        [Integer(0, 55), Integer(0, len(SIZES) - 1)],
        max_evals=60,
        method=method,
    )
    assert direct.history.fun.tolist() == looked_up.history.fun.tolist()
    assert method != "auto" or direct.x == {"plate": 2.3, "size": 25}


def test_every_step_is_tried_once():
    result = mpiopt.minimize(lambda x: abs(x[0] - 0.3), [Real(0, 1, step=0.1)])
    assert result.status is Status.EXHAUSTED and result.fun == 0
    assert sorted(result.history.x[:, 0]) == [k / 10 for k in range(11)]


def test_a_start_between_steps_is_refused_but_scipys_is_moved():
    with pytest.raises(ValueError, match=r"0.25 is outside \[0.0, 1.0\] in steps of 0.1"):
        mpiopt.minimize(sum, [Real(0, 1, step=0.1)], x0=[0.25])
    result = scipy.optimize.minimize(sum, [0.27], method=mpiopt.scipy_method, bounds=[Real(0, 1, step=0.1)])
    assert result.history.x[0, 0] == 0.3


def test_a_finer_step_resumes_and_a_coarser_one_is_refused(tmp_path):
    def run(step, budget):
        return mpiopt.minimize(sum, [Real(0, 3, step=step)], max_evals=budget, journal=tmp_path / "j.jsonl")

    first = run(0.2, 6)
    with pytest.warns(UserWarning, match=r"in steps of 0\.1"):
        assert run(0.1, 12).history.x[:6].tolist() == first.history.x.tolist()
    with pytest.raises(ValueError, match=r"in steps of 0\.3"):
        run(0.3, 14)


def test_a_problem_file_its_export_and_known_points(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plates.py").write_text("def cost(p): return abs(p['t'] - 0.3) + 'SML'.index(p['size'])")
    text = (
        "[variables]\nt = { low = 0, high = 0.7, step = 0.1 }\n"
        'size = { choices = ["S", "M", "L"], ordered = true }\n[objective]\npython = "plates.py:cost"\n'
    )
    (tmp_path / "p.toml").write_text(text)
    assert main(["run", "p.toml", "--journal", "j.jsonl"]) == 0
    assert main(["export", "j.jsonl", "-o", "all.csv"]) == 0
    with open("all.csv", encoding="utf-8-sig") as file:
        assert {row["t"] for row in csv.DictReader(file)} == {f"0.{k}" for k in range(8)}
    bounds = {"t": Real(0, 0.7, step=0.1), "size": Choice(["S", "M", "L"], ordered=True)}
    for known in ("all.csv", "j.jsonl"):
        again = mpiopt.minimize(len, bounds, known=known)
        assert again.nfev == 0 and again.x == {"t": 0.3, "size": "S"}
