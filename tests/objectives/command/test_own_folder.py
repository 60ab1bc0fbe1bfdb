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
        'deck=$(realpath system/dict)\ncd "${0%/*}"\n./helper "$deck"',
        'cd "${0%/*}"\n./helper "$OLDPWD/system/dict"',
        'HERE=$(CDPATH= cd -- "$(dirname -- "$0")" >/dev/null 2>&1 && pwd -P)\n"$HERE/helper" system/*',
        'cd "${0%/*}"\nHERE=$(pwd)\ncd - >/dev/null\n"$HERE/helper" system/*',
        'HERE=${0%/*}\n(cd "$HERE" && cat unlisted)\n"$HERE/helper" system/*',
        'make -C "${0%/*}" >/dev/null 2>&1\n"${0%/*}/helper" system/*',
        'HERE=${0%/*}\n(cd "$HERE" && cat unlisted)\n"$HERE/helper" system/dict',
    ],
)
def test_a_script_that_only_looks_for_its_neighbours_stays_beside_them(body, script):
    script("helper", 'cat "${0%/*}/unlisted" "$1"')
    Path("unlisted").touch()
    script("run", body)
    assert Command("./run", templates=["system/dict"])({"x": 2.5}) == 2.5


def test_a_script_with_no_files_of_the_evaluation_stays_and_is_warned_of(script):
    script("helper", 'echo "$1"')
    script("run", 'cd "${0%/*}"; ./helper "$1"')
    with pytest.warns(UserWarning, match="run changes to its own folder, so all evaluations share"):
        assert minimize(Command("./run {{x}}"), {"x": (2, 3)}, x0=[2], max_evals=1).fun == 2


@pytest.mark.parametrize(
    ("name", "body"),
    [
        ("run", "cd `dirname $0`\nWORK"),
        ("run", 'echo "Started in $PWD" >&2\ncd ${0%/*} || exit 1\nWORK'),
        ("run", 'CDPATH= command cd -P -- "$(dirname -- "$0")"\nWORK'),
        ("run", '(cd "$(dirname "$0")" && WORK)'),
        ("run", 'value=$(cd "$(dirname "$0")" && WORK)\necho "$value"'),
        ("run", 'START=$(pwd)\ncd "${0%/*}"\nWORK\ncd "$START"'),
        ("run", 'cd "${0%/*}"\ncd system\ncd - >/dev/null\nWORK'),
        ("run", 'pushd "$(dirname "${BASH_SOURCE[0]}")" >/dev/null\nWORK\npopd >/dev/null'),
        ("run", 'env -C "${0%/*}" sh -c "WORK"'),
        ("run", 'HERE=$(cd "$(dirname "$0")" && pwd)\n"$HERE/solver" "$HERE/system/dict"'),
        ("run", 'cd "${0%/*}"\n./Allrun.pre'),
        ("scripts/run", 'cd "$(dirname "$0")/.."\nWORK'),
        ("scripts/run", 'ROOT=$(cd "$(dirname "$0")/.." && pwd)\ncd "$ROOT"\nWORK'),
    ],
)
def test_other_ways_to_work_in_its_own_folder(name, body, script):
    script("solver", 'touch "${0%/*}/log"; cat "$1"')
    script("Allrun.pre", 'cd "${0%/*}"\n./solver system/dict')
    script(name, body.replace("WORK", "./solver system/dict"))
    assert Command(["bash", name], templates=["system/dict"])({"x": 2.5}) == 2.5
    assert not Path("log").exists()


@pytest.mark.parametrize(
    "work",
    [
        "print(helper.read(pathlib.Path(__file__).resolve().parent / 'system' / 'dict'))",
        "HERE = os.path.dirname(__file__)\nprint(helper.read(os.path.join(HERE, 'system/dict')))",
        "subprocess.run(['cat', 'system/dict'], cwd=pathlib.Path(__file__).parent)",
        "os.chdir(sys.path[0])\nprint(helper.read('system/dict'))",
    ],
)
def test_a_python_script_brings_the_modules_that_it_imports(work):
    Path("helper.py").write_text("def read(path): return open(path).read()")
    Path("run.py").write_text(f"import os, pathlib, subprocess, sys\nimport helper\n{work}")
    assert Command([sys.executable, "-S", "run.py"], templates=["system/dict"])({"x": 2.5}) == 2.5


@pytest.mark.parametrize("change", ["cd '{}'", 'CASE="{}"\ncd "$CASE" || exit', 'cd "{}/system"'])
def test_a_script_that_names_the_original_case_is_refused(change, script):
    script("run", f"{change.format(Path.cwd())}\ncat dict")
    with pytest.raises(InputError, match=r"would read the unfilled system/dict.* let it stay there"):
        Command("./run", templates=["system/dict"])


def test_a_data_file_among_the_arguments_does_not_move_a_script_from_its_other_files(script):
    Path("mesh").write_text("1 ")
    Path("unlisted").write_text("2")
    script("run", 'cd "${0%/*}"; cat "$1" unlisted')
    assert Command("./run mesh")({}) == (1, 2)


def test_a_copied_script_that_fails_gets_the_remedy(script):
    Path("unlisted").touch()
    script("Allrun", 'cd "${0%/*}"; cat unlisted system/dict')
    with pytest.raises(Exception, match="Allrun works in its own folder and was copied: list what it needs"):
        Command("./Allrun", templates=["system/dict"])({"x": 2.5})


@pytest.mark.parametrize(
    "work",
    [
        "solver = HERE / 'helper'\nsubprocess.run([solver, 'system/dict'])",
        "subprocess.run([str(HERE / 'helper'), 'system/dict'])",
        "deck = open('system/dict').read()\nos.chdir(HERE)\nprint(deck + open('unlisted').read())",
        "deck = os.path.abspath('system/dict')\nsubprocess.run(['./helper', deck], cwd=HERE)",
    ],
)
def test_a_python_script_that_reads_the_filled_template_stays(work, script):
    script("helper", 'cat "${0%/*}/unlisted" "$1"')
    Path("unlisted").touch()
    Path("run.py").write_text(f"import os, pathlib, subprocess\nHERE = pathlib.Path(__file__).parent\n{work}")
    assert Command([sys.executable, "-S", "run.py"], templates=["system/dict"])({"x": 2.5}) == 2.5
