"""Going back to an evaluation: its number and folder in the export, and `check --at`."""

import csv
import io
import json
from pathlib import Path

import pytest
from launch import MPIOPT, mpiexec

from mpiopt.cli import main

SIMULATOR = """#!/bin/sh
echo "$@ $GPU" > given
awk -v x="$1" -v cells="$2" 'BEGIN { print "Cd =", 2 * x; printf "%.17g", (x - 1) ^ 2 + 1 / cells
exit x < -1 }'
"""
PROBLEM = """
[variables]
x = [-2, 3]
[constants]
cells = 10
[objective]
command = "./sim {{x}} {{cells}} {{mpiopt.number}} {{mpiopt.seed}}"
env = { GPU = "{{mpiopt.slot}}" }
record = { drag = 'Cd = (\\S+)' }
keep = "all"
[search]
x0 = [-2]
max_evals = 6
"""


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    (tmp_path / "study").mkdir()
    monkeypatch.chdir(tmp_path / "study")
    Path("sim").write_text(SIMULATOR)
    Path("sim").chmod(0o755)
    Path("p.toml").write_text(PROBLEM)


@pytest.fixture
def cli(capfd):
    def run(words, code=0):
        capfd.readouterr()
        assert main(words.split()) == code
        out, err = capfd.readouterr()
        return err if code == 2 else out

    return run


def exported(cli, journal="p.journal.jsonl"):
    return list(csv.DictReader(io.StringIO(cli(f"export {journal}"))))


def given(folder):
    return (Path(folder) / "given").read_text().split()


def checked(out):
    return given(out.rpartition("Its files are in ")[2].splitlines()[0])


def test_every_folder_is_kept_and_the_export_leads_to_it_even_after_a_move(cli, monkeypatch):
    cli("run p.toml --max-evals 3")
    best = json.loads(cli("run p.toml --workers 2 --json"))
    assert float(given(best["message"].rpartition("files are in ")[2])[0]) == best["x"]["x"]
    monkeypatch.chdir("..")
    Path("study").rename("moved")
    rows = exported(cli, "moved/p.journal.jsonl")
    assert sorted(int(row["number"]) for row in rows) == [1, 2, 3, 4, 5, 6]
    assert rows[0]["cause"] == "error"
    for row in rows:
        x, _, number, *_ = given(row["folder"])
        assert (x, number) == (row["x"], row["number"])
        assert float(row["drag"]) == pytest.approx(2 * float(x), rel=1e-5)


def test_under_mpi_each_rank_has_its_slot_and_the_outputs_reach_the_export(cli):
    done = mpiexec(3, *MPIOPT, "run", "p.toml")
    assert done.returncode == 0, done
    assert {(row["worker"], given(row["folder"])[-1]) for row in exported(cli)} == {("1", "0"), ("2", "1")}


def test_check_makes_an_evaluation_again_with_its_number_and_seed(cli):
    cli("run p.toml --workers 2")
    journal, rows = Path("p.journal.jsonl").read_bytes(), exported(cli)
    best = min((row for row in rows if row["fun"]), key=lambda row: float(row["fun"]))
    fourth = next(row for row in rows if row["number"] == "4")
    for at, row in (("best", best), ("4", fourth)):
        assert checked(cli(f"check p.toml --at {at}", int(not row["fun"])))[:4] == given(row["folder"])[:4]
    assert "The evaluation failed" in cli("check p.toml --at 1", 1)

    Path("p.toml").write_text(PROBLEM.replace("cells = 10", "cells = 1000") + 'known = "p.journal.jsonl"')
    out = cli("check p.toml --at best")
    assert checked(out)[:2] == [best["x"], "1000"]
    assert f"Value: {(float(best['x']) - 1) ** 2 + 0.001}\n" in out
    assert f"The journal has: {best['fun']}\n" in out
    assert "  drag = " in out
    assert Path("p.journal.jsonl").read_bytes() == journal


def test_check_takes_a_problem_of_a_series_and_another_journal(cli):
    Path("p.toml").write_text(PROBLEM + '[[series]]\n[[series]]\nname = "fine"\nconstants = { cells = 99 }')
    cli("run p.toml --journal other.jsonl")
    assert checked(cli("check p.toml --journal other.jsonl --at best"))[1] == "10"
    assert checked(cli("check p.toml --journal other.jsonl --at 2 --problem fine"))[1:3] == ["99", "2"]
    assert "Did you mean 'fine'" in cli("check p.toml --problem fin", 2)


def test_check_says_why_there_is_no_such_point(cli):
    assert "there is none at p.journal.jsonl" in cli("check p.toml --at best", 2)
    cli("run p.toml --max-evals 1", 1)
    assert "no best point yet" in cli("check p.toml --at best", 2)
    assert "no result of evaluation 17" in cli("check p.toml --at 17", 2)
    assert "best or an evaluation's number" in cli("check p.toml --at worst", 2)
    Path("p.toml").write_text(PROBLEM.replace("[-2", "[-1"))
    assert "x = -2.0 is outside" in cli("check p.toml --at 1", 2)
    Path("p.toml").write_text(
        PROBLEM.replace("x0 = [-2]", "").replace("keep", 'equalities = ["x = 1"]\nkeep')
    )
    assert "no longer fits" in cli("check p.toml --at 1", 2)
    assert checked(cli("check p.toml"))[0] == "1.0"
