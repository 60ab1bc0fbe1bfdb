"""The shipped job scripts, submitted to a real SLURM."""

import json
import time

import pytest
from gated_model import Gated
from launch import MPIOPT, wait_for

pytestmark = pytest.mark.cluster
both_launchers = pytest.mark.parametrize("launcher", ["mpiexec", "srun"])

SMALL = "--ntasks=3"


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "mes données"


def wait_until_busy(problem, job, workers=2):
    job.wait_for(lambda: problem.waiting() >= workers)


def interrupt(problem, job):
    wait_until_busy(problem, job)
    job.warn()
    job.wait_for(lambda: "Stopped by SIGUSR1. Waiting for 2" in job.output())
    problem.release()


@pytest.fixture(scope="module", autouse=True)
def short_of_time(cluster, tmp_path_factory):
    """A job with a limit of one minute and no signal. It runs beside the other tests."""
    problem = Gated(tmp_path_factory.mktemp("short"), 80, "held")
    return problem, cluster.submit("single.sbatch", problem, SMALL, "--time=1", "--signal=B:USR1@0")


@pytest.fixture(scope="module", autouse=True)
def extended(cluster, tmp_path_factory):
    """For each launcher, a job whose minute is extended once it is busy. They run beside the other tests."""
    jobs = {}
    for launcher in ("mpiexec", "srun"):
        problem = Gated(tmp_path_factory.mktemp("extended"), 80, "held")
        options = (SMALL, "--time=1", "--signal=B:USR1@0")
        job = cluster.submit("single.sbatch", problem, *options, LAUNCHER=launcher)
        wait_until_busy(problem, job)
        cluster.call("scontrol", "update", f"job={job.number}", "TimeLimit=30")
        jobs[launcher] = problem, job, time.monotonic() + 60
    return jobs


def test_one_problem_on_24_ranks(cluster, folder):
    problem = Gated(folder, 400)
    job = cluster.submit("single.sbatch", problem, "--nodes=2", "--overcommit", "--mincpus=2")
    assert job.wait() == ("COMPLETED", 0), job
    problem.assert_finished()
    assert {entry["worker"] for entry in problem.recorded()} == set(range(1, 24))


@both_launchers
def test_a_signalled_job_ends_with_75(cluster, folder, launcher):
    problem = Gated(folder, 80, "held")
    job = cluster.submit("single.sbatch", problem, SMALL, LAUNCHER=launcher)
    wait_until_busy(problem, job)
    assert "State: running" in cluster.call(*MPIOPT, "status", problem.journal)
    interrupt(problem, job)
    assert job.wait() == ("FAILED", 75), job
    assert "Best value" in job.output()
    assert len(problem.recorded()) == len(problem.calls()) >= Gated.FREE_CALLS + 2


def test_a_series(cluster, folder):
    series = "".join(f'[[series]]\nname = "at {it}"\nconstants = {{ centre = {it} }}\n' for it in (0, 1, 2))
    problem = Gated(folder, 450, more=series)
    job = cluster.submit("series.sbatch", problem, "--nodes=2", "--ntasks=4", LAUNCHER="srun")
    assert job.wait() == ("COMPLETED", 0), job
    found = {result["name"]: result["x"] for result in json.loads(job.output("json"))}
    assert found == {f"at {it}": pytest.approx({"x": it, "y": it}, abs=0.01) for it in (0, 1, 2)}


def test_a_signalled_job_requeues_itself_and_finishes(cluster, folder):
    problem = Gated(folder, 80, "held")
    job = cluster.submit("requeue.sbatch", problem, SMALL, flags=["--fresh"])
    interrupt(problem, job)
    job.wait_for(lambda: "resuming from" in job.output())
    assert job.wait() == ("COMPLETED", 0), job
    assert job["Restarts"] == "1"
    assert "Requeueing after exit code 75" in job.output()
    problem.assert_finished()


