"""A project is run, changed and run again, from the command line and from Python."""

import contextlib
import os
import shutil
import sys

import pytest
from projects import COUNT, SH_COUNT, Project

import mpiopt
from mpiopt.cli import main
from mpiopt.journal.dependencies import files

SQUARE = "awk -v a=$1 -v k=$k 'BEGIN { printf \"%.17g\\n\", (a - k) ^ 2 }'"
SIM = {"command": "sh sim.sh {{a}}"}


def model(value, top="", body="pass"):
    return {
        "model.py": f"import os, subprocess\n{top}\ndef loss(p):\n    {COUNT}\n    {body}\n"
        f"    return (p['a'] - {value}) ** 2\n"
    }


def read_in_a_child(method):
    top = (
        "import functools, linecache, multiprocessing\n"
        "@functools.cache\ndef read(name):\n"
        f"    with multiprocessing.get_context({method!r}).Pool(1) as pool:\n"
        "        return float(pool.apply(linecache.getline, [name + 'txt', 1]))"
    )
    return model("k", top=top, body="k = read('data.')")


def script(value, body=""):
    return {"sim.sh": f"{SH_COUNT}\n{body}\nk={value}\n{SQUARE}\n"}


def beside(name):
    return f'$(cat "$(dirname "$0")/{name}")'


DATA = {"data.txt": "3"}
READ = "float(open('data.txt').read())"
PYTHON_SIM = f"import os, sys\n{COUNT}\nprint((float(sys.argv[1]) - 3) ** 2)"

# The files, the [objective] if it is a command, and the file in which 3 becomes 7.
CASES = {
    "input": (script("$(cat data.txt)") | DATA, SIM | {"inputs": ["data.txt"]}, "data.txt"),
    "linked folder": (script("$(cat db/in/k)") | {"db/in/k": "3"}, SIM | {"links": ["db"]}, "db/in/k"),
    "template": (script("$(head -n 1 deck)") | {"deck": "3\n{{a}}"}, SIM | {"templates": ["deck"]}, "deck"),
    "stdin": (script("$(cat)") | DATA, SIM | {"stdin": "data.txt"}, "data.txt"),
    "script": ({"sim.py": PYTHON_SIM}, {"command": f"{sys.executable} -IS sim.py {{{{a}}}}"}, "sim.py"),
    "unlisted file": (script(beside("deep/data.txt")) | {"deep/data.txt": "3"}, SIM, "deep/data.txt"),
    "source": (model(3), None, "model.py"),
    "opened file": (model(READ) | DATA, None, "data.txt"),
    "computed name": (model("float(open('case%d' % 1).read())") | {"case1": "3"}, None, "case1"),
    "file outside": (model("float(open('../%s' % 'k').read())") | {"../k": "3"}, None, "../k"),
    "late import": (model("late.K", body="import late") | {"late.py": "K = 3"}, None, "late.py"),
    "read at import": (model("K", top=f"K = {READ}") | DATA, None, "data.txt"),
    "state": (model("state['k']", "state = {'k': 3, 'a': 0}", "state.update(a=p['a'])"), None, "model.py"),
    "global to a subprocess": (
        model("float(subprocess.check_output(['echo', str(K)]))", top="K = 3"),
        None,
        "model.py",
    ),
    "file of a forked child": (read_in_a_child("fork") | DATA, None, "data.txt"),
    "file of a spawned child": (read_in_a_child("spawn") | DATA, None, "data.txt"),
    "file of a subprocess": (
        model("float(subprocess.check_output('cat d*.txt', shell=True))") | DATA,
        None,
        "data.txt",
    ),
}


@pytest.fixture(params=["cli", pytest.param("python", marks=pytest.mark.slow)])
def project(request, tmp_path):
    (tmp_path / "project").mkdir()
    return Project(tmp_path / "project", tmp_path / "calls", request.param)


