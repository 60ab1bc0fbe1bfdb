"""Constraints, mixed variables, earlier results and several objectives, from end to end."""

import json
import math
import sys
from pathlib import Path

import launch
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import mpiopt
from mpiopt import Choice, Integer, Real, Status
from mpiopt.cli import main
from mpiopt.search.methods import METHODS

SQUARE = [(-2, 2)] * 2
MIXED = {"rate": Real(1e-6, 1, log=True), "n": Integer(1, 9), "kind": Choice(["a", "b", None])}


def mixed(p):
    return (math.log10(p["rate"]) + 4) ** 2 + abs(p["n"] - 7) + (p["kind"] != "b")


@pytest.fixture
def resumed(tmp_path):
    """Run in two parts. The points must be those of one unbroken run, and none may be paid for twice."""

    def run(fun, bounds, budget, solve=mpiopt.minimize, **settings):
        calls = []

        def counted(x):
            calls.append(repr(x if isinstance(x, dict) else x.tolist()))
            return fun(x)

        whole = solve(counted, bounds, max_evals=budget, **settings)
        unbroken, calls[:] = calls[:], []
        for part in (whole.nfev // 2, budget):
            result = solve(counted, bounds, max_evals=part, journal=tmp_path / "j.jsonl", **settings)
        assert calls == unbroken and len(set(calls)) == len(calls)
        assert np.array_equal(result.fun, whole.fun, equal_nan=True) and result.status == whole.status
        return result

    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path)
        yield run


pytestmark = pytest.mark.filterwarnings("ignore:.*whose value changed")


@pytest.mark.parametrize(("method", "tolerance"), [("auto", 1e-3), ("gsa", 0.3)])
def test_nothing_is_called_past_a_violated_constraint(resumed, method, tolerance):
    checks = [lambda x: -x[0], lambda x: math.sqrt(x[0]) - x[1]]
    result = resumed(
        lambda x: (x[0] - 1) ** 2 + x[1] ** 2 + 0 * math.sqrt(x[1] - math.sqrt(x[0])),
        *(SQUARE, 120),
        constraints=checks,
        method=method,
    )
    assert result.nfail == 0 and 0.75 - 1e-12 <= result.fun < 0.75 + tolerance
    assert np.isnan(result.history.constraints[result.history.x[:, 0] < 0, 1]).all()


def test_scipys_constraints(resumed):
    ring, wall = NonlinearConstraint(lambda x: x @ x, 0.25, 1), LinearConstraint([[1, 0]], lb=-0.6)
    result = resumed(sum, SQUARE, 120, constraints=[ring, wall])
    assert result.x == pytest.approx([-0.6, -0.8], abs=1e-3)


def test_constraints_from_the_same_call(resumed):
    result = resumed(lambda x: (sum(x), [x @ x - 1, -0.6 - x[0]]), SQUARE, 100, constraints=2)
    assert result.x == pytest.approx([-0.6, -0.8], abs=1e-3) and np.isfinite(result.history.fun).all()


@pytest.mark.parametrize("solve", [mpiopt.minimize, mpiopt.minimize_pareto])
def test_with_nothing_feasible_the_least_violating_point_is_returned(resumed, solve):
    result = resumed(sum, SQUARE, 60, solve, constraints=lambda x: 1 + (x - 1) @ (x - 1))
    assert not result.success and "No feasible point" in result.message
    assert np.ravel(result.x) == pytest.approx([1, 1], abs=0.05)


def test_mixed_variables_with_x0_first(resumed):
    result = resumed(mixed, MIXED, 150, x0={"rate": 0.3, "n": 2, "kind": None})
    assert result.history.x[0].tolist() == [0.3, 2, 2]
    assert result.x == {"rate": pytest.approx(1e-4, rel=0.05), "n": 7, "kind": "b"}


@pytest.mark.parametrize("method", ["auto", "gsa", "gsa-a"])
def test_a_discrete_space_is_exhausted_without_its_known_points(resumed, method):
    point = {"rate": 1e-4, "n": 7, "kind": "b"}
    options = None if method == "auto" else {"eps": 0}
    bounds = MIXED | {"rate": (1e-4, 1e-4)}
    result = resumed(mixed, bounds, 99, known=[(point, 0)], x0=point, method=method, options=options)
    assert (result.status, result.nfev, result.x, result.fun) == (Status.EXHAUSTED, 26, point, 0)


def test_known_points_are_not_repeated(resumed):
    first = mpiopt.minimize(mixed, MIXED, max_evals=30, journal="first.jsonl")
    second = resumed(mixed, MIXED, 30, known="first.jsonl")
    assert not {*map(tuple, first.history.x)} & {*map(tuple, second.history.x)}
    assert second.nfev == 30 and second.fun <= first.fun


