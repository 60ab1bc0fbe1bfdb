"""`ranks_per_eval`. The marked tests run on five ranks."""

import contextlib
import json
import time

import numpy as np
import pytest
from launch import MPIOPT, mpiexec
from time_limits import spare_all_but

from mpiopt import Integer, minimize
from mpiopt.system.errors import InputError

POINTS = {"n": Integer(0, 7)}
LARGE = 100_000  # doubles, too many to leave before their receiver is ready


def neighbours(comm):
    return (comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size


def by_allreduce(n, comm):
    return comm.allreduce(n) / comm.size


def by_buffers(n, comm):
    data, total = np.full(LARGE, float(n)), np.zeros(LARGE)
    comm.Reduce(data, total, root=1)
    comm.Bcast(total, root=1)
    return total[-1] / comm.size


def by_ring(n, comm):
    left, right = neighbours(comm)
    comm.send(n, right, tag=1)
    received = np.zeros(LARGE)
    comm.Sendrecv(np.full(LARGE, float(comm.recv(source=left, tag=1))), right, recvbuf=received, source=left)
    return comm.sendrecv(received[-1], dest=right)


def by_waitall(n, comm):
    from mpi4py import MPI

    left, right = neighbours(comm)
    received = np.zeros(LARGE)
    requests = [comm.Irecv(received, left), comm.Isend(np.full(LARGE, float(n)), right)]
    assert isinstance(MPI.REQUEST_NULL, MPI.Request)
    MPI.Request.Waitall(requests)
    return received[-1]


def by_iallreduce(n, comm):
    total = np.zeros(1)
    comm.Iallreduce(np.full(1, float(n)), total).Wait()
    return total[0] / comm.size


def by_swallowing(n, comm):
    with contextlib.suppress(Exception):
        return by_allreduce(n, comm)


@pytest.mark.mpi
@pytest.mark.parametrize(("size", "culprit"), [(2, 0), (4, 3)])
@pytest.mark.parametrize("way", [by_allreduce, by_buffers, by_ring, by_waitall, by_iallreduce, by_swallowing])
def test_an_exception_on_one_rank_is_one_failed_evaluation(comm, way, size, culprit):
    def fun(point, comm):
        assert comm.size == size
        if point["n"] % 2 and comm.rank == culprit:
            raise ArithmeticError("diverged")
        value = way(point["n"], comm)
        return value if comm.rank == 0 else None

    history = minimize(fun, POINTS, comm=comm, ranks_per_eval=size).history
    assert sorted(history.x[:, 0]) == list(range(8))
    for (n,), value, message in zip(history.x, history.fun, history.message, strict=True):
        # A message left over from a failed evaluation would give the next one a wrong value.
        assert message.startswith("ArithmeticError: diverged") if n % 2 else value == n
    assert set(history.worker) == ({1, 3} if size == 2 else {1})


@pytest.mark.mpi
def test_communicators_made_from_the_group_are_guarded_too(comm):
    kept = []

    def fun(point, comm):
        kept[:] = kept or [comm.Create_cart([2, 2])]
        row = kept[0].Sub([True, False])
        try:
            if point["n"] % 2 and comm.rank == point["n"] // 2:
                raise ArithmeticError
            return by_ring(by_allreduce(point["n"], row), kept[0])
        finally:
            row.Free()

    history = minimize(fun, POINTS, comm=comm, ranks_per_eval=4).history
    assert sorted(history.fun[history.feasible]) == [0, 2, 4, 6]
    assert history.cause.count("error") == 4


@pytest.mark.mpi
@pytest.mark.parametrize("culprit_frees", [False, True])
def test_a_communicator_that_is_freed_around_a_failure_leaves_nothing_behind(comm, culprit_frees):
    made = []

    def fun(point, comm):
        assert not any(made)
        made.append(own := comm.Dup())
        own.send(point["n"], 1 - own.rank)
        if point["n"] % 2:
            if comm.rank == 0 or culprit_frees:
                own.Free()
            comm.Barrier()
            return 1 / (1 - comm.rank)
        value = own.recv()
        own.Free()
        return value

    history = minimize(fun, POINTS, comm=comm, ranks_per_eval=2).history
    assert sorted(history.fun[history.feasible]) == [0, 2, 4, 6]
    assert history.cause.count("error") == 4


@pytest.mark.mpi
def test_ranks_that_compute_return_early_or_hang_are_brought_back(comm, monkeypatch):
    from mpiopt.pools.mpi.group_pool import GroupPool  # which starts MPI

    spare_all_but(monkeypatch, 3, GroupPool, "submit")

    def fun(point, comm):
        n = point["n"]
        if n == 0:
            return 1 / 0 if comm.rank else time.sleep(600)
        if n == 1 and comm.rank == 0:
            return float("nan")
        if n == 2 and comm.rank == 1:
            return None
        if n == 3:
            return time.sleep(600) if comm.rank else comm.recv()
        return by_allreduce(n, comm)

    history = minimize(fun, POINTS, comm=comm, ranks_per_eval=2, eval_timeout=1.5).history
    causes = [cause for _, cause in sorted(zip(history.x[:, 0], history.cause, strict=True))]
    assert causes == ["error", "not finite", "error", "timeout", "", "", "", ""]


@pytest.mark.mpi
def test_waiting_in_a_collective_does_not_spin(comm):
    def fun(point, comm):
        began, clock = time.thread_time(), time.monotonic()
        time.sleep(comm.rank * 0.6)
        comm.Barrier()
        return (time.thread_time() - began) / max(0.6, time.monotonic() - clock)

    assert minimize(fun, POINTS, comm=comm, ranks_per_eval=2, max_evals=1).fun < 0.25


@pytest.mark.mpi
def test_a_gradient_is_computed_on_the_whole_group(comm):
    def fun(x, comm):
        return comm.reduce((x[0] - comm.rank) ** 2)

    def jac(x, comm):
        return comm.reduce(2 * (x - comm.rank))

    result = minimize(fun, [(-2, 3)], jac=jac, method="agmd", comm=comm, ranks_per_eval=2, max_evals=30)
    assert (result.nfail, result.fun) == (0, pytest.approx(0.5, abs=1e-3))


@pytest.mark.mpi
def test_ranks_that_are_left_over_are_pointed_out(comm):
    with pytest.warns(match="1 of the 5 ranks .* 4 or 7") if comm.rank == 0 else contextlib.nullcontext():
        result = minimize(lambda point, comm: comm.size, POINTS, comm=comm, ranks_per_eval=3)
    assert set(result.history.fun) == {3}


@pytest.mark.mpi
def test_what_groups_cannot_do_is_refused(comm):
    for fun, keys, complaint in [
        (by_allreduce, {"ranks_per_eval": 5}, "at least 6 MPI ranks"),
        (by_allreduce, {"ranks_per_eval": 2, "isolate": True}, "isolate cannot go"),
        (lambda x: 0, {"ranks_per_eval": 2}, "argument named comm"),
    ]:
        with pytest.raises(InputError, match=complaint):
            minimize(fun, POINTS, comm=comm, **keys)


BEYOND_REACH = """
from mpi4py import MPI
from mpiopt.pools.mpi import group_pool

group_pool.STUCK_AFTER = 0.3

def loss(point, comm):
    if point["n"] == 1 and comm.rank == 1:
        comm.Recv(bytearray(), 0)  # which shows that the other rank is inside its call
        raise ArithmeticError("diverged")
    peer = 1 - comm.rank
    MPI.Intracomm.Sendrecv(comm, b"", peer, 0, bytearray(), peer)  # as a library in C would call it
    return point["n"]
"""


@pytest.mark.slow
def test_ranks_stuck_beyond_reach_end_the_job_and_the_resume_goes_past(tmp_path):
    (tmp_path / "model.py").write_text(BEYOND_REACH)
    (tmp_path / "p.toml").write_text(
        '[variables]\nn = { low = 0, high = 7, integer = true }\n[objective]\npython = "model.py:loss"\n'
        "ranks_per_eval = 2\n[search]\nx0 = { n = 1 }\n"
    )
    first = mpiexec(3, *MPIOPT, "p.toml", cwd=tmp_path)
    assert first.returncode == 1, first
    assert "is stuck where mpiopt cannot reach" in first.stderr
    assert "ArithmeticError: diverged" in (tmp_path / "p.journal.jsonl").read_text()
    second = mpiexec(3, *MPIOPT, "p.toml", "--json", cwd=tmp_path)
    result = json.loads(second.stdout)
    assert (result["fun"], result["nfev"], result["nfail"]) == (0, 8, 1)