def make(project, contents, objective=None):
    for name, text in contents.items():
        project.write(name, text)
    project.objective = objective or project.objective


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_a_changed_answer_is_refused_and_nothing_is_lost(case, project):
    contents, objective, name = CASES[case]
    make(project, contents, objective)
    assert project.run().a == pytest.approx(3, abs=0.5)
    assert project.run()[2:4] == (12, 0)
    journal = project.folder / "mpiopt.journal.jsonl"
    before = journal.read_bytes()

    project.edit(name, "3", "7")
    refused = project.run()
    assert refused.code == 2 and journal.read_bytes() == before
    named = "K changed" if case == "read at import" else os.path.basename(name)
    for words in (named, "the value was", "and is now", "--fresh", "--keep-values", "fresh=True"):
        assert words in refused.text
    assert not list(project.folder.glob("*.evaluations/running*"))

    assert project.run(fresh=True).a == pytest.approx(7, abs=0.5)
    assert journal.with_name("mpiopt.journal.old1.jsonl").read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("case", ["opened file", "input"])
def test_workers_report_their_files_and_make_the_checks(case, project):
    make(project, *CASES[case][:2])
    project.run(workers=2)
    project.edit("data.txt", "3", "3.0")
    assert project.run(workers=2)[2:4] == (12, 5)
    project.edit("data.txt", "3", "7")
    assert project.run(workers=2).code == 2


def test_a_new_file_in_a_folder_that_the_function_searches_is_noticed(project):
    largest = "max(float(open(it).read()) for it in glob.glob('gauges/*'))"
    make(project, model(largest, top="import glob") | {"gauges/first": "3"})
    project.run()
    project.write("notes.txt", "")
    assert project.run()[2:4] == (12, 0)
    project.write("gauges/second", "7")
    refused = project.run()
    assert refused.code == 2 and "gauges changed" in refused.text


def test_a_changed_constant_is_refused(project):
    make(project, script("$2"), {"command": "sh sim.sh {{a}} {{k}}"})
    project.constants = {"k": 3}
    project.run()
    project.constants = {"k": 7}
    assert project.run().code == 2


@pytest.mark.parametrize(
    ("case", "old", "new"),
    [
        ("source", "pass", "print('step')"),
        ("source", "(p['a'] - 3) ** 2", "(a := p['a']) * a - 6 * a + 9"),
        ("template", "{{a}}", "{{a}} # a comment"),
        ("late import", "K = 3", "VERSION = 2\nK = 3"),
    ],
)
def test_a_harmless_edit_is_checked_once_and_told_of_from_then_on(case, old, new, project, capsys):
    contents, objective, name = CASES[case]
    make(project, contents, objective)
    project.run(25)
    project.edit(name, old, new)
    for budget, calls in ((25, 5), (25, 0), (27, 2)):
        run = project.run(budget)
        assert (run.code, run.nfev, run.calls) == (0, budget, calls)
        assert f"change to {name}" in run.text and "5 recorded points checked" in run.text
    assert main(["status", str(project.folder / "mpiopt.journal.jsonl")]) == 0
    assert "5 recorded points checked" in capsys.readouterr().out
    assert len(list(project.folder.glob("*.evaluations/*"))) == bool(objective)


def test_keep_values_skips_the_check_and_says_so(project):
    make(project, model(3))
    project.run()
    project.edit("model.py", "3", "7")
    for run in (project.run(keep_values=True), project.run()):
        assert (run.code, run.calls) == (0, 0) and "kept with no check" in run.text


@pytest.mark.parametrize("kind", ["command", "function"])
def test_what_is_no_change_costs_nothing(kind, project):
    if kind == "command":
        body = f'echo $1 >> "$(dirname "$0")/trace.txt"; echo $(({beside("n")} + 1)) > "$(dirname "$0")/n"'
        make(project, script("$(cat data.txt)", body), SIM | {"inputs": ["data.txt"]})
    else:
        top = "HERE = os.path.dirname(os.path.abspath(__file__))"
        body = "n = int(open('n').read()); open('n', 'w').write(str(n + 1)); "
        body += "open(HERE + '/trace.txt', 'a').write('.')"
        make(project, model(READ, top, body))
    make(
        project, DATA | {"n": "0", "trace.txt": "earlier\n", "slurm-17.out": "began\n", "job.log": "began\n"}
    )
    assert "changed" not in project.run().text

    make(project, {"slurm-17.out": "ended\n", "job.log": "ended\n", "notes.md": "a = 3"} | DATA)
    assert (
        main(["export", str(project.folder / "mpiopt.journal.jsonl"), "-o", str(project.folder / "a.csv")])
        == 0
    )
    assert project.run(14).calls == 2
    project.write("notes.md", "a = 3, or so")
    project.folder = shutil.move(project.folder, project.folder.with_name("moved"))
    run = project.run(16)
    assert run.calls == 2 and "change" not in run.text
    project.edit("data.txt", "3", "7")
    assert project.run(16).code == 2


