"""Scripts that change to their own folder, as OpenFOAM's do."""

import sys
from pathlib import Path

import pytest

from mpiopt import Command, minimize
from mpiopt.system.errors import InputError

ALLRUN = 'cd "${0%/*}" || exit    # Run from this directory\ntouch log; cat system/dict'


@pytest.fixture(autouse=True)
def case(project):
    Path("system").mkdir()
    Path("system/dict").write_text("{{x}}")


@pytest.mark.parametrize(
    ("command", "keys"),
    [("./Allrun", {}), ("sh Allrun", {}), ("./Allrun", {"links": ["Allrun"]}), ("timeout 60 ./Allrun", {})],
)
@pytest.mark.parametrize(
    "change",
    [
        'cd "${0%/*}" || exit',
        'set -e; cd "$(dirname "$(readlink -f "$0")")"',
        'HERE="$(cd "$(dirname "$0")" && pwd)"\nCASE=$HERE\ncd -- "${CASE}"',
    ],
)
def test_such_a_script_runs_in_the_evaluations_folder(command, keys, change, script):
    script("Allrun", f"{change}\ntouch log; cat system/dict")
    assert Command(command, templates=["system/dict"], **keys)({"x": 2.5}) == 2.5
    assert not Path("log").exists()


def test_so_does_a_python_script():
    Path("run.py").write_text(
        "import os\nos.chdir(os.path.dirname(__file__))\nprint(open('system/dict').read())"
    )
    assert Command([sys.executable, "-S", "run.py"], templates=["system/dict"])({"x": 2.5}) == 2.5


def test_a_script_in_a_copied_case_runs_there_however_it_is_named(script):
    script("case/Allrun", ALLRUN)
    Path("system").rename("case/system")
    for program in ("case/Allrun", Path("case/Allrun").absolute()):
        assert Command([program], inputs=["case"], templates=["case/system/dict"])({"x": 2.5}) == 2.5
    assert not Path("case/log").exists()


def test_a_case_elsewhere_is_refused_with_the_remedy(script, monkeypatch):
    script("Allrun", ALLRUN)
    Path("study").mkdir()
    monkeypatch.chdir("study")
    with pytest.raises(InputError, match=r"Allrun changes to its own folder.* list the case under inputs"):
        Command("../Allrun", templates=["../system/dict"])


@pytest.mark.parametrize(
    "body",
    [
        '# cd "${0%/*}"\nHERE=$(cd "$(dirname "$0")" && pwd)\n"$HERE/helper" system/dict',
        'deck=$PWD/system/dict\ncd "${0%/*}"\n./helper "$deck"',
    ],
)
def test_a_script_that_only_looks_for_its_neighbours_stays_beside_them(body, script):
    script("helper", 'cat "$1"')
    script("run", body)
    assert Command("./run", templates=["system/dict"])({"x": 2.5}) == 2.5


def test_a_script_with_no_files_of_the_evaluation_stays_and_is_warned_of(script):
    script("helper", 'echo "$1"')
    script("run", 'cd "${0%/*}"; ./helper "$1"')
    with pytest.warns(UserWarning, match="run changes to its own folder, so all evaluations share"):
        assert minimize(Command("./run {{x}}"), {"x": (2, 3)}, x0=[2], max_evals=1).fun == 2
