"""One launch for all the tests marked `mpi`, because starting ranks is dear."""

import re

from launch import PYTHON, ROOT, mpiexec

RANKS = 5


def test_the_marked_tests_pass_on_every_rank(tmp_path):
    # Under `-m mpi4py`, a rank that stops at a failure ends the job instead of leaving the others waiting.
    pytest = (*PYTHON, "-m", "mpi4py", "-m", "pytest", "tests/mpi", "--with-mpi")
    flags = ("-qx", "--color=no", "-p", "no:cacheprovider", "-o", "faulthandler_timeout=60")
    # Each rank reports to a file of its own, because mpiexec mixes their output.
    to_file = ("sh", "-c", 'exec "$@" >"$PYTEST_DEBUG_TEMPROOT/$$.log" 2>&1', "sh")
    env = {"PYTEST_DEBUG_TEMPROOT": tmp_path}
    try:
        done = mpiexec(RANKS, *to_file, *pytest, *flags, cwd=ROOT, env=env, limit=170)
    finally:
        reports = [path.read_text() for path in tmp_path.glob("*.log")]
        print(*reports, sep="\n")
    assert done.returncode == 0, done
    assert len(reports) == RANKS
    assert all(re.search(r"\d+ passed", report) and "skipped" not in report for report in reports)