def test_a_log_is_known_for_one_in_a_run_of_a_single_round(project):
    make(project, script(3, 'echo $1 >> "$(dirname "$0")/trace.txt"') | {"trace.txt": "earlier\n"}, SIM)
    assert "changed" not in project.run(1).text and project.run(1).calls == 0


def test_a_command_resumes_from_another_working_folder_and_past_an_old_export(project, monkeypatch):
    make(project, script("$(cat data.txt)") | DATA, SIM | {"inputs": ["data.txt"]})
    journal, export = str(project.folder / "mpiopt.journal.jsonl"), str(project.folder / "runs.csv")
    for budget in (5, 6):
        project.run(budget, fresh=True)
        assert main(["export", journal, "-o", export]) == 0
    with contextlib.chdir(project.folder):
        command = mpiopt.Command(**project.objective)
    monkeypatch.chdir(project.folder.parent)
    assert mpiopt.minimize(command, {"a": (0, 10)}, max_evals=6, journal=journal).notices == []


@pytest.mark.slow
def test_a_project_of_many_files_is_watched_to_its_last(project):
    for number in range(5_000):
        project.write(f"d{number % 50}/f{number}.txt", "3")
    make(project, script(beside("d49/f4999.txt")), SIM)
    project.run()
    os.utime(project.folder / "d0/f0.txt")
    assert project.run().code == 0
    project.write("d49/f4999.txt", "7")
    assert project.run().code == 2


def test_a_large_file_goes_by_its_length_and_timestamp(project):
    make(project, script(3), SIM | {"links": ["mesh"]})
    os.truncate(project.write("mesh", ""), 10 * 2**30)
    assert files.LARGEST_HASHED < 2**30 and project.run().calls == 12 and project.run().calls == 0
    os.utime(project.folder / "mesh", (1, 1))
    assert project.run().calls == 5


def test_a_file_that_is_new_in_a_listed_folder_or_gone_is_a_change(project):
    make(project, script("$(cat db/* | sort | tail -n 1)") | {"db/one": "3\n"}, SIM | {"inputs": ["db"]})
    project.run()
    project.write("db/two", "7\n")
    assert project.run().code == 2
    assert project.run(fresh=True).a == pytest.approx(7, abs=0.5)
    (project.folder / "db/two").unlink()
    assert project.run().code == 2


def test_an_optional_file_that_appears_is_a_change(project):
    body = f"try: k = {READ}\n    except OSError: k = 3"
    make(project, model("k", body=body))
    project.run()
    project.write("data.txt", "7")
    assert project.run().code == 2


@pytest.mark.parametrize("undone", [False, True])
@pytest.mark.parametrize("case", ["input", "opened file"])
def test_an_edit_during_a_run_warns_and_the_values_from_before_it_are_checked(case, undone, project):
    # Something outside the objective's own process edits the file, after so many calls.
    edits = [(2, 7), (4, 3)] if undone else [(2, 7)]
    shell = "; ".join(
        f"[ $(wc -c < $CALLS) != {count} ] || echo {value} > {project.folder}/data.txt"
        for count, value in edits
    )
    if case == "input":
        make(project, script("$(cat data.txt)", shell) | DATA, SIM | {"inputs": ["data.txt"]})
    else:
        make(project, model("k", body=f"k = {READ}; os.system({shell!r} * os.path.exists('armed'))") | DATA)
    armed = project.write("armed", "")
    if case == "input":
        project.edit("sim.sh", shell, f"if [ -e {armed} ]; then {shell}; fi")
    first = project.run(20)
    armed.unlink()
    assert "warning: data.txt changed during the run" in first.text and "run again to check" in first.text
    refused = project.run(20)
    assert refused.code == 2 and "data.txt changed" in refused.text
