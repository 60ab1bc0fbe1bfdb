"""Cores and threads under a real mpiexec: what simulations get, what the doctor shows, and the warning."""

import json
import os
import re

import pytest
from launch import MPIOPT, PYTHON, mpiexec

CORES = sorted(os.sched_getaffinity(0))
UNBOUND = {"PRTE_MCA_hwloc_default_binding_policy": "none"}
ALL_THREADS = UNBOUND | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "")

pytestmark = pytest.mark.skipif(len(CORES) < 2, reason="needs two cores")


def test_the_doctor_shows_each_ranks_means_and_a_folder_that_is_only_a_namesake(tmp_path):
    for name in ("shared", "local"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "p.toml").touch()
    doctor = (*MPIOPT, "doctor", "p.toml")
    odd = ("env", "-C", "../local", "CUDA_VISIBLE_DEVICES=2,3", "taskset", "-c", CORES[1], *doctor)
    done = mpiexec(2, *doctor, ":", "-n", 1, *odd, cwd=tmp_path / "shared", env=UNBOUND)
    assert done.returncode == 0, done
    assert re.search(rf" 0-1 +{len(CORES)} of \d+ \S+ +1 +\S+ +yes\n", done.stdout), done
    assert re.search(rf" 2 +1 of \d+ \({CORES[1]}\) +1 +2,3 +NO\n", done.stdout), done
    assert re.search("Warning: on .*, the problem's folder is missing", done.stdout), done
    assert os.listdir(tmp_path / "shared") == ["p.toml"]


def test_a_script_is_warned_of_too_many_threads_once(tmp_path):
    (tmp_path / "fit.py").write_text(
        "import warnings, mpiopt\nfrom mpi4py import MPI\nwarnings.simplefilter('always')\n"
        "for _ in range(2): mpiopt.minimize(sum, [(0, 1)], comm=MPI.COMM_WORLD, max_evals=3)"
    )
    done = mpiexec(3, *PYTHON, "fit.py", cwd=tmp_path, env=ALL_THREADS)
    assert done.returncode == 0, done
    assert done.stderr.count("Warning") == done.stderr.count(f"OMP_NUM_THREADS={len(CORES) // 2}") == 1, done


@pytest.mark.slow
def test_run_gives_the_worst_of_the_doctors_warnings_alone(tmp_path):
    (tmp_path / "mpiopt.toml").write_text(
        '[variables]\nx = [0, 1]\n[objective]\ncommand = "mpiexec -n 2 echo {{x}}"\n[search]\nmax_evals = 1'
    )
    bound = (3, "taskset", "-c", CORES[0], *MPIOPT)
    worst, _ = re.findall("Warning: (.*)", mpiexec(*bound, "doctor", cwd=tmp_path).stdout)
    assert "bound to 1 core although its command starts 2 ranks" in worst
    done = mpiexec(*bound, "run", cwd=tmp_path)
    assert done.stderr.count("warning") == done.stderr.count(worst) == 1, done


# What the simulation records: how many cores its rank may use, and whether it kept what chooses a GPU.
SIMULATOR = """#!/bin/sh
[ "$SLURM_LOCALID $OMPI_MCA_btl_tcp_port_min_v4" = "3 2000" ] && env -u OMP_NUM_THREADS nproc
"""


@pytest.mark.parametrize("isolate", ["false", "true"])
@pytest.mark.slow
def test_a_nested_mpiexec_is_unbound_and_ignores_the_hosts_of_other_batch_systems(tmp_path, isolate):
    (tmp_path / "sim").write_text(SIMULATOR)
    (tmp_path / "sim").chmod(0o755)
    # A launcher that heeded the job's hosts would fail to read their list.
    hosts = tmp_path / "no such file"
    job = [f"PBS_NODEFILE={hosts}", "PBS_JOBID=7", "PBS_ENVIRONMENT=PBS_BATCH", f"PE_HOSTFILE={hosts}"]
    site = [
        "SLURM_LOCALID=3",
        "OMPI_MCA_btl_tcp_port_min_v4=2000",
        "PRTE_MCA_hwloc_default_binding_policy=core",
    ]
    (tmp_path / "mpiopt.toml").write_text(
        f'[variables]\nx = [0, 1]\n[objective]\ncommand = "mpiexec -n 1 ./sim {{{{x}}}}"\nisolate = {isolate}'
    )
    done = mpiexec(2, "env", *job, *site, *MPIOPT, "--max-evals", 1, "--json", cwd=tmp_path, env=UNBOUND)
    assert done.returncode == 0, done
    assert json.loads(done.stdout)["fun"] == len(CORES)
