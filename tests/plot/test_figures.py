import io
import math
import sys

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from matplotlib.text import Text
from recording import scripted, simulate, task
from samples import BOX, wavy

import mpiopt
from mpiopt import Choice, Integer, Real, plot
from mpiopt.box.space import Space
from mpiopt.results.history import Ledger
from mpiopt.results.outcome import Outcome
from mpiopt.system.errors import InputError

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*all gave the same value")


def marks(axes, label):
    (line,) = (line for line in axes.lines if line.get_label() == label)
    return line.get_xydata()


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


@pytest.mark.parametrize(
    ("maximize", "steps"), [(False, [[2, 5], [4, 3], [6, 3]]), (True, [[2, 5], [3, 7], [6, 7]])]
)
def test_the_curve_is_the_best_so_far(maximize, steps):
    figure = plot.convergence(scripted([math.nan, 5, 7, 3, 4, math.inf], maximize=maximize))
    assert [marks(axes, "best so far").tolist() for axes in figure.axes] == [steps, steps]


def test_an_infeasible_value_is_never_the_best():
    figure = plot.convergence(scripted([(5, -1), (1, 1), (4, 0)], constraints=1))
    assert marks(figure.axes[0], "best so far")[:, 1].tolist() == [5, 4, 4]


@given(st.lists(st.floats(), min_size=1, max_size=4), st.booleans())
@example([1e20, 1e5, 1.0, -3.0], False)
@example([-1e20, -1e-3], True)
@example([sys.float_info.max, -sys.float_info.max], False)
@example([1.0, 5e-324], False)
@example([1e9 + 1e-6, 1e9], False)
@settings(max_examples=15)
def test_any_values_fit_their_panel(values, maximize):
    figure = plot.convergence(scripted(values, maximize=maximize))
    assert bool(figure.axes) == any(map(math.isfinite, values))
    for axes in figure.axes[:1]:
        low, high = axes.get_ylim()
        assert all(low <= value <= high for value in marks(axes, "best so far")[:, 1])
        assert len([tick for tick in axes.get_yticks() if low <= tick <= high]) >= 2


@pytest.mark.parametrize("last", [-3, 0, 1e-3])
def test_twenty_decades_leave_room_for_the_last_ones(last):
    (axes, _) = plot.convergence(scripted([1e20, 1e10, 100, last])).axes
    heights = (axes.transScale + axes.transLimits).transform(marks(axes, "best so far"))[:4, 1]
    assert (np.diff(heights) < -0.1).all()


def test_early_progress_in_a_long_run_stays_visible():
    assert plot.convergence(scripted([3, 2, 1] + [5] * 2000)).axes[0].get_xscale() == "log"


def test_trials_of_every_kind_lie_in_their_places_and_names_stay_text():
    bounds = {r"$\bad{$": (-1, 1), "_κ": Real(1e-6, 1, log=True), "still": (2, 2), "n": Integer(1, 3)}
    bounds["<b>"] = Choice([r"$\worse{$", math.sin])

    def fun(point):  # The opening meets both edges, whatever the search does later.
        return math.nan if point[r"$\bad{$"] > 0.3 else point["_κ"] + point["n"]

    (result,) = simulate(task(fun, bounds, constraints=lambda it: -0.3 - it[r"$\bad{$"]), max_evals=60)
    figure = plot.pairs(result)
    first = figure.axes[0]
    assert (marks(first, "failed")[:, 0] > 0.3).all()
    assert (marks(first, "infeasible")[:, 0] < -0.3).all()
    assert marks(first, "best").tolist() == [[result.x[r"$\bad{$"], result.x["_κ"]]]
    assert first.get_yscale() == "log"
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert set(texts(figure)) >= {r"$\bad{$", "_κ", "n", "<b>", r"$\worse{$", "sin"}
    assert "still" not in texts(figure)


def test_of_a_hundred_variables_those_that_matter_are_paired():
    space = Space([(0, 1)] * 100)
    ledger = Ledger(space, maximize=False)
    for x in np.random.default_rng(0).random((200, 100)):
        ledger.append(space.key(*x), Outcome(x[70] + x[31]), 0, 0.0, 1.0)
    result = mpiopt.minimize(sum, [(0, 1)] * 100, method="gsa", max_evals=1)
    result.history = ledger.history()
    names = {label for axes in plot.pairs(result).axes for label in (axes.get_xlabel(), axes.get_ylabel())}
    assert len([name for name in names if name.startswith("x[")]) == 8
    assert names >= {"x[31]", "x[70]"}
    with pytest.raises(InputError, match="at most 8"):
        plot.pairs(result, range(100))
    assert [axes.get_xlabel() for axes in plot.profiles(result, ["x[99]", 0]).axes] == ["x[99]", "x[0]"]


