"""Each simulator in examples/ reaches its known optimum, by the commands at the top of its problem file."""

import json
import math
import shutil

import pytest
from launch import ROOT, Launch, require

from mpiopt.cli import main


@pytest.fixture
def solve(tmp_path, capsys):
    def solve(name, *tools):
        for tool in ("mpiexec", *tools):
            require(tool)
        folder, leftovers = tmp_path / name, shutil.ignore_patterns("*.jsonl*", "*.evaluations")
        shutil.copytree(ROOT / "examples" / name, folder, ignore=leftovers)
        lines = (folder / "mpiopt.toml").read_text().splitlines()
        commands = "\n".join(line[1:] for line in lines if line.startswith("#   "))
        with Launch("sh", "-ec", commands, cwd=folder) as done:
            done.wait().assert_no_orphans()
        assert done.returncode == 0, done
        assert main(["status", str(folder / "mpiopt.journal.jsonl"), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return solve


def test_the_circuit(solve):
    unit = 1 / (2 * math.pi * 1e3 * 10e3)
    expected = {"c1": unit * math.sqrt(2), "c2": unit / math.sqrt(2)}
    assert solve("circuit", "ngspice")["x"] == pytest.approx(expected, rel=1e-3, abs=0)


@pytest.mark.slow
def test_the_circuit_that_is_fitted_to_a_table(solve):
    expected = {"resistance": 47, "inductance": 10e-3, "capacitance": 100e-9}
    assert solve("ringdown", "ngspice")["x"] == pytest.approx(expected, rel=0.02, abs=0)


@pytest.mark.slow
def test_the_diode_that_is_fitted_to_three_experiments(solve):
    truth = {"saturation": 4e-9, "ideality": 1.8, "gap": 1.11}
    truth |= {"cold.contact": 0.8, "room.contact": 0.5, "hot.contact": 1.2}
    result = solve("diode", "ngspice")
    assert result["x"] == pytest.approx(truth, rel=0.05, abs=0)
    assert all(abs(result["x"][name] - truth[name]) < 3 * result["stderr"][name] for name in truth)


def test_the_solver_on_groups(solve):
    assert solve("channel")["x"] == pytest.approx({"speed": 0.4, "diffusivity": 0.004}, rel=1e-2)


@pytest.mark.slow
def test_the_c_worker(solve):
    assert solve("c_worker", "mpicc")["fun"] == pytest.approx(6 / math.sqrt(8 / 3), abs=1e-5)


@pytest.mark.slow
def test_the_fortran_worker(solve):
    expected = [6 * math.pi * (volume / 2 / math.pi) ** (2 / 3) for volume in (330, 1000)]
    results = solve("fortran_worker", "mpicc", "gfortran")
    assert [result["fun"] for result in results] == pytest.approx(expected, rel=1e-4)
