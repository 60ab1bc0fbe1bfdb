import contextlib
import math
import os
import subprocess
import sys
import termios
import time

import numpy as np
import pytest
from samples import BOX, Counted, wavy
from scipy.optimize import OptimizeResult

import mpiopt
from mpiopt import Problem, Status


def test_the_result_describes_the_run():
    fun = Counted()
    result = mpiopt.minimize(fun, BOX, max_evals=200)
    assert isinstance(result, OptimizeResult)
    assert result.x == pytest.approx([1, 0.5], abs=1e-4)
    assert (result.success, result.status, result.nfev, result.nfail) == (True, Status.MAX_EVALS, 200, 0)
    assert "max_evals=200" in result.message
    assert list(map(tuple, result.history.x)) == fun.points
    assert result.fun == result.history.fun.min() == result.minima[0].fun == wavy(result.x)
    assert 0 < result.utilization <= 1


def test_importing_loads_neither_mpi_nor_scipy():
    code = "import sys, mpiopt.cli.run; print([*{'mpi4py.MPI', 'scipy', 'matplotlib'} & {*sys.modules}])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_the_test_problems_need_no_import_of_their_own():
    code = "import mpiopt; print(mpiopt.problems.Grishagin(1))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "Grishagin(1)\n"


def test_names_args_and_fixed_variables():
    result = mpiopt.minimize(
        lambda p, c: (p["a"] - c) ** 2 + p["b"], {"a": (0, 4), "b": (2, 2)}, args=(3,), max_evals=60
    )
    assert result.x == {"a": pytest.approx(3, abs=1e-4), "b": 2}


def test_a_box_of_one_point_is_evaluated_once():
    result = mpiopt.minimize(wavy, [(1, 1), (0.5, 0.5)])
    assert (result.nfev, result.fun, result.status, result.success) == (1, 0, Status.EXHAUSTED, True)


def test_an_objective_may_overwrite_its_argument():
    def spoil(x):
        value = wavy(x)
        x[:] = 99
        return value

    assert mpiopt.minimize(spoil, BOX, max_evals=20).history.x.max() <= 3


@pytest.mark.parametrize("wrap", [np.float32, np.atleast_2d, lambda z: [z], round])
def test_any_single_number_will_do(wrap):
    assert type(mpiopt.minimize(lambda x: wrap(wavy(x)), BOX, max_evals=5).fun) is float


def test_stop_rules():
    hit = mpiopt.minimize(wavy, BOX, target=0.01)
    assert hit.status is Status.TARGET and hit.history.fun[-1] <= 0.01 < hit.history.fun[:-1].min()
    timed = mpiopt.minimize(lambda x: time.sleep(0.02) or 0.0, BOX, max_time=0.1)
    assert timed.status is Status.MAX_TIME and timed.success and timed.nfev <= 6
    converged = mpiopt.minimize(wavy, BOX, method="gsa", options={"eps": 0.05})
    assert converged.status is Status.CONVERGED and "eps" in converged.message
    assert mpiopt.minimize(lambda x: x[0], [(0, 1)], method="gsa", options={"eps": 0}).nfev <= 1000


def test_the_callback_sees_each_result_and_can_stop():
    seen = []

    def watch(intermediate_result):
        seen.append((intermediate_result.nfev, intermediate_result.fun))
        if len(seen) == 7:
            raise StopIteration

    result = mpiopt.minimize(wavy, BOX, callback=watch)
    assert result.status is Status.CALLBACK and result.success
    assert seen == list(zip(range(1, 8), np.minimum.accumulate(result.history.fun), strict=True))


def test_an_error_in_the_callback_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        mpiopt.minimize(wavy, BOX, callback=lambda _: 1 / 0)


