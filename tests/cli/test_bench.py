import json
import sys
from pathlib import Path

import pytest

import mpiopt.bench
from mpiopt.cli import main


def bench(capsys, flags):
    assert main(["bench", *flags.split()]) == 0
    return capsys.readouterr().out


def test_the_table_and_the_json_agree(capsys):
    flags = "--class univariate --functions 1-2,4 --methods gsa:r=2 agmd --until stop --workers 1,4"
    text, rows = bench(capsys, flags), json.loads(bench(capsys, f"{flags} --json"))
    assert [(row["method"], row["workers"]) for row in rows] == [
        ("gsa", 1),
        ("gsa", 4),
        ("agmd", 1),
        ("agmd", 4),
    ]
    assert rows[0]["operational_characteristic"] == [[127, 1], [135, 2], [379, 3]]
    lines = [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines()]
    assert ["gsa:r=2", "3", "213.7", "379", "213.7", "1.0"] in lines
    parallel = next(line for line in lines if line[:1] == ["gsa:r=2, 4 workers"])
    assert parallel[-1] == f"{rows[0]['time'] / rows[1]['time']:.1f}"
    solved = dict(zip(lines[-6], lines[-4], strict=True))
    assert (solved["Solved within trials"], solved["100"], solved["300"]) == ("gsa:r=2", "0", "2")


def test_commas_separate_options_and_methods(capsys):
    flags = "--class gkls-4-hard --functions 1 --max-evals 5 --json"
    rows = json.loads(bench(capsys, f"{flags} --methods auto,gsa-a:r=3,blocks=1+3,al:tuning=printed"))
    assert [(row["method"], row["options"], row["solved"]) for row in rows] == [
        ("auto", {}, 0),
        ("gsa-a", {"r": 3, "blocks": [1, 3]}, 0),
        ("al", {"tuning": "printed"}, 0),
    ]


def test_the_manual_names_every_key_of_the_json(capsys):
    page = (Path(__file__).parents[2] / "docs" / "bench.md").read_text(encoding="utf-8")
    row = json.loads(bench(capsys, "--functions 1 --methods gsa --max-evals 5 --series --json"))[0]
    assert row["max_evals"] == 5
    assert [key for key in (*row, *row["runs"][0], *row["deviations"]) if f"`{key}`" not in page] == []


def test_a_mixed_series_has_curves_for_both_schemes(capsys):
    flags = "--class mixed-simple --functions 1-4 --methods gsa:r=7 --series"
    together, alone = json.loads(bench(capsys, f"{flags} --json"))
    assert (together["scheme"], alone["scheme"]) == ("together", "one by one")
    assert together["mean_trials"] == alone["mean_trials"]
    curves = together["deviations"], alone["deviations"]
    assert curves[0]["d_av"] != curves[1]["d_av"]
    assert curves[0]["d_max"][-1] == curves[1]["d_max"][-1] < 0.02
    assert f"{curves[0]['d_av'][-1]:.3f} / {curves[0]['d_max'][-1]:.3f}" in bench(capsys, flags)


@pytest.mark.parametrize(("flag", "label"), [("", "problems solved"), ("--series", "D_max")])
def test_plots(capsys, tmp_path, flag, label):
    bench(capsys, f"--class univariate --functions 1-2 --methods pm {flag} --plot {tmp_path / 'plot.svg'}")
    assert label in (tmp_path / "plot.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--class grishagn", "Did you mean 'grishagin'"),
        ("--methods gsaa", "unknown method 'gsaa'"),
        ("--methods gsa:rr=3", "unknown gsa option 'rr'"),
        ("--methods gsa:r=big", "r='big'"),
        ("--methods r=3", "gsa:r=7,eps=0"),
        ("--methods gsa:r", "gsa:r=7,eps=0"),
        ("--functions 5-2", "--functions"),
        ("--functions 1-999999999", "limit"),
        ("--class mixed-hard --functions 1-103", "not 102"),
        ("--workers 0", "--workers"),
        ("--max-evals 0.5", "--max-evals"),
        ("--delta nan", "--delta"),
        ("--plot curves.docx", "'.docx'"),
        ("--plot no/such/folder.png", "cannot write"),
    ],
)
def test_bad_input_is_refused_in_one_line_before_any_run(capsys, flags, message):
    assert main(["bench", *flags.split()]) == 2
    out, error = capsys.readouterr()
    assert message in error
    assert (out, error.count("\n")) == ("", 1)


def test_a_plot_without_matplotlib_says_what_to_install(capsys, monkeypatch):
    monkeypatch.delattr(mpiopt.bench, "picture", raising=False)
    monkeypatch.delitem(sys.modules, "mpiopt.bench.picture", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert main(["bench", "--plot", "curves.png"]) == 2
    assert "pip install matplotlib" in capsys.readouterr().err
