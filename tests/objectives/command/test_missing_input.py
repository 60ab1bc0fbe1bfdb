"""A program that opens a file which the problem does not list."""

import subprocess

import pytest
from launch import require

import mpiopt

PROGRAM = """\
program p
    open(10, file="mesh.dat", status="old")
    print *, 1.5
end program
"""


@pytest.fixture
def fortran(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.f90").write_text(PROGRAM)
    subprocess.run([require("gfortran"), "-g", "p.f90", "-o", "p"], check=True)


def failure(command):
    return mpiopt.minimize(command, [(0, 1)], max_evals=1).history.message[0]


def test_the_message_names_the_file_and_the_remedy(fortran, tmp_path):
    (tmp_path / "mesh.dat").touch()
    first, _, rest = failure(mpiopt.Command("./p {{x[0]}}")).partition("\n")
    assert "mesh.dat" in first and "under inputs" in first
    assert "Cannot open file" in rest and "#0" not in rest
    assert mpiopt.Command("./p {{x[0]}}", inputs=["mesh.dat"])([0.5]) == 1.5


def test_a_file_that_is_nowhere_gets_no_such_advice(fortran):
    message = failure(mpiopt.Command("./p {{x[0]}}"))
    assert "Cannot open file" in message and "under inputs" not in message
