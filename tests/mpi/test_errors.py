"""Whatever goes wrong on any rank, every rank gets the same exception and the communicator still works."""

import socket

import pytest
from launch import wait_for

import mpiopt
from mpiopt import Status

pytestmark = pytest.mark.mpi(min_size=3)

BOX = [(-1, 2), (-1, 2)]


def bowl(x):
    return float(x @ x)


def message_of(comm, kind, fun=bowl, bounds=BOX, **settings):
    with pytest.raises(kind) as caught:
        mpiopt.minimize(fun, bounds, comm=comm, **settings)
    assert set(comm.allgather(str(caught.value))) == {str(caught.value)}
    assert mpiopt.minimize(bowl, BOX, comm=comm, max_evals=5).nfev == 5
    return str(caught.value)


@pytest.mark.parametrize(
    ("bad", "culprit"),
    [
        ({"bounds": [(2, -1)]}, "bound"),
        ({"method": "gas"}, "'gsa'"),
        ({"method": "gsa", "options": {"epsilon": 1}}, "'epsilon'"),
        ({"max_evals": -3}, "max_evals"),
        ({"workers": 2}, "workers="),
    ],
)
def test_a_bad_argument_on_all_ranks(comm, bad, culprit):
    message = message_of(comm, ValueError, **bad)
    assert culprit in message
    assert "\n" not in message


@pytest.mark.parametrize("rank", [0, 2])
def test_a_bad_argument_on_one_rank(comm, rank):
    message = message_of(comm, ValueError, max_evals=-3 if comm.rank == rank else 10)
    assert "max_evals" in message
    assert message.startswith(f"rank 2 on {socket.gethostname()}: ") == (rank == 2)


def test_ranks_that_disagree_on_the_variables(comm):
    assert "rank 1 on" in message_of(comm, ValueError, bounds=BOX[:1] if comm.rank == 1 else BOX)


def test_a_journal_that_cannot_be_opened(comm, common_path):
    assert str(common_path) in message_of(comm, (ValueError, RuntimeError), journal=common_path)


def test_an_exception_in_the_callback(comm):
    def callback(result):
        if result.nfev == 7:
            raise ZeroDivisionError("in the callback")

    assert message_of(comm, ZeroDivisionError, callback=callback) == "in the callback"


def test_an_exception_in_the_callback_that_cannot_be_pickled(comm):
    class Local(Exception):
        pass

    def callback(result):
        raise Local("stays at home")

    with pytest.raises(RuntimeError if comm.rank else Local, match="stays at home"):
        mpiopt.minimize(bowl, BOX, comm=comm, callback=callback)


def test_the_callback_runs_on_the_master_and_may_stop_the_run(comm):
    seen = []

    def callback(result):
        seen.append(result.nfev)
        if result.nfev == 7:
            raise StopIteration

    result = mpiopt.minimize(bowl, BOX, comm=comm, callback=callback)
    assert result.status is Status.CALLBACK
    assert seen == ([] if comm.rank else list(range(1, 8)))
    assert 7 <= result.nfev < 7 + comm.size


@pytest.mark.parametrize(("returned", "named"), [(None, "None"), ("0.5 m", "0.5 m")])
def test_an_objective_that_returns_no_number(comm, returned, named):
    assert named in message_of(comm, ValueError, lambda x: returned)


@pytest.mark.parametrize("error", [OSError("no licence"), SystemExit("no licence")])
def test_an_objective_that_always_raises(comm, error):
    def broken(x):
        raise error

    assert "no licence" in message_of(comm, RuntimeError, broken)


def test_only_the_first_traceback_is_shown_with_its_rank_and_host(comm, capsys, common_path):
    calls = []

    def fragile(x):
        calls.append(x)
        if comm.rank == 2:
            (common_path / f"failure {len(calls)}").touch()
            raise ArithmeticError("the mesh folded")
        wait_for((common_path / "failure 2").exists, "rank 2", 40)  # or this rank may use up the budget
        return bowl(x)

    result = mpiopt.minimize(fragile, BOX, comm=comm, max_evals=200)
    shown, *elsewhere = comm.allgather(capsys.readouterr().err)
    assert result.nfail > 1
    assert f"rank 2 on {socket.gethostname()}" in shown
    assert shown.count("Traceback") == 1
    assert "in fragile" in shown
    assert "ArithmeticError: the mesh folded" in shown
    assert not any(elsewhere)


def test_what_is_no_communicator_is_refused(comm):
    from mpi4py import MPI

    for wrong in (MPI.COMM_NULL, MPI, "world"):
        with pytest.raises(ValueError, match="intracommunicator"):
            mpiopt.minimize(bowl, BOX, comm=wrong)
