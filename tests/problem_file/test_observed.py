"""Fits from a problem file: [observed] and residuals = true, with a function and with a command."""

import json
import sys
from pathlib import Path

import pytest

from mpiopt.cli import main
from mpiopt.journal.contents import load_contents

VARIABLE = "[variables]\nn = { low = 1, high = 4, integer = true }\n"
OBSERVED = '[observed]\nfile = "gauge.csv"\nat = "time"\n'
GAUGE = "time,rain,flow,level\n1,7,2,0\n2,7,NA,0\n3,7,7,1\n"
FUNCTION = f'{VARIABLE}[objective]\npython = "line.py:line"\n'
LINE = 'def line(p):\n    return {"time": [0, 4], "flow": [0, 4 * p["n"]], "level": [0, 0]}\n'


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("gauge.csv").write_text(GAUGE)
    Path("line.py").write_text(LINE)

    def call(problem, *words):
        Path("mpiopt.toml").write_text(problem)
        code = main(list(words or ("run", "--json")))
        sys.modules.pop("line", None)
        return (code, *capfd.readouterr())

    return call


def command(script, more=""):
    Path("model.sh").write_text(script)
    return f'{VARIABLE}[objective]\ncommand = "sh model.sh"\ntemplates = ["model.sh"]\n{more}\n'


def best(done):
    code, out, err = done
    assert code == 0, err
    return json.loads(out)["x"]["n"], json.loads(out)["fun"]


def test_check_prints_the_rows_paired_and_each_column_s_share(cli):
    code, out, _ = cli(f"{FUNCTION}{OBSERVED}[search]\nx0 = [3]", "check")
    assert code == 0
    assert "Paired 3 rows by time: 5 measurements; 1 missing, and left out." in out
    assert "flow: 2 measurements, 83.3% of the misfit\n  level: 3 measurements, 16.7% of" in out


def test_the_journal_knows_which_columns_were_compared(cli):
    assert best(cli(FUNCTION + OBSERVED, "run", "--json", "--workers", "2")) == (2, 2)
    fit = load_contents("mpiopt.journal.jsonl").summaries[0].fit
    assert fit.column == ["flow", "level", "level", "flow", "level"]
    assert (fit.at.tolist(), fit.modelled.tolist()) == ([1, 1, 2, 3, 3], [2, 0, 0, 6, 0])


def test_each_problem_of_a_series_has_its_own_data(cli):
    Path("other.csv").write_text("time,flow\n1,4\n")
    series = '[[series]]\n[[series]]\nobserved = { file = "other.csv", sigma = 0.5 }\n'
    results = json.loads(cli(FUNCTION + OBSERVED + series)[1])
    assert [(it["x"]["n"], it["fun"]) for it in results] == [(2, 2), (4, 0)]


@pytest.mark.parametrize(
    ("gauge", "more"),
    [(GAUGE.replace("7,1", "8,1"), ""), (GAUGE, "sigma = 2"), (GAUGE, 'columns = { flow = "level" }')],
)
def test_other_data_are_refused_even_with_keep_values(cli, gauge, more):
    cli(FUNCTION + OBSERVED)
    Path("gauge.csv").write_text(gauge)
    code, _, err = cli(FUNCTION + OBSERVED + more, "run", "--keep-values")
    assert (code, "none of its values holds" in err) == (2, True)


def test_the_same_data_saved_another_way_resume(cli):
    cli(FUNCTION + OBSERVED)
    Path("gauge.csv").write_text(f"# checked\n{GAUGE.replace(',', ';')}", encoding="utf-16")
    assert best(cli(FUNCTION + OBSERVED)) == (2, 2)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (f"{OBSERVED}sigma = 0", "line 8: sigma must be positive"),
        (f"{OBSERVED}sigma = {{ flow = -1 }}", "line 8: sigma must be positive"),
        (f"{OBSERVED}sigma = {{ flow = 1 }}", "no entry for the column 'level'"),
        (f"{OBSERVED}columns = []", "line 8: columns must be"),
        (f'{OBSERVED}columns = ["time"]', "named twice"),
        (f'{OBSERVED}columns = ["depth"]', "gauge.csv, line 1: no column is named 'depth'"),
        (f"{OBSERVED}log = true", "gauge.csv, line 2: in column 'level', 0 is not positive"),
        (f"residuals = true\n{OBSERVED}", "not both"),
        (f"maximize = true\n{OBSERVED}", "cannot go with maximize"),
        ('[observed]\nat = "time"', "needs the measurements"),
        ('[observed]\nfile = "absent.csv"', "cannot read the file of measurements absent.csv"),
        ("sigma = 1", "belongs under [observed]"),
    ],
)
def test_a_bad_set_up_is_refused(cli, more, cause):
    code, _, err = cli(FUNCTION + more)
    assert code == 2
    assert cause in err


def test_columns_of_unlike_size_bring_a_warning(cli):
    Path("gauge.csv").write_text("time,flow,level,rain\n1,2,0.001,1e9\n")
    assert "'flow' are about 2 in size and those of 'level' 0.001" in cli(FUNCTION + OBSERVED, "check")[2]


@pytest.mark.parametrize(
    ("script", "more"),
    [
        ("echo step 1; echo $(({{n}} - 3)) 2 -1", ""),
        ("echo 99; echo residuals; echo '*****'; echo $(({{n}} - 3)); echo 0.2D1; echo -1; echo", ""),
        ("printf '%s\\n' $(({{n}} - 3)) 2 -1 >r.txt; echo 99", 'output = "r.txt"'),
        (
            "echo r = 9; echo again; printf 'r = %s\\n' $(({{n}} - 3)) 2 -1; echo done",
            "pattern = 'r = (\\S+)'",
        ),
        ("echo r: $(({{n}} - 3)), 2, -1; echo done", "pattern = 'r: (.*)'"),
        ("echo $(({{n}} - 4)) 2; echo $(({{n}} - 3))", "constraints = 1"),
    ],
)
def test_a_command_prints_residuals(cli, script, more):
    assert best(cli(command(script, f"residuals = true\n{more}"))) == (3, 5)


@pytest.mark.parametrize(
    ("script", "more", "expected"),
    [
        ("printf 'time flow\\n0 0\\n4 %s\\ndone\\n' $((4 * {{n}}))", "", (2, 1)),
        (
            "printf 'time,flow\\n0,0\\n4,%s' $((4 * {{n}})) >t; echo $((3 - {{n}}))",
            'output = "t"\nconstraints = 1',
            (3, 5),
        ),
        ("printf 't=%s q=%s\\n' 0 0 4 $((4 * {{n}}))", "pattern = 't=(\\S+) q=(\\S+)'", (2, 1)),
    ],
)
def test_a_command_writes_a_table(cli, script, more, expected):
    assert best(cli(command(script, more) + OBSERVED + 'columns = "flow"')) == expected


def test_a_table_that_stops_early_is_one_failure_and_keeps_its_folder(cli):
    problem = command("printf 'time,flow\\n0,0\\n{{n}},6\\n' >out.csv", 'output = "out.csv"') + OBSERVED
    assert best(cli(problem)) == (3, 1)
    history = load_contents("mpiopt.journal.jsonl").summaries[0].history
    failures = [message for message in history.message if message]
    assert len(failures) == 2
    assert all("out.csv stops early" in message.splitlines()[0] for message in failures)
    assert len(list(Path().glob("*.evaluations/*/out.csv"))) == 3
