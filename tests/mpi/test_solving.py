"""Searches over a communicator."""

import os
import random
import signal
import time

import numpy as np
import pytest
from launch import wait_for

import mpiopt
from mpiopt import Problem, Status
from mpiopt.system.interrupts import SIGNALS

pytestmark = pytest.mark.mpi(min_size=4)

BOX = [(-2, 3), (-2, 3)]


def bowl(x, centre=1.0):
    return float(np.sum((x - centre) ** 2))


def same_everywhere(comm, value):
    return all(other == value for other in comm.allgather(value))


def test_every_rank_gets_the_same_right_result(comm):
    result = mpiopt.minimize(bowl, BOX, comm=comm, max_evals=300)
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=1e-4)
    assert same_everywhere(comm, (result.fun, result.history.x.tolist()))
    assert result.history.fun.tolist() == [bowl(x) for x in result.history.x]


def test_two_halves_each_solve_twice_and_stay_usable(comm):
    side = comm.rank % 2
    half = comm.Split(side)
    for centre in (side - 0.5, side + 1.25):
        result = mpiopt.minimize(bowl, BOX, args=(centre,), comm=half, max_evals=200)
        assert result.x == pytest.approx([centre, centre], abs=1e-3)
    assert half.allgather(comm.rank) == list(range(side, comm.size, 2))
    assert not half.Iprobe()
    half.Free()
    assert comm.allreduce(1) == comm.size


def test_the_callers_own_messages_are_left_alone(comm):
    right, left = (comm.rank + 1) % comm.size, (comm.rank - 1) % comm.size
    sent = [comm.isend((comm.rank, tag), right, tag) for tag in range(8)]
    mpiopt.minimize(bowl, BOX, comm=comm, max_evals=20)
    assert [comm.recv(source=left, tag=tag) for tag in range(8)] == [(left, tag) for tag in range(8)]
    for request in sent:
        request.wait()


def test_a_communicator_of_one_rank_evaluates_by_itself(comm):
    from mpi4py import MPI

    result = mpiopt.minimize(bowl, BOX, args=(comm.rank / comm.size,), comm=MPI.COMM_SELF, max_evals=100)
    assert result.x == pytest.approx([comm.rank / comm.size] * 2, abs=1e-3)


def test_a_series_of_unlike_problems(comm):
    problems = [
        Problem(bowl, [(-2, 3)], args=(0.5,), name="line", target=1e-6),
        Problem(lambda x: 1e9 * bowl(x), BOX, name="steep"),
        Problem(lambda p: (p["a"] - 0.25) ** 2 + abs(p["n"] - 3), {"a": (0, 1), "n": mpiopt.Integer(1, 6)}),
    ]
    line, steep, named = results = mpiopt.minimize_series(problems, comm=comm, max_evals=600)
    assert (line.name, line.status) == ("line", Status.TARGET)
    assert steep.x == pytest.approx([1, 1], abs=1e-3)
    assert named.x == pytest.approx({"a": 0.25, "n": 3}, abs=1e-3)
    assert sum(result.nfev for result in results) == 600


@pytest.mark.parametrize("method", ["auto", "gsa"])
def test_reproducible_mode_gives_the_same_points_whatever_the_timing(comm, method):
    def points(seed):
        jitter = random.Random(seed * comm.size + comm.rank)

        def uneven(x):
            time.sleep(jitter.uniform(0, 0.01))
            return bowl(x)

        result = mpiopt.minimize(uneven, BOX, method=method, comm=comm, max_evals=60, reproducible=True)
        return result.history.x.tolist()

    assert points(1) == points(2)


@pytest.mark.parametrize(
    ("settings", "status"),
    [
        ({"max_evals": 1}, Status.MAX_EVALS),
        ({"max_evals": 2}, Status.MAX_EVALS),
        ({"max_evals": 101}, Status.MAX_EVALS),
        ({"max_evals": 101, "method": "gsa-a", "reproducible": True}, Status.MAX_EVALS),
        ({"max_evals": 500, "target": 0.1}, Status.TARGET),
    ],
)
def test_nfev_is_the_number_of_calls_and_within_the_budget(comm, settings, status):
    calls = []

    def counted(x):
        calls.append(x)
        return np.nan if x[0] > 2.5 else bowl(x)

    result = mpiopt.minimize(counted, BOX, comm=comm, **settings)
    counts = comm.allgather(len(calls))
    assert counts[0] == 0
    assert result.status is status
    assert sum(counts) == result.nfev == len(result.history.x) <= settings["max_evals"]
    assert status is Status.TARGET or result.nfev == settings["max_evals"]


def test_an_evaluation_50_times_slower_holds_up_no_other_worker(comm, common_path):
    """Rank 1's first evaluation lasts until each other worker has made 50, on however busy a machine."""
    calls, over = [], common_path / "over"

    def uneven(x):
        calls.append(x)
        time.sleep(0.005)
        if comm.rank > 1 and len(calls) == 51:
            (common_path / f"fifty-{comm.rank}").touch()
        if comm.rank == 1 and len(calls) == 1:
            try:
                wait_for(lambda: len(list(common_path.glob("fifty-*"))) == comm.size - 2, "the others", 40)
            finally:
                over.touch()
        return bowl(x)

    def stop(_):
        if over.exists():
            raise StopIteration

    result = mpiopt.minimize(uneven, BOX, comm=comm, max_evals=10**6, callback=stop)
    assert (result.status, result.nfail) == (Status.CALLBACK, 0)
    history = result.history
    slow = history.worker.tolist().index(1)
    assert all((history.worker[:slow] == rank).sum() >= 50 for rank in range(2, comm.size))


def test_idle_ranks_do_not_spin(comm):
    mpiopt.minimize(bowl, BOX, comm=comm, max_evals=1)  # pays for the imports
    wall, cpu = time.monotonic(), time.process_time()
    mpiopt.minimize(lambda x: time.sleep(1.5) or 0.0, BOX, comm=comm, max_evals=1)
    share = (time.process_time() - cpu) / (time.monotonic() - wall)
    # Spinning ranks would take 1 each, or all the cores between them.
    assert comm.allreduce(share) < 0.6


def test_a_signal_to_one_worker_stops_all_and_the_handlers_come_back(comm):
    def signalling(x):
        if comm.rank == 1:
            os.kill(os.getpid(), signal.SIGUSR1)
        time.sleep(0.005)
        return bowl(x)

    before = [signal.getsignal(number) for number in SIGNALS]
    result = mpiopt.minimize(signalling, BOX, comm=comm, max_evals=10_000)
    assert (result.status, result.message) == (Status.INTERRUPTED, "Stopped by SIGUSR1.")
    assert [signal.getsignal(number) for number in SIGNALS] == before


def test_a_journal_resumes_on_fewer_ranks(comm, common_path):
    journal = common_path / "journal.jsonl"
    first = mpiopt.minimize(bowl, BOX, comm=comm, max_evals=30, journal=journal)
    pair = comm.Split(comm.rank < 2)
    if comm.rank < 2:
        second = mpiopt.minimize(bowl, BOX, comm=pair, max_evals=50, journal=journal)
        assert second.history.x[:30].tolist() == first.history.x.tolist()
        assert len(np.unique(second.history.x, axis=0)) == second.nfev == 50
    pair.Free()
    comm.Barrier()
