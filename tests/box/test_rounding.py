import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpiopt
from mpiopt.box.rounding import Precision, Rounding
from mpiopt.job.problem import Problem, make_task
from mpiopt.job.settings import Settings
from mpiopt.objectives.command.formats import precision_of, text_of
from mpiopt.results.outcome import Outcome
from mpiopt.results.result import Status
from mpiopt.results.trial import WHOLE, Run
from mpiopt.search.methods import METHODS
from mpiopt.solver.solver import Solver

LAYOUTS = ["", ".0f", "10.4f", ".1e", "+.15E", ".3g", "g", ".2", "w8", "w10", "w16", "w25"]
NUMBERS = st.floats(-1e300, 1e300) | st.floats(-1e3, 1e3) | st.floats(-1e-4, 1e-4)


@given(st.lists(NUMBERS, min_size=3, max_size=3), st.lists(st.sampled_from(LAYOUTS), min_size=1, max_size=3))
def test_a_rounded_value_is_in_the_box_and_every_format_writes_it_exactly(numbers, layouts):
    low, x, high = sorted(numbers)
    rounding = Rounding(map(precision_of, layouts), low, high)
    y = rounding.round(x)
    assert low <= y <= high
    assert rounding.round(y) == y
    if rounding.exact:
        assert [float(text_of(y, layout)) for layout in layouts] == [y] * len(layouts)
        assert "" not in layouts or len(text_of(y, "")) <= 20


@given(NUMBERS)
def test_a_number_whose_default_text_is_short_enough_is_left_alone(x):
    assert (precision_of("").round(x) == x) == (len(repr(x + 0.0)) <= 20)


@given(NUMBERS, st.integers(8, 30))
def test_a_field_is_filled_exactly_and_no_python_format_of_that_width_is_nearer(x, width):
    text = text_of(x, f"w{width}")
    assert len(text) == len(text.strip()) == width
    assert "." in text
    rivals = [format(x, f"#.{digits}{kind}") for digits in range(width) for kind in "ef"]
    assert all(abs(float(text) - x) <= abs(float(it) - x) for it in rivals if len(it) <= width)


@pytest.mark.parametrize(
    ("layouts", "low", "high"),
    [([".1f"], -0.34, 1.26), ([".0e"], -300.0, -0.05), ([".1f", ".2g"], 0.0, 130.0), (["w3"], -4.0, 12.0)],
)
def test_the_values_are_counted_and_listed(layouts, low, high):
    rounding = Rounding(map(precision_of, layouts), low, high)
    reached = {rounding.round(x) for x in np.linspace(low, high, 40_001).tolist()}
    assert sorted(map(rounding.value, range(rounding.count))) == sorted(reached)


def test_where_no_value_is_exact_the_bounds_stand_for_the_texts():
    rounding = Rounding([precision_of(".4f")], 1e-5, 9e-5)
    assert (rounding.count, rounding.round(4e-5), rounding.round(6e-5)) == (2, 1e-5, 9e-5)
    assert Rounding([precision_of(".3f")], 1e-5, 9e-5).count == 1


def solver_of(dimension, decimals, **settings):
    task = make_task(Problem(float, [(0, 1)] * dimension))
    task.space.round_to(
        dict.fromkeys(task.space.names, Rounding([Precision("decimals", decimals)], 0.0, 1.0))
    )
    return Solver(task, Settings(**settings))


def search(solver, fun, most=math.inf):
    points = []
    while len(points) < most and (trial := solver.ask()):
        points.append(tuple(trial.x))
        trial.outcome, trial.worker, trial.start, trial.seconds = Outcome(fun(np.array(trial.x))), 0, 0.0, 0.0
        solver.tell(trial)
    return points


@pytest.mark.parametrize(
    "method", [name for name in METHODS if name not in ("agmd", "gsa-d")]
)  # these need jac
def test_every_method_keeps_to_the_rounded_points_and_ends(method):
    try:
        solver = solver_of(1, 1, method=method)
    except ValueError as error:
        assert "lipschitz" in str(error)
        solver = solver_of(1, 1, method=method, options={"lipschitz": 2})
    points = search(solver, lambda x: float((x[0] - 0.3) ** 2))
    assert len(set(points)) == len(points)
    assert {(0.3,)} <= set(points) <= {(k / 10,) for k in range(11)}
    assert solver.ending.status in (Status.EXHAUSTED, Status.CONVERGED)
    assert not solver.search.remarks()


@pytest.mark.parametrize("decimals", [1, 2, 4])
def test_a_descent_reaches_the_best_rounded_point_of_a_valley(decimals):
    bottom = np.round([0.3141, 0.7182, 0.5772], decimals)
    valley = np.array([[1, 1, 0], [4, -4, 1], [0, 1, 2]])
    points = search(solver_of(3, decimals), lambda x: float(np.sum((valley @ (x - bottom)) ** 2)), 80)
    assert tuple(bottom) in points


def test_a_known_point_between_the_values_stands_for_none_of_them():
    solver = solver_of(1, 1)
    solver.add_known([0.31], Outcome(5.0))
    solver.add_known([0.4], Outcome(5.0))
    assert sorted(search(solver, sum)) == [(k / 10,) for k in range(11) if k != 4]


def test_a_point_of_an_older_journal_pays_for_its_rounded_one():
    solver = solver_of(1, 1)
    for x in (0.31, 0.32):
        solver.restore([Run(WHOLE, [x], Outcome(0.3), 0, 0.0, 0.0, "")])
    assert sorted(search(solver, sum)) == [(k / 10,) for k in range(11) if k != 3]
    assert solver.ledger.history().x[:2, 0].tolist() == [0.31, 0.32]


def test_a_command_is_fitted_in_a_huge_box_with_no_guess(tmp_path, monkeypatch):
    """The sizes that the search finds are NumPy's numbers."""
    monkeypatch.chdir(tmp_path)
    command = mpiopt.Command("echo {{a}} {{b}}")
    result = mpiopt.minimize(command, {"a": (0, 1e8), "b": (0, 1e8)}, observed=[2.0, 0.5], max_evals=60)
    assert result.nfail == 0 and result.x == pytest.approx({"a": 2, "b": 0.5}, rel=1e-3)
