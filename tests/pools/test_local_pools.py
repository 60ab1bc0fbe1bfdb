"""One contract over the pools that need no MPI."""

import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from samples import BOX, wavy

import mpiopt
from mpiopt import Status
from mpiopt.system import interrupts

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


@pytest.fixture(params=["inline", "processes", "threads", "process executor"])
def workers(request):
    if request.param in ("inline", "processes"):
        yield None if request.param == "inline" else 3
    else:
        with (ThreadPoolExecutor if request.param == "threads" else ProcessPoolExecutor)(3) as executor:
            yield executor


def logged(x, path):
    with open(path, "a") as file:
        file.write("call\n")
    if x[0] < -1:
        raise ValueError("too far left")
    return wavy(x)


def nothing(x):
    return None


@pytest.mark.slow
def test_every_call_is_in_the_history(workers, tmp_path):
    result = mpiopt.minimize(
        logged, BOX, args=(tmp_path / "log",), workers=workers, target=1e-3, x0=(-1.5, 0)
    )
    history = result.history
    assert result.status is Status.TARGET
    assert result.nfev == (tmp_path / "log").read_text().count("call")
    assert history.fun[history.feasible].tolist() == [wavy(x) for x in history.x[history.feasible]]
    assert {text.partition("\n")[0] for text in history.message} == {"", "ValueError: too far left"}
    assert set(history.worker) == ({0} if workers is None else {0, 1, 2})


@pytest.mark.slow
def test_the_ordered_mode_repeats(workers):
    runs = [mpiopt.minimize(wavy, BOX, workers=workers, max_evals=60, reproducible=True) for _ in range(2)]
    assert np.array_equal(runs[0].history.x, runs[1].history.x)


def test_a_broken_objective_ends_the_run(workers):
    with pytest.raises(ValueError, match="returned None"):
        mpiopt.minimize(nothing, BOX, workers=workers)


@pytest.mark.slow
def test_processes_take_lambdas_and_outlive_a_crash():
    result = mpiopt.minimize(lambda x: os._exit(0) if x[0] < -1 else wavy(x), BOX, workers=2, max_evals=60)
    assert result.success and set(result.history.cause) == {"", "crash"}


def test_an_executor_that_cannot_take_a_lambda_says_so():
    with ProcessPoolExecutor(1) as executor, pytest.raises(ValueError, match="pass a number as `workers`"):
        mpiopt.minimize(lambda x: 0.0, BOX, workers=executor)


@pytest.mark.parametrize("number", interrupts.SIGNALS)
@pytest.mark.slow
def test_a_signal_stops_the_run_and_the_hosts_handler_comes_back(workers, number, tmp_path):
    def host(*_):
        raise AssertionError("the signal went to the host's handler")

    def signal_once(result):
        if result.nfev == 10:
            os.kill(os.getpid(), number)

    previous = signal.signal(number, host)
    try:
        result = mpiopt.minimize(
            logged, [(0, 2)] * 2, args=(tmp_path / "log",), workers=workers, callback=signal_once
        )
        assert signal.getsignal(number) is host
    finally:
        signal.signal(number, previous)
    assert result.status is Status.INTERRUPTED and not result.success and number.name in result.message
    assert 10 <= result.nfev == (tmp_path / "log").read_text().count("call") <= 12


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.slow
def test_an_evaluation_that_cannot_finish_is_dropped_and_goes_out_again(workers, monkeypatch, tmp_path):
    monkeypatch.setattr(interrupts, "TERM_GRACE", 0.2)
    master, slow = os.getpid(), tmp_path / "slow"

    def fun(x):
        if slow.exists() and x[0] == 0.25:
            os.kill(master, signal.SIGTERM)
            time.sleep(1000)
        return wavy(x)

    arguments = {"workers": workers, "x0": [0.25, 0], "max_evals": 20, "journal": tmp_path / "journal"}
    slow.touch()
    first = mpiopt.minimize(fun, BOX, **arguments)
    assert first.status is Status.INTERRUPTED and 0.25 not in first.history.x[:, 0]
    slow.unlink()
    interrupts.Interrupts.terminated = False  # the next job is another process
    second = mpiopt.minimize(fun, BOX, **arguments)
    assert second.nfev == 20 and second.nfail == 0 and 0.25 in second.history.x[:, 0]


def test_the_jobs_end_time_stops_the_run(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + 2))
    result = mpiopt.minimize(lambda x: time.sleep(0.05) or wavy(x), BOX)
    assert result.status is Status.INTERRUPTED and "time limit" in result.message


def test_a_run_works_outside_the_main_thread():
    results = []
    thread = threading.Thread(target=lambda: results.append(mpiopt.minimize(wavy, BOX, max_evals=10)))
    thread.start()
    thread.join()
    assert results[0].nfev == 10


def lethal(x):
    return os._exit(3) if x[0] < -1 else wavy(x)


@pytest.mark.parametrize("reproducible", [False, True])
def test_a_broken_executor_is_explained_and_blames_no_innocent_point(reproducible, tmp_path):
    def run(**more):
        with ProcessPoolExecutor(3) as executor:
            return mpiopt.minimize(
                lethal, BOX, workers=executor, max_evals=60, journal=tmp_path / "run.jsonl", **more
            )

    with pytest.raises(RuntimeError, match=r"ProcessPoolExecutor died.*isolate=True"):
        run(reproducible=reproducible)
    history = run(isolate=True).history
    assert len(history) == 60 and (history.feasible == (history.x[:, 0] >= -1)).all()


def test_an_executor_class_is_not_an_executor():
    with pytest.raises(ValueError, match="workers must be"):
        mpiopt.minimize(wavy, BOX, workers=ProcessPoolExecutor)
