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


def test_another_column_of_the_model_is_refused_even_with_keep_values(cli):
    cli(FUNCTION + OBSERVED)
    code, _, err = cli(FUNCTION + OBSERVED + 'columns = { flow = "level" }', "run", "--keep-values")
    assert (code, "cannot be judged anew" in err) == (2, True)


@pytest.mark.parametrize(
    ("before", "after", "misfit"),
    [
        ("2,4", "2,4\n2,NA", None),
        ("2,4", "2,2\n2,4", None),
        ("2,2\n2,NA", "2,NA\n2,2", None),
        ("2,2\n2,4", "2,2", None),
        ("2,2\n2,4", "2,NA\n2,5", 1),
        ("3,4", "3,4\n3,NA\n3,5", 1),
    ],
)
def test_a_resumed_fit_keeps_a_value_at_a_dose_only_for_the_same_turn(cli, before, after, misfit):
    table = '{"time": [0, 2, 2, 4], "flow": [p["n"] * share for share in (1, 1, 2, 2)]}'
    Path("line.py").write_text(f"def line(p):\n    return {table}\n")
    Path("gauge.csv").write_text(f"time,flow\n1,2\n{before}\n")
    assert best(cli(FUNCTION + OBSERVED)) == (2, 0)
    Path("gauge.csv").write_text(f"time,flow\n1,2\n{after}\n")
    code, _, err = done = cli(FUNCTION + OBSERVED)
    if misfit is None:
        assert (code, "pair in order" in err) == (2, True)
    else:
        assert best(done) == (2, misfit)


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


def test_check_names_what_is_not_compared_and_shows_the_first_and_last_pairs(cli):
    Path("gauge.csv").write_text("time,flow,discharge,weight\n1,<2,5,1\n2,4,5,1\n3,7,5,2\n")
    _, out, err = cli(f"{FUNCTION}{OBSERVED}[search]\nx0 = [3]", "check")
    assert "Not compared: discharge, weight." in out
    assert (
        "'flow' at time 1 (gauge.csv, line 2): <2 and 3\n  'flow' at time 3 (gauge.csv, line 4): 7 and 9"
        in out
    )
    assert 'set weight = "weight"' in err


def test_warnings_about_either_table_stay_in_the_summary_and_the_report(cli):
    Path("gauge.csv").write_text("time,flow (bushels)\n1,2\n2,-99.99\n3,6\n")
    Path("line.py").write_text(LINE.replace('"flow"', '"flow (kg)"'))
    outputs = [cli(FUNCTION + OBSERVED, verb)[1] for verb in ("run", "run", "status")]
    cli(FUNCTION + OBSERVED, "report", "-o", "report.html")
    for text in (*outputs, Path("report.html").read_text()):
        assert "line 3: -99.99 counts as a measurement" in text and "is measured in bushels" in text


def test_a_command_may_write_several_files_and_several_tables(cli):
    script = "printf 'time flow\\n0 9\\n4 9\\ntime flow\\n0 0\\n4 %s\\n' $((4 * {{n}})) >a\n"
    script += "printf 'time,level\\n0,0\\n9,0' >b"
    assert best(cli(command(script, 'output = ["a", "b"]\ntable = -1') + OBSERVED)) == (2, 2)
    assert "needs [observed]" in cli(command(script, "table = -1"))[2]
    assert "several files only for tables" in cli(command(script, 'output = ["a", "b"]'))[2]


def test_each_experiment_takes_its_rows_of_a_long_table(cli):
    Path("gauge.csv").write_text("run,time,flow\ncold,1,2\nhot,1,3\ncold,2,4\n")
    entries = '[[experiment]]\nname = "cold"\n[[experiment]]\nname = "hot"\n'
    assert best(cli(f'{FUNCTION}{OBSERVED}experiment = "run"\n{entries}')) == (2, 1)


def test_a_time_zone_that_is_added_to_the_header_does_not_resume_old_values(cli):
    Path("line.py").write_text(LINE.replace("[0, 4]", '["2021-06-01T00:00Z", "2021-06-02T00:00Z"]'))
    for header, code in (("time", 0), ("time (UTC-4)", 2)):
        Path("gauge.csv").write_text(f"{header},flow\n2021-06-01 12:00,4\n")
        assert cli(FUNCTION + OBSERVED)[0] == code
