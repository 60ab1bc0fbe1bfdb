from launch import MPIOPT, PYTHON, mpiexec

from mpiopt.cli import main

FLAGS = "bench --class lera-1 --functions 1-5 --methods gsa ag --workers 1 3 --uneven --series --json"

BROKEN_RUN = """
import os, pathlib, sys, time
from mpi4py import MPI
from mpiopt.bench import ranks
from mpiopt.cli import bench, main  # Imports must not count as waiting.

def solve(experiment, numbers):
    time.sleep(1)
    raise MemoryError("no room")

ranks.solve = solve
began = time.process_time()
code = main(["bench", "--methods", "gsa"])
# Not printed: mpiexec mixes the output of ranks, even within a line.
pathlib.Path(f"{os.getpid()}.cpu").write_text(str(time.process_time() - began))
MPI.COMM_WORLD.Barrier()  # A rank that exits with an error may get the other killed.
sys.exit(code)
"""


def test_ranks_give_what_one_process_gives(capsys, tmp_path):
    done = mpiexec(3, *MPIOPT, *FLAGS.split(), cwd=tmp_path)
    assert done.returncode == main(FLAGS.split()) == 0, done
    assert done.stdout == capsys.readouterr().out


def test_bad_input_is_reported_once(tmp_path):
    done = mpiexec(2, *MPIOPT, "bench", "--methods", "gsaa", cwd=tmp_path)
    assert (done.returncode, done.stderr.count("unknown method")) == (2, 1), done


def test_an_error_on_a_rank_ends_the_job_and_waiting_for_it_does_not_spin(tmp_path):
    (tmp_path / "broken.py").write_text(BROKEN_RUN)
    done = mpiexec(2, *PYTHON, "broken.py", cwd=tmp_path)
    assert done.returncode == 1, done
    assert "rank 1: MemoryError: no room" in done.stderr
    seconds = [float(path.read_text()) for path in tmp_path.glob("*.cpu")]
    assert len(seconds) == 2, done
    assert max(seconds) < 0.6
