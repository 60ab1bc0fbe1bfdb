"""Every form in which equalities are given, from end to end."""

import csv
import json
import math
import pickle

import numpy as np
import pytest
import scipy.optimize
from launch import MPIOPT, mpiexec
from scipy.optimize import NonlinearConstraint

import mpiopt
from mpiopt.box.space import Space
from mpiopt.cli import main
from mpiopt.job.constraints.equations import from_text

SQUARE = [(-2, 3)] * 2
NAMED = dict.fromkeys("ab", (-2, 3))
LEAST = pytest.approx(-math.sqrt(2), abs=1e-5)
FILE = "[variables]\na = [-2, 3]\nb = [-2, 3]\n[search]\nmax_evals = 40\n[objective]\n"
MODEL = "def f(p): return p['a'] + p['b']\ndef h(p): return p['a'] ** 2 + p['b'] ** 2 - 1\n"


def circle(x):
    return x @ x - 1


def with_both(x):
    return x.sum(), x[0] - 2, circle(x)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "form",
    [
        {"equalities": circle},
        {"equalities": ["x[0]^2 + x[1]^2 = 1"]},
        {"equalities": NonlinearConstraint(circle, 0, 0)},
        {"constraints": NonlinearConstraint(lambda x: x @ x, 1, 1)},
        {"constraints": {"type": "eq", "fun": lambda x, r: x @ x - r, "args": (1,)}},
        {"fun": with_both, "constraints": 1, "equalities": 1},
        {"fun": with_both, "constraints": 1, "equalities": 1, "workers": 2, "reproducible": True},
    ],
)
@pytest.mark.slow
def test_each_form_in_python(form):
    result = mpiopt.minimize(**{"fun": sum, **form}, bounds=SQUARE, max_evals=50)
    history = result.history
    assert result.success and result.fun == LEAST and abs(circle(result.x)) <= 1e-6
    assert history.constraints[:, -1] == pytest.approx([circle(x) for x in history.x], abs=1e-12)
    assert (history.feasible <= (np.abs(history.equalities[:, 0]) <= 1e-6)).all()


def test_a_constraint_with_both_kinds_of_component_is_called_once():
    calls = []

    def both(x):
        calls.append(x)
        return x @ x, x[0]

    rule = NonlinearConstraint(both, [1, -0.6], [1, np.inf])
    result = scipy.optimize.minimize(
        sum, [0, 0], method=mpiopt.scipy_method, bounds=SQUARE, constraints=rule, options={"maxfev": 80}
    )
    assert len(calls) == result.nfev and result.x == pytest.approx([-0.6, -0.8], abs=1e-5)


def test_gsa_takes_a_loose_equality_and_other_methods_refuse():
    loose = {"equalities": circle, "equality_tolerance": 0.1, "max_evals": 300}
    result = mpiopt.minimize(sum, SQUARE, method="gsa", **loose)
    assert result.fun < -1.3 and abs(circle(result.x)) <= 0.1
    with pytest.raises(ValueError, match="cannot take constraints"):
        mpiopt.minimize(sum, SQUARE, method="pm", **loose)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"equalities": 2}, "must return one value and 2 for equalities, but returned 1"),
        ({"equalities": lambda p: p["a"] == 1}, "return a number that is 0 where"),
        ({"equalities": True}, "equality 1 is True"),
        ({"equalities": "a + b"}, "needs one = sign"),
        ({"equalities": "a + b <= 1"}, "is an inequality"),
        ({"equalities": "a + c = 1"}, "unknown name 'c'"),
        ({"equalities": "a + b = 0,5"}, "Write decimals with a point"),
        ({"equalities": "a / 0 = 1"}, "no finite value"),
        ({"equalities": "1 = 1"}, "it has no variable"),
        ({"equalities": "a = open('x')"}, "it is no formula"),
        ({"equalities": circle, "equality_tolerance": 0}, "equality_tolerance must be a finite number above"),
        ({"equalities": circle, "noisy": True}, "noisy cannot go with nonlinear equalities"),
    ],
)
def test_bad_equalities_are_refused(given, words):
    with pytest.raises(ValueError, match=words):
        mpiopt.minimize(lambda p: 0.0, NAMED, **given)


@pytest.mark.parametrize(
    ("text", "row", "total"),
    [
        ("a + b = 1", [1, 1], 1),
        ("2\u00a0\u00d7 a \u2212 b = 1", [2, -1], 1),
        ("2 * (a - 1) == -b / 4 + sqrt(mass)", [2, 0.25], 5),
        ("-(mass - 7) * a = +b * 2^3", [-2, -8], 0),
    ],
)
def test_a_linear_equation_becomes_a_row(text, row, total):
    check = from_text(text, Space(NAMED), {"mass": 9})
    assert check.source.tolist() == [row] and check.limits[0] == total


@pytest.mark.parametrize("text", ["a * b = 1", "1 / a = b", "a^2 = b", "abs(a) = b", "a % 2 = b"])
def test_any_other_equation_becomes_a_function(text):
    assert callable(pickle.loads(pickle.dumps(from_text(text, Space(NAMED), {}))).source)


def test_a_fit_and_a_series():
    fit = mpiopt.minimize(lambda x: (x, circle(x)), SQUARE, observed=[3, 4], equalities=1, max_evals=50)
    assert fit.x == pytest.approx([0.6, 0.8], abs=1e-4)
    problems = [mpiopt.Problem(sum, SQUARE, equalities=it) for it in (circle, "x[0] = 2 * x[1]", ())]
    assert [it.fun for it in mpiopt.minimize_series(problems, max_evals=150)] == [LEAST, -3, -4]


