import json
import sys
from pathlib import Path

import pytest

from mpiopt.cli import main

EXAMPLE = Path(__file__).parents[2] / "examples" / "lynx_hare" / "mpiopt.toml"
MODEL = (
    'SHIFT = 1\n\ndef loss(p):\n    print("chatter")\n    return (p["a"] - SHIFT) ** 2 + p.get("offset", 0)\n'
)
FILE = '[variables]\na = [-4, 4]\n[objective]\npython = "model.py:loss"\n[search]\nmax_evals = 40\n'


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def call(*words):
        sys.modules.pop("model", None)
        code = main(list(map(str, words)))
        sys.modules.pop("model", None)
        return (code, *capfd.readouterr())

    return call


@pytest.fixture
def project(cli):
    Path("model.py").write_text(MODEL)
    Path("mpiopt.toml").write_text(FILE)


def test_init_check_run_status(cli):
    assert cli("init")[0] == 0
    code, out, _ = cli("check")
    assert code == 0 and "Value:" in out and not list(Path().glob("*.jsonl"))
    code, out, _ = cli()
    assert code == 0 and "300 evaluations, 0 failed" in out
    code, status, _ = cli("status", "mpiopt.journal.jsonl")
    assert code == 0 and "State: finished" in status and out.splitlines()[0] in status
    assert cli("init")[0] == 2


def test_the_demo_says_that_it_is_one(cli):
    code, out, err = cli("--max-evals", 5)
    assert code == 0 and "demo" in err and "5 evaluations" in out and not list(Path().iterdir())


@pytest.mark.slow
def test_the_lynx_and_hare_fit(cli):
    assert json.loads(cli("run", EXAMPLE, "--journal", "j", "--json", "--max-evals", 800)[1])[
        "fun"
    ] == pytest.approx(2.018661, abs=1e-5)


def test_json_is_all_that_reaches_stdout(cli, project):
    code, out, err = cli("run", "mpiopt.toml", "--json")
    result = json.loads(out)
    assert code == 0 and "chatter" in err
    assert result["x"] == {"a": pytest.approx(1)} and result["status"] == "max_evals"
    assert {"fun", "nfev", "nfail", "success", "message", "utilization"} < result.keys()


def test_a_function_and_bounds_need_no_file(cli):
    Path("model.py").write_text("def loss(x):\n    return (x[0] + 2) ** 2 + x[1]\n")
    out = cli(
        "run", "model.py:loss", "--bounds=-5:5,0:1", "--max-evals", "1e2", "--max-time", "10m", "--json"
    )[1]
    assert json.loads(out)["x"] == pytest.approx([-2, 0], abs=1e-5)
    assert Path("model.loss.journal.jsonl").exists()


def test_negative_bounds_may_follow_a_space(cli):
    Path("model.py").write_text("def loss(x):\n    return x[0]\n")
    code, out, _ = cli("check", "model.py:loss", "--bounds", "-5:3")
    assert code == 0 and "[-5.0, 3.0]" in out


def test_a_series_with_constants_and_its_own_bounds(cli, project):
    series = '[[series]]\nname = "cold"\nconstants = { offset = 5 }\n[[series]]\nvariables = { a = [2, 3] }\n'
    Path("mpiopt.toml").write_text(FILE + series)
    results = json.loads(cli("--json", "--max-evals", 100)[1])
    assert [(it["name"], it["fun"]) for it in results] == [
        ("cold", pytest.approx(5)),
        ("2", pytest.approx(1)),
    ]


def test_maximize_reports_the_users_own_values(cli, project):
    Path("mpiopt.toml").write_text(FILE.replace("[search]", "maximize = true\n[search]\ntarget = 24.9"))
    result = json.loads(cli("--json")[1])
    assert result["fun"] >= 24.9 and result["status"] == "target"
    assert json.loads(cli("status", "mpiopt.journal.jsonl", "--json")[1])["fun"] == result["fun"]


def test_fresh_never_deletes(cli, project):
    journals = []
    for _ in range(3):
        assert cli("--fresh")[2].count("chatter") == 40
        journals.append(Path("mpiopt.journal.jsonl").read_bytes())
    assert [Path(f"mpiopt.journal.old{n}.jsonl").read_bytes() for n in (1, 2)] == journals[:2]


@pytest.mark.parametrize(
    ("words", "file", "model", "code", "text"),
    [
        (["stauts"], FILE, MODEL, 2, "Did you mean 'status'"),
        (["--max-eval", "3"], FILE, MODEL, 2, "Did you mean '--max-evals'"),
        (["--max-time", "soon"], FILE, MODEL, 2, "'soon'"),
        (["run", "other.toml"], FILE, MODEL, 2, "other.toml"),
        (["run", "model.py:loss"], FILE, MODEL, 2, "--bounds"),
        (["status", "model.py"], FILE, MODEL, 2, "not an mpiopt journal"),
        ([], FILE.replace("max_evals", "maxevals"), MODEL, 2, "Did you mean 'max_evals'"),
        ([], FILE.replace("-4, 4", "4, -4"), MODEL, 2, "'a': its bounds are reversed"),
        ([], FILE.replace(":loss", ":los"), MODEL, 2, "Did you mean 'loss'"),
        ([], FILE, "\nimport no_such_module", 2, "line 2: ModuleNotFoundError"),
        (["check"], FILE, "def loss(p): pass", 2, "model.py:loss returned None"),
    ],
)
def test_bad_input_gets_one_line(cli, words, file, model, code, text):
    Path("model.py").write_text(model)
    Path("mpiopt.toml").write_text(file)
    exit_code, out, err = cli(*words)
    assert (exit_code, out, err.count("\n")) == (code, "", 1) and text in err


def test_a_run_with_no_answer_exits_1(cli, project):
    Path("model.py").write_text("def loss(p): return 1 / 0")
    assert cli("check")[0] == 1
    code, _, err = cli()
    assert code == 1 and "ZeroDivisionError" in err.splitlines()[-1]
    Path("model.py").write_text("def loss(p): return float('nan')")
    code, out, _ = cli("--json")
    assert code == 1 and json.loads(out)["fun"] is None


def test_check_says_that_a_fit_with_no_budget_stops_sooner(cli, project):
    assert "stops by itself" in cli("check", EXAMPLE)[1]
    assert "stops by itself" not in cli("check", "mpiopt.toml")[1]


def test_several_objectives_with_no_feasible_point_show_the_least_violating_one(cli):
    Path("model.py").write_text(
        "import mpiopt\ndef loss(p):\n"
        "    mpiopt.current_trial().record(mass=2.5)\n    return p['a'], -p['a'], 5 + p['a']\n"
    )
    Path("mpiopt.toml").write_text(FILE.replace("[search]", "pareto = true\nconstraints = 1\n[search]"))
    for command, expected in (("run", 1), ("status", 0)):
        code, out, _ = cli(command)
        assert code == expected and "Least violating point:" in out and "mass = 2.5" in out
