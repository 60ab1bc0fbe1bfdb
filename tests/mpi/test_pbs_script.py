"""slurm/single.pbs under a real mpiexec. There is no PBS here, so the test supplies its variables."""

import pytest
from gated_model import Gated
from launch import ROOT, Launch, require


@pytest.mark.slow
def test_the_script_stops_gently_and_resumes(tmp_path):
    require("mpiexec")
    problem = Gated(tmp_path / "mes données", 80, "held")
    (tmp_path / "hosts").write_text("localhost\n" * 3)
    pbs = {"PBS_JOBID": "7.server", "PBS_O_WORKDIR": problem.folder, "PBS_NODEFILE": tmp_path / "hosts"}
    script = ("bash", ROOT / "slurm/single.pbs")
    with Launch(*script, env=pbs | {"PROBLEM": problem.file.name}) as job:
        job.wait_for(lambda: problem.waiting() == 2, "busy workers")
        (problem.folder / "mpiopt-7.server" / "SIGUSR1").touch()
        job.wait_for(lambda: "Stopped by SIGUSR1" in job.stderr, "the notice")
        problem.release()
        assert job.wait().returncode == 75, job
    with Launch(*script, env=pbs | {"PROBLEM": problem.file.name}) as job:
        assert job.wait().returncode == 0, job
    problem.assert_finished()