def test_an_optimizer_calls_the_functions_and_survives_a_pickle():
    optimizer = mpiopt.Optimizer(SQUARE, max_evals=40, constraints=1, equalities=circle)
    while not optimizer.done:
        trial = optimizer.ask()
        optimizer.tell(trial, (trial.x.sum(), trial.x[0] - 2))
        if trial.number == 12:
            optimizer = pickle.loads(pickle.dumps(optimizer))
    assert optimizer.result().fun == LEAST
    with pytest.raises(ValueError, match="Give the number of inequalities"):
        mpiopt.Optimizer(SQUARE, constraints=circle)


def test_a_resumed_run_goes_on_as_if_unbroken_and_a_new_tolerance_judges_old_trials():
    def run(budget, **more):
        return mpiopt.minimize(sum, SQUARE, **{"equalities": circle} | more, max_evals=budget)

    run(15, journal="j.jsonl")
    assert (run(30, journal="j.jsonl").history.x == run(30).history.x).all()
    loose = run(30, journal="j.jsonl", equality_tolerance=10)
    assert loose.fun == loose.history.fun.min() < -1.42
    tight = run(31, journal="j.jsonl", equality_tolerance=1e-300)
    assert tight.history.feasible.sum() == (tight.history.equalities == 0).sum()
    for others in ([circle, "x[0] = x[1]"], [circle, circle], ()):
        with pytest.raises(ValueError, match="the equalities changed"):
            run(40, journal="j.jsonl", equalities=others, keep_values=True)


def test_the_number_of_equalities_may_not_vary():
    with pytest.raises(ValueError, match="there are 2 equalities at one point and 1 at another"):
        mpiopt.minimize(sum, SQUARE, equalities=lambda x: x[: 1 + (x[0] != 0.5)])


def test_known_points_are_judged_by_their_equalities():
    def best(known, fun=with_both, **form):
        form = form or {"constraints": 1, "equalities": 1}
        return mpiopt.minimize(fun, SQUARE, known=known, max_evals=1, **form).fun

    assert best([([-2, -2], (-4, -4, 7)), ([0, -1], (-1, -1, 0))]) == -1
    assert best([([-2, -2], -4, (-3, -7)), ([0, -1], -1, (-1, 0))]) == -1
    assert best([([-2, -2], -4), ([0, -1], -1)], sum, equalities=circle) == -1
    assert best([([-2, -2], -4, [0]), ([0, -1], -1, [0])], sum, equalities=circle) == -1
    with pytest.raises(ValueError, match="pair 1: it has 0 values of equalities where the objective returns"):
        best([([-2, -2], -4)])
    first = mpiopt.minimize(with_both, SQUARE, constraints=1, equalities=1, max_evals=40, journal="j.jsonl")
    assert main(["export", "j.jsonl", "-o", "all.csv"]) == 0
    same = pytest.approx(first.fun, abs=1e-8)  # The one new evaluation may add digits.
    assert first.fun == LEAST
    assert best("j.jsonl") == best("all.csv") == same
    assert best("all.csv", sum, equalities=circle) == same


@pytest.mark.parametrize(
    "objective",
    [
        'python = "model.py:f"\nequalities = ["model.py:h"]',
        'python = "model.py:f"\nequalities = "a^2 + b^2 = r"\n[constants]\nr = 1',
        """command = '''awk 'BEGIN { a = {{a}}; b = {{b}}; printf "%.17g %.17g", a + b, a*a + b*b - 1 }' '''
        equalities = 1""",
    ],
)
def test_each_form_in_a_problem_file(objective, tmp_path, capsys):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "p.toml").write_text(f"{FILE}equality_tolerance = 1e-7\n{objective}\n")
    assert main(["check", "p.toml"]) == 0
    assert "Equalities: [-0.5]\nThis point is not feasible" in capsys.readouterr().out
    assert main(["run", "p.toml", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["fun"] == LEAST and abs(result["x"]["a"] ** 2 + result["x"]["b"] ** 2 - 1) <= 1e-7
    assert main(["export", "p.journal.jsonl", "-o", "all.csv"]) == 0
    with open("all.csv", encoding="utf-8-sig") as file:
        assert float(next(csv.DictReader(file))["equality_1"]) == -0.5


def test_a_mistake_in_a_problem_file_has_its_line(tmp_path, capsys):
    (tmp_path / "p.toml").write_text(
        f'{FILE}command = "echo {{{{a}}}} {{{{b}}}}"\nequalities = ["a + bb = 1"]\n'
    )
    assert main(["check", "p.toml"]) == 2
    assert "line 8: the equality 'a + bb = 1': unknown name 'bb'" in capsys.readouterr().err


@pytest.mark.slow
def test_over_mpi(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "p.toml").write_text(
        f'{FILE}python = "model.py:f"\nequalities = ["model.py:h", "a = b - 1"]\n'
    )
    done = mpiexec(3, *MPIOPT, "run", "p.toml", "--json", cwd=tmp_path)
    assert abs(json.loads(done.stdout)["fun"]) == pytest.approx(1, abs=1e-5), done


def test_a_change_in_the_middle_of_a_long_equation_is_noticed_on_resuming(tmp_path):
    def run(product):
        padding = " + 0 * a" * 6
        equation = f"a * b{padding} - {product}{padding} = 0"
        box, journal = {"a": (0, 4), "b": (0, 4)}, tmp_path / "run.jsonl"
        return mpiopt.minimize(lambda p: p["a"], box, equalities=equation, journal=journal, max_evals=5)

    run(1)
    with pytest.raises(ValueError, match=r"the constraints changed.* no longer hold"):
        run(4)
