"""[[experiment]] in a problem file, with programs and under MPI."""

import json
import re

import pytest
from launch import MPIOPT, mpiexec, start

from mpiopt.cli import main

ROWS = "run,t,y\ncold,0,1\ncold,1,3\nhot,0,5\nhot,1,11\n"
PROBLEM = """
[variables]
slope = [0, 9]
[objective]
command = "awk -f line.awk"
templates = ["line.awk"]
record = { end = 'end (\\S+)' }
[search]
confirmations = 1
[observed]
file = "rows.csv"
experiment = "run"
at = "t"
sigma = 0.1
[[experiment]]
name = "cold"
constants = { load = 1 }
variables = { offset = [-9, 9] }
[[experiment]]
name = "hot"
constants = { load = 3 }
variables = { offset = [-9, 9] }
"""
LINE = """BEGIN {
    OFMT = "%.15g"; print "end", {{slope}} * {{load}} * 10; print "t y"
    print 0, {{offset}} + 0; print 1, {{slope}} * {{load}} + {{offset}}
}"""
ANSWER = {"slope": 2, "cold.offset": 1, "hot.offset": 5}


@pytest.fixture
def project(tmp_path, monkeypatch):
    for name, text in {"rows.csv": ROWS, "mpiopt.toml": PROBLEM, "line.awk": LINE}.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.slow
def test_programs_under_mpi_go_on_after_a_kill_and_predict(project):
    edit(project / "mpiopt.toml", "[search]", "[search]\nx0 = { slope = 1, cold.offset = 0, hot.offset = 0 }")
    with (project / "mpiopt.toml").open("a") as file:
        file.write('[[experiment]]\nname = "later"\nconstants = { load = 5, offset = 0 }\nobserved = false')
    journal = project / "mpiopt.journal.jsonl"
    with start(3, *MPIOPT, cwd=project) as launch:
        launch.wait_for(lambda: journal.exists() and journal.read_text().count('"result"') > 4)
    done = mpiexec(3, *MPIOPT, "--json", cwd=project)
    assert done.returncode == 0, done
    result = json.loads(done.stdout)
    assert result["x"] == pytest.approx(ANSWER, abs=1e-4)
    assert result["recorded"]["later.end"] == pytest.approx(100, abs=0.01)
    assert result["recorded_stderr"]["later.end"] == pytest.approx(50 * result["stderr"]["slope"], rel=1e-3)
    assert journal.read_text().count('"event": "result"') == result["nfev"]
    for name in ("cold", "hot"):
        assert len(list((project / "mpiopt.evaluations" / name).glob("best-*"))) == 1


@pytest.mark.slow
def test_each_may_have_its_own_file_and_its_own_model(project, capsys):
    (project / "hot.csv").write_text("t,y\n0,5\n1,11\n")
    (project / "hot.py").write_text("def line(p):\n    return [p['offset'], p['offset'] + 3 * p['slope']]")
    (project / "rows.csv").write_text("t,y\n0,1\n1,3\n")
    edit(project / "mpiopt.toml", 'experiment = "run"\n', "")
    edit(
        project / "mpiopt.toml",
        "load = 3 }",
        "}\nobserved.file = 'hot.csv'\nobjective.python = 'hot.py:line'",
    )
    assert main(["check"]) == 0
    assert re.search(r"cold.y: 2 measurements.*\n.*hot.y: 2 measurements", capsys.readouterr().out)
    assert main(["run", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["x"] == pytest.approx(ANSWER, abs=1e-4)
    for command in ("check --at best", "check --at 2", "export --fit", "report", "export"):
        assert main(command.split()) == 0
    assert '"experiment"' in capsys.readouterr().out


@pytest.mark.filterwarnings("always")
def test_an_experiment_whose_rows_are_new_starts_anew_alone(project, capsys):
    assert main(["run", "--max-evals", "10"]) == 0
    edit(project / "rows.csv", "hot,1,11", "hot,0.5,8")
    assert main(["run", "--json"]) == 0
    out, err = capsys.readouterr()
    assert "experiment 'hot' starts anew" in err and "'cold' starts" not in err
    assert json.loads(out.splitlines()[-1])["x"] == pytest.approx(ANSWER, abs=1e-4)


@pytest.mark.filterwarnings("always")
@pytest.mark.parametrize("slip", ["hott", "hot.", "Hot"])
def test_rows_that_no_experiment_takes_are_pointed_out(project, capsys, slip):
    edit(project / "rows.csv", "hot,1", f"{slip},1")
    assert main(["check"]) == 0
    assert f"no fitted experiment is named '{slip}'" in capsys.readouterr().err


def test_one_experiment_may_have_a_file_beside_the_long_table(project, capsys):
    (project / "hot.csv").write_text("t,y\n0,5\n1,11\n")
    edit(project / "mpiopt.toml", 'name = "hot"', 'name = "hot"\nobserved = { file = "hot.csv" }')
    assert main(["run"]) == 2 and "experiment = false" in capsys.readouterr().err
    edit(project / "mpiopt.toml", '"hot.csv"', '"hot.csv", experiment = false')
    assert main(["run", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["x"] == pytest.approx(ANSWER, abs=1e-4)


def test_a_series_of_fits_points_to_experiments(project, capsys):
    edit(project / "mpiopt.toml", "[[experiment]]", "[[series]]")
    for command in (["check"], ["run", "--max-evals", "2"]):
        assert main(command) == 0
        assert "write [[experiment]] in place of [[series]]" in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"hot"', '"cold"', "two experiments are named 'cold'"),
        ('"hot"', '"warm"', "no rows of the experiment 'warm'"),
        ('name = "hot"', "", "needs a name"),
        ('experiment = "run"', "", "would be compared with all the same rows"),
        ("load = 3", "lode = 3", "experiment 'hot': .*load"),
        ("load = 3", "load = 3, slope = 1", "both a variable and a constant"),
        ('name = "hot"', 'name = "hot"\ntarget = 1', "belongs under .search."),
        ("[search]", "[[series]]\n[search]", "cannot go with series"),
    ],
)
def test_bad_input_is_refused_before_the_first_run(project, capsys, old, new, message):
    edit(project / "mpiopt.toml", old, new)
    assert main(["run"]) == 2
    assert re.search(message, capsys.readouterr().err) and not (project / "mpiopt.evaluations").exists()


@pytest.mark.slow
def test_groups_of_ranks(project):
    (project / "group.py").write_text(
        "def line(p, comm):\n"
        "    return [p['offset'], p['offset'] + comm.allreduce(p['slope']) * p['load'] / 2]"
    )
    text = re.sub(
        "command.*?(?=.search)", 'python = "group.py:line"\nranks_per_eval = 2\n', PROBLEM, flags=re.S
    )
    (project / "mpiopt.toml").write_text(text)
    done = mpiexec(3, *MPIOPT, "--json", cwd=project)
    assert json.loads(done.stdout)["x"] == pytest.approx(ANSWER, abs=1e-4), done
