"""Whole jobs, from the command line and from users' scripts: what they print, and that they end."""

import json
import os
from pathlib import Path

import pytest
from launch import MPIOPT, PYTHON, Launch, is_open_mpi, mpiexec, require

RUN = (*MPIOPT, "run", "model.py:loss", "--bounds=-1:2,-1:2", "--max-evals", 60)
RANK = "int(os.environ.get('PMI_RANK') or os.environ['PMIX_RANK'])"


def errors(done):
    return [line for line in done.stderr.splitlines() if line.startswith("mpiopt: error")]


def test_rank_0_alone_prints_and_workers_load_no_scipy_or_matplotlib(tmp_path):
    (tmp_path / "model.py").write_text(
        "import sys\n"
        "def loss(x):\n"
        "    print('chatter')\n"
        "    assert not {'scipy', 'matplotlib', 'pandas'} & set(sys.modules)\n"
        "    return x @ x\n"
    )
    done = mpiexec(3, *RUN, "--json", cwd=tmp_path)
    assert done.returncode == 0, done
    result = json.loads(done.stdout)
    assert (result["nfev"], result["nfail"]) == (60, 0), done
    assert result["fun"] < 1e-3


def test_a_script_is_warned_once_of_comm_none_and_its_workers_stay_light(tmp_path):
    (tmp_path / "fit.py").write_text(
        "import sys, warnings, mpiopt\n"
        "assert 'mpi4py.MPI' not in sys.modules\n"
        "from mpi4py import MPI\n"
        "heavy = lambda x: float(any(name in sys.modules for name in ('scipy', 'matplotlib')))\n"
        "assert not mpiopt.minimize(heavy, [(0, 1)], comm=MPI.COMM_WORLD, max_evals=9).history.fun.any()\n"
        "warnings.simplefilter('always')\n"
        "for comm in (MPI.COMM_SELF, None, None):\n"
        "    mpiopt.minimize(sum, [(0, 1)], comm=comm, max_evals=3)\n"
    )
    done = mpiexec(2, *PYTHON, "fit.py", cwd=tmp_path)
    assert done.returncode == 0, done
    assert done.stderr.count("fit.py:8: UserWarning: 2 ranks were launched but comm=None") == 2, done


@pytest.mark.parametrize(
    ("model", "words", "code"),
    [
        (f"import os\nif {RANK} == 2: import absent\ndef loss(x): return 0", ["rank 2 on", "'absent'"], 2),
        ("def loss(x): pass", ["model.py:loss", "None"], 2),
        ("def loss(x): raise OSError('no licence')", ["no licence"], 1),
    ],
    ids=["import fails on one worker", "returns None", "always raises"],
)
@pytest.mark.slow
def test_a_broken_model_ends_the_job_with_one_message(tmp_path, model, words, code):
    (tmp_path / "model.py").write_text(model)
    done = mpiexec(3, *RUN, cwd=tmp_path)
    assert (done.returncode, done.stdout.count("Best"), len(errors(done))) == (code, 0, 1), done
    assert all(word in errors(done)[0] for word in words), done


@pytest.mark.parametrize("everywhere", [True, False])
def test_a_bad_flag_ends_the_job_with_one_message(tmp_path, everywhere):
    (tmp_path / "model.py").write_text("def loss(x): return 0")
    bad = (*RUN, "--max-eval", 5)
    done = mpiexec(1, *(bad if everywhere else RUN), ":", "-n", 1, *bad, cwd=tmp_path)
    assert (done.returncode, len(errors(done))) == (2, 1), done
    assert "--max-evals" in errors(done)[0]
    assert ("rank 1 on" in errors(done)[0]) != everywhere


@pytest.mark.parametrize("package", ["numpy", "mpi4py"])
def test_a_host_that_lacks_a_package_ends_the_job(tmp_path, package):
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken" / f"{package}.py").write_text("raise ImportError('not on this host')")
    done = mpiexec(1, *MPIOPT, ":", "-n", 1, "env", "PYTHONPATH=broken", *MPIOPT, cwd=tmp_path, limit=60)
    assert done.returncode != 0, done
    assert "not on this host" in done.stderr, done


IMPORTS = {
    "mpiopt": "import mpiopt; mpiopt.system.exit_guard.FINALIZE_PATIENCE = 1",
    "mpi": "from mpi4py import MPI",
    "bad": f"if {RANK}: import absent",
}


