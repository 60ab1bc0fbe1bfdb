"""One launch for all the tests marked `mpi`, because starting ranks is dear."""

import re

from launch import PYTHON, ROOT, mpiexec

RANKS = 5


def test_the_marked_tests_pass_on_every_rank(tmp_path):
    # Under `-m mpi4py`, a rank that stops at a failure ends the job instead of leaving the others waiting.
    pytest = (*PYTHON, "-m", "mpi4py", "-m", "pytest", "tests/mpi", "--with-mpi")
    flags = ("-qx", "--color=no", "-p", "no:cacheprovider", "-o", "faulthandler_timeout=60")
    done = mpiexec(RANKS, *pytest, *flags, cwd=ROOT, env={"PYTEST_DEBUG_TEMPROOT": tmp_path}, limit=170)
    assert done.returncode == 0, done
    counts = re.findall(r"(\d+) passed", done.stdout)
    assert len(counts) == RANKS, done
    assert "skipped" not in done.stdout, done
