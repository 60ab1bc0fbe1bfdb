"""How a command's program is started."""

import subprocess
import sys

import pytest

from mpiopt import Command, minimize


def value_of(command):
    return minimize(Command(command), {"x": (0, 1)}, max_evals=1).fun


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_program_is_started_without_a_fork(tmp_path):
    # Python runs these hooks only around a real fork, as libfabric's abort is run. They cannot be removed.
    program = (
        "import os, mpiopt; os.register_at_fork(before=lambda: print('forked'))\n"
        "print(mpiopt.minimize(mpiopt.Command('echo {{x}}'), {'x': (0, 1)}, max_evals=2).nfev)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "2\n"


def test_a_run_script_has_the_functions_that_bash_exports(monkeypatch):
    monkeypatch.setenv("BASH_FUNC_module%%", "() { echo 7; }")
    assert value_of("bash -c 'module load solver' {{x}}") == 7


def test_a_programs_own_exit_code_127_is_not_taken_for_a_failure_to_start():
    result = minimize(Command("sh -c 'no-such-solver' {{x}}"), {"x": (0, 1)}, max_evals=1, outage_wait=0)
    assert result.history.message[0].startswith("sh exited with code 127")
