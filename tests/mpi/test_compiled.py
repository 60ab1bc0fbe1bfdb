"""Compiled workers, through a C++ program built on the shipped header."""

import json
import os
import re
import signal
import subprocess
from pathlib import Path

import pytest
from launch import MPIOPT, PYTHON, ROOT, environment, mpiexec, require, start

from mpiopt.cli import main
from mpiopt.objectives.current_trial import trial_seed

VARIABLE = "[variables]\nn = { low = 0, high = 4, integer = true }\n"
IMPATIENT = (
    "import sys; from mpiopt.pools.mpi import group_pool; from mpiopt.cli import main; "
    "group_pool.STUCK_AFTER = 0.3; sys.exit(main())"
)


@pytest.fixture(scope="module")
def worker(tmp_path_factory):
    require("g++")
    program, source = tmp_path_factory.mktemp("build") / "worker", Path(__file__).with_name("worker.cpp")
    flags = ["-Wall", "-Wextra", "-Werror", "-pedantic", f"-I{ROOT / 'mpiopt/include'}"]
    subprocess.run([require("mpicxx"), *flags, source, "-o", program], env=environment(), check=True)
    return program


@pytest.fixture
def launch(worker, tmp_path):
    def launch(way, more="", ranks=1, master=MPIOPT, how=mpiexec):
        (tmp_path / "p.toml").write_text(f'{VARIABLE}[constants]\nway = "{way}"\n{more}\n')
        return how(1, *master, "run", "p.toml", "--json", ":", "-n", ranks, worker, cwd=tmp_path)

    return launch


@pytest.mark.slow
def test_a_series_with_constants_choices_failures_and_constraints(launch, tmp_path):
    series = """
        [objective]
        ranks_per_eval = 2
        [[series]]
        constants = { way = "fail" }
        [[series]]
        variables = { m = { choices = [30, 50] }, size = { choices = ["large"] } }
        constants = { list = [0.25, 0.5] }
        [[series]]
        constants = { way = "pair" }
        objective = { constraints = 1 }
        [[series]]
        constants = { way = "pair" }
        objective = { equalities = 1, maximize = true }
    """
    done = launch("sum", series, ranks=3)
    assert done.returncode == 0, done
    assert [(it["fun"], it["nfail"]) for it in json.loads(done.stdout)] == [
        (3, 3),
        (32130.5, 0),
        (2, 0),
        (2, 0),
    ]
    journal = (tmp_path / "p.journal.jsonl").read_text()
    assert (journal.count('"not finite"'), journal.count("mesh tangled")) == (2, 1)
    assert "1 of the 4 ranks will be idle" in done.stderr


@pytest.mark.slow
def test_the_fortran_module(tmp_path):
    include, source = ROOT / "mpiopt/include", Path(__file__).with_name("worker.f90")
    (tmp_path / "size.c").write_text(
        "#include <mpi.h>\nint size_of(int f) { MPI_Comm_size(MPI_Comm_f2c(f), &f); return f; }"
    )
    for command in (
        [require("gfortran"), "-std=f2008", "-Wall", "-Werror", "-c", include / "mpiopt.f90", source],
        [require("mpicc"), include / "mpiopt.c", "size.c", "mpiopt.o", "worker.o", "-lgfortran"],
    ):
        subprocess.run(command, cwd=tmp_path, env=environment(), check=True)
    (tmp_path / "p.toml").write_text(f'{VARIABLE}[constants]\nwhy = "cracked"\n[search]\nranks_per_eval = 2')
    done = mpiexec(1, *MPIOPT, "p.toml", "--json", ":", "-n", 2, "./a.out", cwd=tmp_path)
    assert json.loads(done.stdout)["fun"] == 211, done
    assert "\ncracked!\n" in done.stderr

    (tmp_path / "q.toml").write_text(f'{VARIABLE}[constants]\nwhy = "trial"\n[objective]\nconstraints = 3')
    mpiexec(1, *MPIOPT, "q.toml", ":", "-n", 2, "./a.out", cwd=tmp_path)
    lines = map(json.loads, (tmp_path / "q.journal.jsonl").read_text().splitlines())
    results = [it for it in lines if it["event"] == "result" and "failure" not in it]
    assert len(results) == 4
    for it in results:
        number, rank = it["trial"], it["worker"]
        assert [it["value"], *it["constraints"]] == [number, rank, rank - 1, trial_seed("", number)]


