import csv
import io
import math
import re

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import mpiopt
from mpiopt import Choice, Integer, Problem, Real
from mpiopt.cli import main
from mpiopt.job.problem import make_task
from mpiopt.known import read_known

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*all gave the same value")

TEXTS = st.text("=+-@';,\"\t\n aA1é#", min_size=1, max_size=5)


def round_trip(folder, problems, pareto=False):
    """Run, export, and check that the CSV file tells `known` exactly what the journal does."""
    journal, table = folder / "run.jsonl", folder / "run.csv"
    journal.unlink(missing_ok=True)
    settings = {"journal": journal, "method": "gsa", "max_evals": 15 * len(problems)}
    first = problems[0]
    if len(problems) > 1:
        results = mpiopt.minimize_series(problems, **settings)
    else:
        solve = mpiopt.minimize_pareto if pareto else mpiopt.minimize
        results = [solve(first.fun, first.bounds, constraints=first.constraints, **settings)]
    assert main(["export", str(journal), "-o", str(table)]) == 0

    def read(path):
        tasks = [
            make_task(Problem(**vars(it) | {"known": path}), it.name or "", pareto=pareto) for it in problems
        ]
        return [
            [(x, it.cause, repr(it.value), it.objectives, it.constraints) for x, it in rows]
            for rows in read_known(tasks)
        ]

    assert read(table) == read(journal)
    assert [len(rows) for rows in read(table)] == [result.nfev for result in results]
    return table.read_text(encoding="utf-8")


def assert_no_formula(text):
    for delimiter in ",;\t":
        for row in csv.reader(io.StringIO(text), delimiter=delimiter):
            # Split at the wrong delimiter, a row that begins with a negative number is one cell of no harm.
            assert not [cell for cell in row if re.match(r"\s*([=+@]|-(?!\d))", cell)]


def test_unnamed_variables_with_failures_and_constraints(tmp_path):
    def fun(x):
        return (x[0] * 1e-7 if x[1] > -0.5 else math.nan), x[0] - 0.3

    round_trip(tmp_path, [Problem(fun, [(-1, 1)] * 2, constraints=[lambda x: x[1] - 0.5, 1])])


def test_several_objectives_and_variables_that_take_our_names(tmp_path):
    bounds = {"fun_1": Real(1e-9, 1, log=True), "cause": Integer(-2, 2), "problem": (0, 1), "Fun_2": (0, 1)}
    round_trip(tmp_path, [Problem(lambda p: (p["fun_1"], p["cause"]), bounds)], pareto=True)


def test_choices_of_every_type(tmp_path):
    choices = [1, "1", True, "True", None, "None", "", 2.5, "007", "'", math.sin, "a\r\nb", "a", "A", " a"]
    round_trip(tmp_path, [Problem(lambda p: 1.0, {"c": Choice(choices)})])


def test_a_series_whose_problems_differ(tmp_path):
    problems = [
        Problem(lambda p: p["fun"], {"fun": (0, 1), "problem": (0, 1)}, name="=a"),
        Problem(lambda p: p["b"], {"b": (0, 1)}, name="B", constraints=lambda p: p["b"] - 0.5),
        Problem(lambda p: -p["b"], {"b": (0, 1)}, name="b"),
        Problem(lambda x: x[0], [(0, 1)], name="4"),
    ]
    assert_no_formula(round_trip(tmp_path, problems))


@given(TEXTS, TEXTS, st.lists(TEXTS, min_size=2, max_size=4, unique=True))
@example("=cmd|a", "@x", ["=1+1", "'=1+1", "a;=1", "-"])
def test_any_text_comes_back_and_is_never_a_formula(tmp_path_factory, problem, name, choices):
    def fun(p):
        if p["u"] > 0.7:
            raise ValueError(f"bad;{choices[0]}")
        return p["u"]

    bounds = {name: Choice(choices), "u": (0, 1)}
    problems = [Problem(fun, bounds, name=problem), Problem(fun, bounds, name="other")]
    assert_no_formula(round_trip(tmp_path_factory.getbasetemp(), problems))


def test_the_fit_of_each_problem_is_exported_row_by_row(tmp_path, capsys):
    journal, box = tmp_path / "run.jsonl", [(0, 9)]
    problems = [
        Problem(
            lambda x: {"=y": [x[0]] * 3}, box, name="table", observed={"=y": [1, math.nan, 3]}, sigma=0.5
        ),
        Problem(lambda x: x[0], box, name="no fit"),
        Problem(lambda x: [x[0] - 4, x[0] - 6], box, name="bare", residuals=True),
    ]
    mpiopt.minimize_series(problems, journal=journal, max_evals=300)
    assert main(["export", str(journal), "--fit"]) == 0
    header, *rows = csv.reader(io.StringIO(capsys.readouterr().out), quoting=csv.QUOTE_NONNUMERIC)
    assert header == ["problem", "row", "column", "measured", "modelled", "residual", "sigma", "low", "high"]
    band = [2 - 1.959964 * 0.5 / 2**0.5, 2 + 1.959964 * 0.5 / 2**0.5]  # of the mean of two
    expected = [
        ["table", 1, "'=y", 1, 2, 2, 0.5, *band],
        ["table", 3, "'=y", 3, 2, -2, 0.5, *band],
        ["bare", 1, "", "", "", 1, "", "", ""],
        ["bare", 2, "", "", "", -1, "", "", ""],
    ]
    assert rows == [pytest.approx(row, abs=1e-4) for row in expected]


def test_a_search_that_is_no_fit_has_none_to_export(tmp_path, capsys):
    mpiopt.minimize(lambda x: x[0], [(0, 1)], journal=tmp_path / "run.jsonl", max_evals=3)
    assert main(["export", str(tmp_path / "run.jsonl"), "--fit", "-o", str(tmp_path / "fit.csv")]) == 2
    assert "--fit needs a fit" in capsys.readouterr().err and not (tmp_path / "fit.csv").exists()


def test_the_jacobian_keeps_its_row_numbers_whatever_the_variables_are_called(tmp_path, capsys):
    def residuals(point):
        return [point["row"] - 1, point["row_"] - 2, point["row"] + point["row_"] - 4]

    journal, bounds = tmp_path / "run.jsonl", {"row": (0, 5), "row_": (0, 5)}
    mpiopt.minimize(residuals, bounds, residuals=True, confirmations=1, journal=journal)
    assert main(["export", str(journal), "--jacobian"]) == 0
    header, *rows = csv.reader(io.StringIO(capsys.readouterr().out))
    assert header == ["row__", "row", "row_"]
    assert [row[0] for row in rows] == ["1", "2", "3"]