@pytest.mark.parametrize(
    ("order", "flags"),
    [("mpi mpiopt bad", ()), ("mpiopt bad mpi", ()), ("mpi bad mpiopt", ("-m", "mpi4py"))],
)
def test_a_script_whose_import_fails_on_one_worker_does_not_hang(tmp_path, order, flags):
    lines = [
        "import os",
        *map(IMPORTS.get, order.split()),
        "mpiopt.minimize(sum, [(0, 1)], comm=MPI.COMM_WORLD)",
    ]
    (tmp_path / "fit.py").write_text("\n".join(lines))
    done = mpiexec(2, *PYTHON, *flags, "fit.py", cwd=tmp_path, limit=60)
    assert done.returncode != 0, done
    assert "No module named 'absent'" in done.stderr, done


@pytest.mark.parametrize("network", ["ucx", "ofi"])  # Over libfabric, MPICH lets a rank finalize alone.
def test_a_script_that_exits_with_an_error_on_one_rank_does_not_hang(tmp_path, network):
    (tmp_path / "fit.py").write_text(
        f"import sys\n{IMPORTS['mpi']}\n{IMPORTS['mpiopt']}\n"
        "if MPI.COMM_WORLD.rank: sys.exit('no data')\n"
        "mpiopt.minimize(sum, [(0, 1)], comm=MPI.COMM_WORLD)"
    )
    done = mpiexec(2, *PYTHON, "fit.py", cwd=tmp_path, limit=60, env={"MPIR_CVAR_CH4_NETMOD": network})
    assert done.returncode != 0, done
    assert "no data" in done.stderr, done


def test_an_exception_ends_the_job_although_a_thread_and_an_exit_handler_would_wait(tmp_path):
    (tmp_path / "fit.py").write_text(
        f"import atexit, threading\n{IMPORTS['mpi']}\n{IMPORTS['mpiopt']}\n"
        "threading.Thread(target=threading.Event().wait).start(), atexit.register(MPI.COMM_WORLD.Barrier)\n"
        "MPI.COMM_WORLD.bcast(1 / MPI.COMM_WORLD.rank)"
    )
    done = mpiexec(2, *PYTHON, "fit.py", cwd=tmp_path, limit=60, env={"MPIOPT_NO_PATCHES": 1})
    assert done.returncode != 0, done
    assert "ZeroDivisionError" in done.stderr, done


CHANGES = """
import sys
from mpi4py import MPI
look = lambda: {"exit": sys.exit, "excepthook": sys.excepthook, "Request": MPI.Request}
changed = lambda: [name for name, it in look().items() if it != before[name]]
before = look()
import mpiopt
on_import = changed()
fun = lambda x, comm: len(changed())
in_group = mpiopt.minimize(fun, [(0, 1)], comm=MPI.COMM_WORLD, ranks_per_eval=2, max_evals=1).fun
MPI.COMM_WORLD.rank == 1 and print(on_import, in_group, changed())
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "off", "changes"),
    [((), "", "['exit'] 1.0 []"), (("-m", "mpi4py"), "", "[] 1.0 []"), ((), "1", "[] 0.0 []")],
)
def test_what_is_changed_in_the_interpreter_and_for_how_long(tmp_path, flags, off, changes):
    (tmp_path / "fit.py").write_text(CHANGES)
    done = mpiexec(3, *PYTHON, *flags, "fit.py", cwd=tmp_path, env={"MPIOPT_NO_PATCHES": off})
    assert done.stdout.strip() == changes, done


def test_ranks_may_leave_long_before_the_last(tmp_path):
    (tmp_path / "fit.py").write_text(
        f"import contextlib, pathlib, sys, time\n{IMPORTS['mpi']}\n{IMPORTS['mpiopt']}\n"
        "rank = MPI.COMM_WORLD.rank\n"
        "if rank == 1: sys.exit(0)\n"
        "with contextlib.suppress(SystemExit): sys.exit(1)\n"
        "if rank == 2: mpiopt.minimize(sum, [(0, 1)], comm=MPI.COMM_SELF, max_evals=1), sys.exit(75)\n"
        "if rank == 0: time.sleep(3), pathlib.Path('finished').touch()\n"
    )
    done = mpiexec(4, *PYTHON, "fit.py", cwd=tmp_path)
    assert (done.returncode, (tmp_path / "finished").exists()) == (75, True), done


def test_worlds_of_one_rank_are_explained(tmp_path):
    if other := os.environ.get("OTHER_MPI_BIN"):  # the folder of another library's mpiexec
        command = (Path(other, "mpiexec"), "-n", 2, *MPIOPT)
    else:  # what a foreign launcher leaves: a variable that this library ignores
        require("mpiexec")
        command = ("env", "PMI_SIZE=2" if is_open_mpi() else "OMPI_COMM_WORLD_SIZE=2", *MPIOPT)
    with Launch(*command, cwd=tmp_path) as job:
        job.wait()
    assert (job.returncode, len(errors(job))) == (2, 1), job
    assert "started 2 processes" in errors(job)[0]
    assert ("(Open MPI" if is_open_mpi() else "(MPICH") in errors(job)[0]
