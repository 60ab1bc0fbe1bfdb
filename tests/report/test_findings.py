import math

import pytest
from recording import scripted, simulate, task

from mpiopt import Choice, Integer, Real
from mpiopt.plot._view import View
from mpiopt.report.findings import findings, group_failures, separate_regions


def titles(result):
    return [finding.title for finding in findings(View(result))]


@pytest.mark.parametrize(
    ("variable", "best", "words"),
    [
        ((0, 1), 1, "a is at its upper bound, 1."),
        ((1, 3), 1 + 1e-12, "a is at its lower bound, 1."),
        ((0, 1), 0.0005, "a = 0.0005 is very near its lower bound, 0."),
        ((0, 1), 0.01, None),
        (Real(1e-9, 1, log=True), 1e-6, None),
        (Integer(2, 5000), 2, "a is at its lower bound, 2."),
        (Integer(2, 5000), 3, None),
        (Integer(0, 1), 1, None),
        (Choice([1, 2, 3]), 3, None),
        ((2, 2), 2, None),
    ],
)
def test_a_best_point_on_a_bound(variable, best, words):
    (result,) = simulate(task(lambda point: 0.0, {"a": variable}, x0={"a": best}), max_evals=1)
    assert [words in finding.text for finding in findings(View(result))] == ([True] if words else [])


@pytest.mark.parametrize(
    ("values", "falling"),
    [
        ([9, 8, 7, 6, 5, 4, 3, 2, 2, 1], True),
        ([9, 8, 7, 6, 5, 4, 3, 1, 2, 2], False),
        ([1e9 + it for it in (9, 8, 7, 6, 5, 4, 3, 2, 2, 1)], True),
        ([1e20] * 10 + [2, 2, 1], True),
        ([9] * 10 + [1 + 1e-9, 2, 2, 1], False),
        ([9] * 10 + [1e-20, 2, 2, 1e-25], False),
    ],
)
def test_a_best_value_that_was_still_moving(values, falling):
    assert ("The best value was still falling" in titles(scripted(values))) == falling
    upwards = scripted([-value for value in values], maximize=True)
    assert ("The best value was still rising" in titles(upwards)) == falling


def test_a_target_reached_is_no_cause_for_doubt():
    assert "The best value was still falling" not in titles(scripted([9, 8, 7, 6, 1], target=1))


def test_runs_without_an_answer_or_with_many_failures():
    assert titles(scripted([math.nan] * 3)) == ["Every evaluation failed"]
    assert titles(scripted([(1, 1), math.nan], constraints=1)) == ["No feasible point"]
    assert titles(scripted([(1, 2, 3)], constraints=1, pareto=True)) == ["No feasible point"]
    assert "Many evaluations failed" in titles(scripted([1] + [math.nan] * 5))


def test_separate_regions_are_the_basins():
    problem = task(lambda x: math.cos(x[0]) + x[0] / 100, [(0, 6 * math.pi)])
    view = View(simulate(problem, method="gsa", max_evals=100)[0])
    assert view.x[separate_regions(view, 5), 0] / math.pi == pytest.approx([1, 3, 5], abs=0.1)


def test_failures_are_grouped_without_their_numbers_and_folders():
    messages = ["exit code -11", "x = -1.5e-07", "x = 2", "exit code -12", "x = 3.25"]
    messages += ["job 9f3c: no '/tmp/tmpab_kq/out.dat'", "job e41a7: no '/tmp/tmpz7wxy/out.dat'"]
    left = iter(messages)

    def fun(x):
        raise ValueError(next(left))

    (result,) = simulate(task(fun, [(0, 1)], known=[([0.1], 1.0)]), max_evals=7)
    groups = group_failures([View(result)])
    assert [(group.size, group.row) for group in groups] == [(3, 1), (2, 5), (1, 0), (1, 3)]
