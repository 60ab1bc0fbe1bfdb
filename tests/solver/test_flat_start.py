import math
import warnings

import pytest

from mpiopt import Command, Optimizer, Problem, minimize, minimize_pareto, minimize_series

pytestmark = pytest.mark.filterwarnings("error")
BOX = [(0, 1), (0, 1)]
FLAT = "the first 5 points all gave the same value, 7"


@pytest.mark.parametrize("workers", [None, 2])
def test_the_warning_comes_once_and_as_soon_as_the_first_points_agree(workers, tmp_path):
    ignoring = Command("sh -c 'echo 7' {{x[0]}} {{x[1]}}", folder=tmp_path)
    counts = []
    with pytest.warns(UserWarning, match=FLAT) as caught:
        minimize(ignoring, BOX, workers=workers, max_evals=8, callback=lambda _: counts.append(len(caught)))
    assert counts == [0, 0, 0, 0, 1, 1, 1, 1]


def test_functions_fronts_series_and_ask_and_tell_are_watched_too():
    with pytest.warns(UserWarning, match=FLAT):
        minimize(lambda x: math.nan if x[0] == 0.5 else 7, BOX, max_evals=30)
    with pytest.warns(UserWarning, match=f"{FLAT}, 8"):
        minimize_pareto(lambda x: (7, 8), BOX, max_evals=8)
    with pytest.warns(UserWarning, match=f"problem '2': {FLAT}") as caught:
        minimize_series([Problem(sum, BOX), Problem(lambda x: 7, BOX)], max_evals=20)
    assert len(caught) == 1
    optimizer = Optimizer(BOX)
    for _ in range(4):
        optimizer.tell(optimizer.ask(), 7)
    with pytest.warns(UserWarning, match=FLAT):
        optimizer.tell(optimizer.ask(), 7)
    optimizer.tell(optimizer.ask(), 7)


def test_a_shorter_run_is_warned_of_at_its_end():
    with pytest.warns(UserWarning, match="the first 3 points"):
        minimize(lambda x: 7, BOX, max_evals=3)


def test_a_later_plateau_and_a_search_for_any_feasible_point_are_not_warned_of():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        minimize(lambda x: float(x[0] > 0.1), BOX, x0=[0, 0], max_evals=20)
        minimize(lambda x: (0, x[0] + x[1] - 0.9), BOX, constraints=1, max_evals=20)
    assert not caught