def test_the_timeline_measures_each_worker():
    # The first worker is busy for 4 seconds, and the second for three times 1.
    results = simulate(
        task(wavy, BOX), workers=2, duration=lambda it: 4 if it.number == 1 else 1, max_evals=4
    )
    _, shares, total = plot.timeline(results).axes
    assert shares.patches[0].get_data().values == pytest.approx([1, 0.75])
    assert total.patches[0].get_data().values[[0, -1]] == pytest.approx([2, 1])


@pytest.mark.slow
def test_a_thousand_problems_and_workers_take_a_few_panels():
    problems = [task(lambda x: x[0], [(0, 1)], str(i)) for i in range(1000)]
    results = simulate(*problems, workers=1000, method="gsa", max_evals=1500)
    assert [len(axes.images[0].get_array()) for axes in plot.convergence(results).axes[:2]] == [1000, 1000]
    assert len(plot.timeline(results).axes[1].patches[0].get_data().values) == 1000


@pytest.mark.parametrize("count", [2, 3, 7])
@pytest.mark.slow
def test_a_front(count):
    result = mpiopt.minimize_pareto(lambda x: (x[0] - np.arange(count)) ** 2, [(-2, 8)], max_evals=12)
    first = plot.front(result).axes[0]
    if count > 5:
        assert len(first.collections[0].get_segments()) == len(result.fun)
    else:
        shown = marks(first, "on the front").tolist()
        assert shown[0] == result.fun[0, :2].tolist()
        assert all(point in result.fun[:, :2].tolist() for point in shown)


def test_a_journal_gives_the_figures_of_its_result(tmp_path):
    one, series, front = (tmp_path / name for name in ("one", "series", "front"))
    (result,) = simulate(task(wavy, BOX), max_evals=10, journal=one)
    assert marks(plot.pairs(str(one)).axes[0], "best").tolist() == [result.x.tolist()]
    (result,) = simulate(task(lambda x: (x[0], -x[0]), [(0, 1)], pareto=True), max_evals=3, journal=front)
    assert marks(plot.front(front).axes[0], "on the front").tolist() == result.fun.tolist()
    simulate(task(wavy, BOX, "cold"), task(wavy, BOX, "hot"), max_evals=4, journal=series)
    assert {"cold", "hot"} <= set(texts(plot.convergence(series)))
    with pytest.raises(InputError, match="holds a series"):
        plot.pairs(series)


def test_figures_say_when_there_is_nothing_to_draw():
    empty = mpiopt.Optimizer(BOX).result()
    for draw in (plot.convergence, plot.pairs, plot.profiles, plot.timeline):
        assert texts(draw(empty))[0].startswith("No evaluation has")
    assert texts(plot.front(mpiopt.minimize_pareto(lambda x: math.nan, BOX, max_evals=3)))[0].startswith(
        "No "
    )
    assert texts(plot.pairs(mpiopt.minimize(sum, [(1, 1)]))) == ["Every variable is fixed."]
    failed = plot.pairs(scripted([math.nan] * 3))
    failed.savefig(io.BytesIO())
    assert len(marks(failed.axes[0], "failed")) == 3


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda result: plot.pairs([result, result]), "one result of the series"),
        (lambda result: plot.convergence(result.history), "needs the result"),
        (lambda result: plot.timeline([]), "empty"),
        (lambda result: plot.pairs(result, ["x0"]), r"Did you mean 'x\[0\]'"),
        (plot.front, "several objectives"),
    ],
)
def test_bad_input_is_named(draw, message):
    with pytest.raises(InputError, match=message):
        draw(scripted([1.0]))


def test_the_history_as_a_frame():
    bounds = {"fun": (0, 1), "n": Integer(1, 3), "kind": Choice(["a", math.sin])}
    result = mpiopt.minimize(lambda it: math.nan if it["n"] == 3 else it["fun"], bounds, max_evals=30)
    frame = result.history.to_frame()
    assert list(frame)[:4] == ["fun", "n", "kind", "fun_"]
    assert (len(frame), frame["fun_"].min(), frame["n"].dtype) == (30, result.fun, np.int64)
    assert set(frame["kind"]) == {"a", "sin"}
    assert set(frame[~frame["feasible"]]["cause"]) == {"not finite"}
    assert mpiopt.Optimizer(bounds).result().history.to_frame().shape == (0, len(frame.columns))
