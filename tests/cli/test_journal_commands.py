"""How `status`, `export` and `report` find their journal, and what they write under each name."""

import csv
import json
import os

import openpyxl
import pytest

from mpiopt.cli import main

TEXT = '=HYPERLINK("x") <script>alert(1)</script>'
MODEL = f"""
import mpiopt
def loss(p):
    a = p["a"] if isinstance(p, dict) else p[0]
    mpiopt.current_trial().record({{"<b>drag": a / 3}}, regime={TEXT!r}, bell="\\a")
    return a / 7
"""
PROBLEM = '[variables]\na = [1, 4]\n[objective]\npython = "model.py:loss"\n[search]\nmax_evals = 5\n'


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "mpiopt.toml").write_text(PROBLEM)
    assert main(["run"]) == 0
    return tmp_path


def test_the_journal_is_found_as_run_finds_it(project, capsys):
    (project / "sub").mkdir()
    elsewhere = PROBLEM.replace("model", "../model").replace("5", "6") + 'journal = "\\u0041\\U000000e9.log"'
    (project / "sub" / "fit.cfg").write_text(elsewhere)
    assert (
        main(["run", "sub/fit.cfg"]) == main(["run", "model.py:loss", "--bounds=1:4", "--max-evals=7"]) == 0
    )
    (project / "model.py").unlink()
    for words, count in {
        "": 5,
        "mpiopt.toml": 5,
        "sub/fit.cfg": 6,
        "sub/Aé.log": 6,
        "model.py:loss": 7,
    }.items():
        capsys.readouterr()
        assert main(["status", "--json", *words.split()]) == 0
        assert json.loads(capsys.readouterr().out)["nfev"] == count
        assert main(["export", *words.split()]) == 0
        assert capsys.readouterr().out.count("\n") == count + 1


def test_a_journal_that_is_not_there_is_named(project, capsys):
    os.rename("mpiopt.toml", "other.toml")
    assert main(["status"]) == main(["report", "other.toml"]) == 2
    error = capsys.readouterr().err
    assert "such as mpiopt.journal.jsonl" in error and "there is no other.journal.jsonl" in error


def test_the_export_has_the_format_of_its_name(project):
    for name in ("runs.out", "runs.tsv", "runs.XLSX"):
        assert main(["export", "-o", name]) == 0
    commas, tabs = (
        list(csv.DictReader((project / name).read_text().splitlines(), delimiter=mark))
        for name, mark in (("runs.out", ","), ("runs.tsv", "\t"))
    )
    head, *rows = openpyxl.load_workbook(project / "runs.XLSX").active.rows
    cells = [dict(zip((it.value for it in head), row, strict=True)) for row in rows]
    assert commas == tabs and [it["fun"].value for it in cells] == [float(it["fun"]) for it in commas]
    assert (cells[0]["regime"].value, cells[0]["regime"].data_type) == (TEXT, "s")


def test_a_name_of_another_format_is_refused_and_nothing_is_written(project, capsys):
    before = {path: path.read_bytes() for path in project.glob("*.*")}
    for name in ("a.xls", "a.json", "a.csv.gz", "a.parquet", "a.html", "model.py", "mpiopt.toml"):
        assert main(["export", "-o", name]) == 2
    for name in ("r.pdf", "r.PNG", "r.md", "r.docx", "r.txt", "r.csv"):
        assert main(["report", "-o", name]) == 2
    assert "r.pdf asks for .pdf" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in project.glob("*.*")} == before


def test_recorded_outputs_reach_the_report_as_text(project):
    assert main(["report"]) == 0
    page = (project / "mpiopt.journal.html").read_text()
    assert "Recorded outputs" in page and "&lt;b&gt;drag" in page and "&lt;script&gt;alert(1)" in page
    assert "<script" not in page and "<b>drag" not in page