def test_a_series_of_fits_to_residuals_and_to_measurements(launch, tmp_path):
    (tmp_path / "gauge.csv").write_text("time,flow\n1,4\n2,NA\n")
    series = (
        '[[series]]\nobjective.residuals = true\n[[series]]\nobserved = { file = "gauge.csv", at = "time" }'
    )
    done = launch("pair", series)
    assert [(it["x"]["n"], it["fun"]) for it in json.loads(done.stdout)] == [(1, 2), (4, 0)], done


def test_several_objectives(launch):
    done = launch("pair", "[objective]\npareto = true")
    assert json.loads(done.stdout)["fun"] == [[n, 2 - n] for n in range(5)], done


@pytest.mark.parametrize(
    ("way", "more", "complaint"),
    [
        ("pair", "", "the worker must return one value, but returned 2"),
        ("misspelt", "", "'absent', which is neither a variable nor a constant"),
        ("silent", "", "sent no value"),
        ("leave", "", "called mpiopt_close before"),
        ("sum", '[objective]\npython = "math:sqrt"', "rank 1 on .* is a compiled worker"),
        ("sum", "[search]\nbudget = 1", "unknown key 'budget'"),
    ],
)
@pytest.mark.slow
def test_bad_input_ends_all_ranks_with_code_2(launch, way, more, complaint):
    done = launch(way, more)
    assert done.returncode == 2, done
    assert re.search(complaint, done.stderr), done


@pytest.mark.parametrize("way", ["finalize", "exit"])
def test_a_worker_that_ends_by_itself_ends_the_job(launch, way):
    done = launch(way)
    assert done.returncode != 0, done
    assert "a worker ended before the search was over" in done.stderr


def test_a_problem_without_an_objective_needs_compiled_workers(tmp_path, capfd):
    (tmp_path / "p.toml").write_text(VARIABLE)
    done = mpiexec(2, *MPIOPT, "p.toml", cwd=tmp_path)
    assert (done.returncode, main([str(tmp_path / "p.toml")])) == (2, 2)
    assert all(": -n 23 ./simulation" in text for text in (done.stderr, capfd.readouterr().err))


def test_a_worker_without_a_master_says_how_to_start_it(worker):
    done = mpiexec(1, worker)
    assert done.returncode == 2
    assert "python -m mpiopt run" in done.stderr


def test_signals_let_the_workers_finish(launch, tmp_path, worker):
    with launch("held", how=start) as job:
        job.wait_for((tmp_path / "started").exists)
        (rank,) = [pid for pid in job.processes() if os.path.realpath(f"/proc/{pid}/exe") == str(worker)]
        for number in (signal.SIGTERM, signal.SIGINT):
            os.kill(rank, number)
        job.signal(signal.SIGUSR1)
        job.wait_for(lambda: "Stopped by SIGUSR1" in job.stderr)
        (tmp_path / "go").touch()
        job.wait().assert_no_orphans()
    assert job.returncode == 75, job
    assert json.loads(job.stdout)["fun"] == 7


@pytest.mark.parametrize(
    ("way", "key", "ranks", "failure"),
    [
        ("stuck", "ranks_per_eval = 2", 2, "mesh tangled"),
        ("hang", "timeout = 0.3", 1, "timed out after 0.3 s"),
    ],
)
@pytest.mark.slow
def test_a_stuck_worker_is_recorded_and_ends_the_job(launch, tmp_path, way, key, ranks, failure):
    done = launch(way, f"[objective]\n{key}", ranks, master=(*PYTHON, "-c", IMPATIENT))
    assert done.returncode == 1, done
    assert f"stuck where mpiopt cannot reach, after an evaluation failed ({failure})" in done.stderr
    assert f'"message": "{failure}' in (tmp_path / "p.journal.jsonl").read_text()


def test_experiments_with_their_own_variables_and_a_limit(launch):
    """Each residual is n + m + list[1] + 21000, as the worker adds 10000 for each variable and 1000."""
    experiments = """
        size = "small"
        [objective]
        residuals = true
        constraints = ["n >= 3"]
        [[experiment]]
        name = "cold"
        variables = { m = [1, 1] }
        constants = { list = [0, -21004] }
        [[experiment]]
        name = "hot"
        variables = { m = { low = 5, high = 6, integer = true } }
        constants = { list = [0, -21008] }
    """
    done = launch("sum", experiments, ranks=2)
    assert done.returncode == 0, done
    result = json.loads(done.stdout)
    assert (result["x"], result["fun"]) == ({"n": 3, "cold.m": 1, "hot.m": 5}, 0)
