"""A model that opens a file by a relative path, started from another folder."""

import pytest

from mpiopt.cli import main

PROBLEM = '[variables]\na = [1, 4]\n[objective]\npython = "code/model.py:loss"\n[search]\nmax_evals = 2\n'


@pytest.mark.parametrize(
    ("model", "flags", "said"),
    [
        ("loss = lambda p: open('my data.csv')", [], "my data.csv lies beside the problem file"),
        (
            "import numpy\nloss = lambda p: numpy.loadtxt('my data.csv')",
            ["--workers=2"],
            "beside the problem",
        ),
        ("open('my data.csv')", [], "my data.csv lies beside the problem file"),
        ("loss = lambda p: open('table')", [], "table lies beside model.py"),
        ("loss = lambda p: open('nowhere.csv')", [], ""),
    ],
)
def test_the_error_says_where_the_file_is(model, flags, said, tmp_path, monkeypatch, capsys):
    (tmp_path / "case" / "code").mkdir(parents=True)
    for name, text in {
        "fit.toml": PROBLEM,
        "code/model.py": model,
        "my data.csv": "1",
        "code/table": "",
    }.items():
        (tmp_path / "case" / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    assert main(["run", "case/fit.toml", *flags]) in (1, 2)
    last = "".join(capsys.readouterr())
    assert "FileNotFoundError" in last and said in last and ("lies beside" in last) == bool(said)
