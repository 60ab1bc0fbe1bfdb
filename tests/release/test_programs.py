"""Programs written for each release still run: its Python names, commands, problem files and workers."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest
from launch import MPIOPT, PYTHON, environment, mpiexec, require
from release import corpus

NEEDS = {
    "python_api": [],
    "functions": [],
    "figures": ["matplotlib", "pandas"],
    "adapters": ["gest_api", "optuna"],
    "command_line": ["matplotlib"],
}
PROGRAMS = [path for path in corpus.stored("programs/*.py") if path.stem in NEEDS]


@pytest.fixture(params=corpus.stored("programs"), ids=lambda path: path.parent.name)
def release(request, scratch):
    """A release's folder, with a copy of its programs in the working folder."""
    shutil.copytree(request.param, scratch, dirs_exist_ok=True)
    return request.param.parent


@pytest.mark.parametrize("program", PROGRAMS, ids=corpus.label)
@pytest.mark.slow
def test_a_program(program, scratch):
    for module in NEEDS[program.stem]:
        pytest.importorskip(module)
    shutil.copytree(program.parent, scratch, dirs_exist_ok=True)
    assert corpus.python(program.name).endswith("finished\n")


@pytest.mark.parametrize("program", corpus.stored("programs/ranks.py"), ids=corpus.label)
def test_a_program_on_ranks(program, scratch):
    done = mpiexec(3, *PYTHON, shutil.copy(program, scratch))
    assert (done.returncode, done.stdout) == (0, "finished\n"), done


def test_the_doctor():
    done = mpiexec(2, *MPIOPT, "doctor")
    assert done.returncode == 0 and "MPI" in done.stdout, done


def build(tool, *words):
    subprocess.run([require(tool), *words], env=environment(), check=True, timeout=120)


def assert_the_worker_serves():
    done = mpiexec(1, *MPIOPT, "run", "compiled.toml", "--json", ":", "-n", 2, "./worker")
    assert done.returncode == 0, done
    found = [(it["name"], it["x"], it["fun"], it["nfev"], it["nfail"]) for it in json.loads(done.stdout)]
    assert found == [("free", {"n": 1}, 1211, 5, 1), ("limited", {"n": 3}, 1223, 5, 1)]
    assert "cracked" in corpus.cli("export", "compiled.journal.jsonl")


@pytest.mark.slow
def test_the_c_worker_built_from_its_own_header(release):
    build("mpicc", f"-I{release / 'include'}", "worker.c", "-o", "worker")
    assert_the_worker_serves()


def test_the_c_worker_builds_with_the_present_header(release):
    build("mpicc", "-Wall", "-Werror", f"-I{corpus.cli('include').strip()}", "worker.c", "-o", "worker")
    assert Path("worker").is_file()


@pytest.mark.slow
def test_the_fortran_worker(release):
    include = Path(corpus.cli("include").strip())
    build("gfortran", "-c", include / "mpiopt.f90", "worker.f90")
    build("mpicc", include / "mpiopt.c", "mpiopt.o", "worker.o", "-o", "worker", "-lgfortran", "-lm")
    assert_the_worker_serves()
