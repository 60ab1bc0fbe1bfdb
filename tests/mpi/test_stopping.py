"""Signals sent to mpiexec, the end of the batch job, and a point that kills the job."""

import contextlib
import json
import signal
import time

import pytest
from gated_model import Gated
from launch import MPIOPT, is_open_mpi, mpiexec, start

WORKERS = 2


def run(problem):
    return (WORKERS + 1, *MPIOPT, "run", problem.file, "--json")


def assert_interrupted(job, problem, reason):
    job.wait().assert_no_orphans()
    assert job.returncode == 75, job
    result = json.JSONDecoder().raw_decode(job.stdout, job.stdout.index("{"))[0]
    assert (result["status"], result["nfail"]) == ("interrupted", 0), job
    assert reason in result["message"]
    assert result["fun"] == min(entry["value"] for entry in problem.recorded())
    assert result["nfev"] == len(problem.calls()) < problem.budget


def assert_resumes(problem):
    problem.release()
    done = mpiexec(*run(problem))
    assert done.returncode == 0, done
    problem.assert_finished()


def is_killed_by(number):
    """Open MPI's mpiexec passes on SIGUSR1, but answers the others by killing its ranks."""
    return is_open_mpi() and number != signal.SIGUSR1


@contextlib.contextmanager
def busy_job(problem):
    """Start or resume a job, and wait until every worker is inside an evaluation that does not end."""
    problem.hold()
    with start(*run(problem)) as job:
        job.wait_for(lambda: problem.waiting() == WORKERS, "busy workers")
        yield job


@pytest.mark.slow
def test_each_signal_lets_running_evaluations_finish(tmp_path):
    problem = Gated(tmp_path, 80)
    for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
        with busy_job(problem) as job:
            before = len(problem.calls())
            job.signal(number)
            if is_killed_by(number):
                job.wait().assert_no_orphans()
                continue
            job.wait_for(lambda: f"Waiting for {WORKERS} running" in job.stderr, "the notice")
            problem.release()
            assert_interrupted(job, problem, number.name)
            assert len(problem.recorded()) == before + WORKERS
    assert_resumes(problem)


@pytest.mark.slow
def test_evaluations_that_are_too_long_are_dropped_and_made_again(tmp_path):
    problem = Gated(tmp_path, 80)
    with busy_job(problem) as job:
        job.signal(signal.SIGTERM)
        job.wait()
        if not is_killed_by(signal.SIGTERM):
            assert_interrupted(job, problem, "SIGTERM")
    with busy_job(problem) as job:
        job.signal(signal.SIGINT)
        if not is_killed_by(signal.SIGINT):
            job.wait_for(lambda: "Ctrl-C again" in job.stderr, "the notice")
            job.signal(signal.SIGINT)  # mpiexec itself now kills the ranks
        job.wait().assert_no_orphans()
        # The exit code is now the launcher's own, and MPICH's is 0 when its kill beats the ranks' reports.
        assert '"status"' not in job.stdout, job
        assert len(problem.recorded()) == len(problem.calls()) < problem.budget
    assert_resumes(problem)


def test_workers_stuck_in_compiled_code_are_given_up_before_the_job_ends(tmp_path):
    (tmp_path / "model.py").write_text(
        "import signal, time\n"
        "def loss(x):\n"
        "    signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())\n"
        "    time.sleep(1000)\n"
    )
    end = {"SLURM_JOB_END_TIME": int(time.time()) + 8}
    done = mpiexec(2, *MPIOPT, "run", "model.py:loss", "--bounds=0:1", cwd=tmp_path, env=end, limit=60)
    assert done.returncode == 75, done
    assert "time limit" in done.stdout


@pytest.mark.slow
def test_a_point_that_kills_its_worker_does_not_kill_every_resumed_job(tmp_path):
    problem = Gated(tmp_path, 80, "lethal")
    for deaths in range(5):  # noqa: B007
        if '"status"' in (done := mpiexec(*run(problem), cwd=tmp_path)).stdout:
            break
    assert done.returncode == 0, done
    assert deaths >= 2
    result = json.loads(done.stdout)
    assert result["nfev"] == 80
    assert result["fun"] < 1e-2
    crashes = [entry for entry in problem.recorded() if entry.get("failure") == "crash"]
    assert crashes
    assert all(entry["x"]["x"] < -1 for entry in crashes)