def test_restarts_have_a_limit(cluster, folder):
    problem = Gated(folder, 80, "held")
    job = cluster.submit("requeue.sbatch", problem, SMALL, MAX_RESTARTS=0)
    interrupt(problem, job)
    assert job.wait() == ("FAILED", 75), job
    assert "MAX_RESTARTS=0 is reached" in job.output()


def test_a_run_that_exits_0_without_a_result_is_not_taken_for_finished(cluster, folder):
    problem = Gated(folder, 80)
    (folder / "model.py").write_text("import ctypes\nloss = lambda point: ctypes.CDLL(None).exit(0)")
    job = cluster.submit("requeue.sbatch", problem, "--ntasks=1", MAX_RESTARTS=0)
    assert job.wait() == ("FAILED", 75), job
    assert "The search is not done" in job.output()


@both_launchers
def test_a_cancelled_job_stays_cancelled(cluster, folder, launcher):
    problem = Gated(folder, 80, "held")
    job = cluster.submit("requeue.sbatch", problem, SMALL, LAUNCHER=launcher)
    wait_until_busy(problem, job)
    job.cancel()
    problem.release()
    assert job.wait()[0] == "CANCELLED", job
    assert "Requeueing" not in job.output()


@both_launchers
def test_bad_input_is_not_requeued(cluster, folder, launcher):
    job = cluster.submit("requeue.sbatch", Gated(folder, -1), SMALL, LAUNCHER=launcher)
    assert job.wait() == ("FAILED", 2), job
    assert "max_evals" in job.output()
    assert job["Restarts"] == "0"


def test_srun_without_an_mpi_plugin_is_explained(cluster, folder):
    job = cluster.submit("single.sbatch", Gated(folder, 80), SMALL, LAUNCHER="srun", SLURM_MPI_TYPE="none")
    assert job.wait()[0] == "FAILED", job
    assert "--mpi=pmi2" in job.output(), job


@both_launchers
def test_a_crash_is_resumable_whatever_the_launcher_makes_of_it(cluster, folder, launcher):
    job = cluster.submit("single.sbatch", Gated(folder, 80, "lethal"), SMALL, LAUNCHER=launcher)
    assert job.wait() == ("FAILED", 75), job
    assert not list(folder.glob(".mpiopt-*"))


def test_a_run_that_fails_is_not_requeued(cluster, folder):
    problem = Gated(folder, 80)
    (folder / "model.py").write_text("loss = lambda point: 1 / 0")
    job = cluster.submit("requeue.sbatch", problem, "--ntasks=1")
    assert job.wait() == ("FAILED", 1), job
    assert job["Restarts"] == "0"


def test_each_task_of_a_job_array_knows_its_end(cluster, tmp_path):
    program = "import time, mpiopt.system.batch as it; print(it.job_end() - time.time())"
    wrap = f"python -c '{program}'; until [ -s 1.out -a -s 2.out ]; do sleep 0.2; done"
    cluster.call("sbatch", "--array=1-2", "--time=10", "--output=%a.out", f"--wrap={wrap}", cwd=tmp_path)
    for path in (tmp_path / "1.out", tmp_path / "2.out"):
        left = wait_for(lambda path=path: path.exists() and path.read_text(), path)
        assert 400 < float(left) <= 600


def test_a_job_stops_by_itself_before_its_time_limit(short_of_time):
    problem, job = short_of_time
    assert job.wait() == ("FAILED", 75), job
    assert "Stopped by the approach of the job's time limit" in job.output()
    assert "Best value" in job.output()
    assert len(problem.recorded()) == len(problem.calls()) >= Gated.FREE_CALLS


@both_launchers
def test_an_extended_time_limit_is_used(extended, launcher):
    problem, job, old_end = extended[launcher]
    time.sleep(max(0, old_end - time.monotonic()))
    problem.release()
    assert job.wait() == ("COMPLETED", 0), job
    problem.assert_finished()