@pytest.mark.parametrize("failure", [lambda: math.nan, lambda: -math.inf, lambda: 1 / 0, sys.exit])
def test_failures_are_counted_and_avoided(failure):
    result = mpiopt.minimize(lambda x: failure() if x[0] < 0 else wavy(x), BOX, max_evals=300)
    assert result.fun < 1e-6
    assert (
        0 < result.nfail == np.isnan(result.history.fun).sum() == sum(map(bool, result.history.cause)) < 100
    )


def test_only_the_first_traceback_is_shown(capsys):
    mpiopt.minimize(lambda x: {}["gone"] if x[0] < 0 else wavy(x), BOX, max_evals=50)
    error = capsys.readouterr().err
    assert error.count("Traceback") == 1 and "KeyError: 'gone'" in error and "rank 0 on" in error


def test_twenty_errors_end_the_run_but_twenty_nans_do_not():
    fun = Counted(lambda x: 1 / 0)
    with pytest.raises(RuntimeError, match=r"first 20 evaluations.*ZeroDivisionError"):
        mpiopt.minimize(fun, BOX)
    assert len(fun.points) == 20
    result = mpiopt.minimize(lambda x: math.nan, BOX, max_evals=40)
    assert (result.nfail, result.success) == (40, False) and "nan" in result.message


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"fun": lambda x: None}, "returned None"),
        ({"fun": lambda x: "1.5"}, "returned text"),
        ({"fun": lambda x: x}, "one value, but returned 2"),
        ({"fun": lambda x: 1j}, "complex"),
        ({"fun": 3}, "must be a function"),
        ({"method": "gas"}, "'gas'.*Did you mean"),
        ({"method": "gsa", "options": {"esp": 1}}, "'esp'.*Did you mean 'eps'"),
        ({"max_evals": 0}, "max_evals"),
        ({"max_evals": 2.5}, "max_evals"),
        ({"max_time": "soon"}, "max_time"),
        ({"target": math.nan}, "target"),
        ({"workers": 0}, "workers"),
        ({"callback": 1}, "callback"),
        ({"x0": [9, 0]}, r"x0: x\[0\] = 9 is outside"),
        ({"x0": [0]}, "x0.*1 values for 2"),
        ({"ranks_per_eval": 2}, "ranks_per_eval"),
    ],
)
def test_bad_input_gets_one_line_that_names_the_culprit(arguments, words):
    with pytest.raises(ValueError, match=words) as caught:
        mpiopt.minimize(**{"fun": wavy, "bounds": BOX} | arguments)
    assert "\n" not in str(caught.value)


def test_progress_lines_tell_all_five_things(capsys):
    mpiopt.minimize(wavy, BOX, max_evals=10, progress=True)
    first, *_, last = capsys.readouterr().err.splitlines()
    assert all(word in first for word in ("0/10 evaluations", "best", "0 failed", "utilisation", "left"))
    assert "10/10" in last
    mpiopt.minimize(wavy, BOX, max_evals=10)
    assert capsys.readouterr().err == ""


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    mpiopt.minimize(wavy, BOX, max_evals=10)
    assert "\r100%|" in capsys.readouterr().err


def test_a_serial_run_shows_each_result_before_the_next_evaluation(capsys, monkeypatch):
    def slow(x):
        shown.append(capsys.readouterr().err.rpartition("| ")[2].partition("/")[0])
        time.sleep(0.21)
        return 0.0

    shown = []
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    mpiopt.minimize(slow, BOX, max_evals=3)
    assert shown == ["0", "1", "2"]


def test_a_terminal_of_80_columns_shows_the_time_left_and_answers_ctrl_c():
    script = "import os, mpiopt; mpiopt.minimize(lambda x: os.kill(os.getpid(), 2) or -1 / 3, [(0, 1)] * 5)"
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run([sys.executable, "-c", script], stderr=terminal, check=True, timeout=60)
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError):  # how Linux says that all has been read
        while part := os.read(screen, 10_000):
            shown += part
    os.close(screen)
    text = shown.decode()
    assert all(words in text for words in ("time left unknown", "Ctrl-C again", "-0.3333333", "took"))