def test_an_infeasible_known_point_is_never_the_answer():
    known = [([-2, -2], -4), ([0, -1], -1)]
    result = mpiopt.minimize(sum, SQUARE, constraints=lambda x: x @ x - 1, known=known, target=-1)
    assert (result.fun, result.nfev) == (-1, 0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dimension", [1, 2])
def test_every_method_takes_known_points(method, dimension):
    known = [([u] * dimension, u * u * dimension) for u in (-2, 1e-9, 0.5)] + [([1] * dimension, None)]
    settings = {"method": method, "jac": lambda x: 2 * x, "max_evals": 12}
    result = mpiopt.minimize(lambda x: x @ x, SQUARE[:dimension], known=known, **settings)
    assert result.fun < 1e-17 and result.nfail == 0


def test_a_front_with_everything_at_once(resumed):
    def fun(p):
        return math.nan if p["n"] == 3 else (mixed(p), p["n"] + p["rate"], p["n"] - 6)

    known = [({"rate": 1e-4, "n": 6, "kind": "b"}, (1, 6.0001, 0))]
    constraints = [lambda p: 2 - p["n"], 1]
    front = resumed(fun, MIXED, 90, mpiopt.minimize_pareto, constraints=constraints, known=known)
    assert {p["n"] for p in front.x} == {2, 4, 5, 6} and front.x[0] == known[0][0]


MODEL = """\
import json, math

def room(p):
    return 2 - p["n"]

def loss(p):
    assert p["n"] >= 2
    with open("calls", "a") as file:
        file.write(json.dumps(p) + "\\n")
    return (math.log10(p["rate"]) + 4) ** 2 - p["n"] + (p["kind"] != "b"), p["n"] - 6

def both(p):
    value, excess = loss(p)
    return value, p["n"], excess
"""
FILE = """\
[variables]
rate = { low = 1e-6, high = 1, log = true }
n = { low = 1, high = 9, integer = true }
kind = { choices = ["a", "b"] }
[objective]
python = "features.py:loss"
constraints = ["features.py:room", 1]
[search]
known = "known.csv"
x0 = { rate = 0.3, n = 4, kind = "a" }
"""
PARETO = """\
[[series]]
name = "near"
[[series]]
name = "far"
variables = { n = { low = 5, high = 9, integer = true } }
x0 = [0.3, 5, "a"]
"""
KNOWN = {"rate": 1e-4, "n": 6, "kind": "b"}


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(tmp_path)
    (folder := Path("project")).mkdir()
    (folder / "features.py").write_text(MODEL)
    (folder / "known.csv").write_text(
        "Kind;N;Rate;fun;f1;f2;g1\nb;6;0,0001;-6;-6;6;0\nb;9;0,0001;-9;-9;9;3\n"
    )
    (folder / "one.toml").write_text(FILE)
    (folder / "many.toml").write_text(FILE.replace(':loss"', ':both"\npareto = true'))
    (folder / "series.toml").write_text(FILE.replace(':loss"', ':both"\npareto = true') + PARETO)
    yield
    sys.modules.pop("features", None)


def calls():
    points = [json.loads(line) for line in Path("calls").read_text().splitlines()]
    assert KNOWN not in points and len({str(it) for it in points}) == len(points)
    return points


@pytest.mark.parametrize(("name", "best"), [("one", KNOWN), ("many", [KNOWN])])
def test_the_problem_file(project, capfd, name, best):
    for budget in (30, 60):
        assert main(["run", f"project/{name}.toml", "--json", "--max-evals", str(budget)]) == 0
        result = json.loads(capfd.readouterr().out)
    assert (result["nfev"], result["nfail"]) == (60, 0)
    assert calls()[0] == {"rate": 0.3, "n": 4, "kind": "a"}
    assert (result["x"] if name == "one" else result["x"][:1]) == best


def test_a_series_of_fronts(project, capfd):
    assert main(["run", "project/series.toml", "--json", "--max-evals", "80"]) == 0
    near, far = json.loads(capfd.readouterr().out)
    assert min(near["nfev"], far["nfev"]) > 30 and near["x"][-1]["n"] < 5 == far["x"][-1]["n"]


def test_the_problem_file_with_nothing_feasible_and_with_few_points(project, capfd):
    text = (
        FILE.partition("[search]")[0].replace("1e-6", "1").replace("low = 1, high = 9", "low = 7, high = 9")
    )
    Path("project/few.toml").write_text(text)
    assert main(["run", "project/few.toml", "--json"]) == 1
    result = json.loads(capfd.readouterr().out)
    assert (result["status"], result["nfev"], result["success"], result["x"]["n"]) == (
        "exhausted",
        6,
        False,
        7,
    )


def test_everything_under_mpiexec_and_a_resume_without_it(project, capfd):
    run = launch.mpiexec(
        4, *launch.MPIOPT, "run", "project/many.toml", "--json", "--max-evals", 60, cwd=Path.cwd()
    )
    assert run.returncode == 0, run
    assert json.loads(run.stdout)["x"][0] == KNOWN and {"rate": 0.3, "n": 4, "kind": "a"} in calls()
    assert main(["run", "project/many.toml", "--json", "--max-evals", "100"]) == 0
    result = json.loads(capfd.readouterr().out)
    assert (result["nfev"], result["nfail"]) == (100, 0) and len(calls()) > 50
    assert {p["n"] for p in result["x"]} == {2, 3, 4, 5, 6}
    lines = [json.loads(line) for line in Path("project/many.journal.jsonl").read_text().splitlines()]
    assert [it["problems"][0]["begins"] for it in lines if it["event"] == "run"] == ["empty", "replayed"]
    assert {it["worker"] for it in lines if it["event"] == "result"} >= {1, 2, 3}