def bowl(x, centre=0.3):
    return float(((x - centre) ** 2).sum())


def test_each_problem_of_a_series_leaves_at_its_own_rule():
    problems = [
        Problem(wavy, BOX, name="wavy", target=0.1),
        Problem(lambda p: p["n"], {"n": mpiopt.Integer(1, 4)}),
        Problem(lambda x: 1 / 0, BOX, name="broken"),
        Problem(lambda x: 1e9 * bowl(x), [(0, 1)] * 3),
    ]
    results = mpiopt.minimize_series(problems, max_evals=400)
    assert [result.name for result in results] == ["wavy", "2", "broken", "4"]
    assert [it.status for it in results] == [Status.TARGET, Status.EXHAUSTED, Status.FAILED, Status.MAX_EVALS]
    assert sum(result.nfev for result in results) == 400
    assert results[3].x == pytest.approx([0.3] * 3, abs=1e-4)


def test_the_default_budget_is_for_each_problem():
    problems = [Problem(bowl, [(0, 1)] * n) for n in (2, 3)]
    results = mpiopt.minimize_series(problems, method="gsa", options={"eps": 0})
    assert [result.nfev for result in results] == [2000, 3000]


@pytest.mark.parametrize("method", ["auto", "gsa"])
def test_scaling_one_problem_by_a_power_of_two_changes_no_point(method):
    def points(scale):
        problems = [
            Problem(lambda x: scale * wavy(x), BOX),
            Problem(bowl, [(0, 1)] * 3),
            Problem(wavy, [(0, 9)] * 2),
        ]
        return [
            it.history.x.tolist() for it in mpiopt.minimize_series(problems, method=method, max_evals=300)
        ]

    assert points(1.0) == points(2.0**40) == points(2.0**-40)


@pytest.mark.parametrize(
    ("problems", "arguments", "words"),
    [
        ([], {}, "no problems"),
        ([wavy], {}, "entry 1"),
        ([Problem(wavy, BOX, name="a")] * 2, {}, "named 'a'"),
        ([Problem(wavy, BOX), Problem(wavy, [(1, 0)], name="cold")], {}, "problem 'cold'.*reversed"),
    ],
)
def test_a_bad_series_is_refused(problems, arguments, words):
    with pytest.raises(ValueError, match=words):
        mpiopt.minimize_series(problems, **arguments)


def test_the_optimizer_takes_results_in_any_order_within_its_budget():
    optimizer = mpiopt.Optimizer(BOX, max_evals=205)
    while not optimizer.done:
        batch = list(filter(None, (optimizer.ask() for _ in range(10))))
        assert optimizer.result().status is Status.RUNNING
        for trial in reversed(batch):
            optimizer.tell(trial, math.nan if trial.number == 3 else wavy(trial.x))
    result = optimizer.result()
    assert (result.nfev, result.nfail, result.status, optimizer.ask()) == (205, 1, Status.MAX_EVALS, None)
    assert result.fun < 1e-4


def test_the_optimizer_never_offers_none_to_a_serial_loop():
    optimizer = mpiopt.Optimizer(BOX, method="gsa", options={"eps": 0.05})
    while not optimizer.done:
        trial = optimizer.ask()
        optimizer.tell(trial, wavy(trial.x))
    expected = mpiopt.minimize(wavy, BOX, method="gsa", options={"eps": 0.05})
    assert optimizer.result().history.x.tolist() == expected.history.x.tolist()


def test_a_bad_tell_loses_nothing():
    optimizer = mpiopt.Optimizer(BOX)
    trial = optimizer.ask()
    with pytest.raises(ValueError, match="None"):
        optimizer.tell(trial, None)
    optimizer.tell(trial, 1.0)
    with pytest.raises(ValueError, match="already"):
        optimizer.tell(trial, 2.0)
    assert optimizer.result().fun == 1.0
