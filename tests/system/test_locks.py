"""The journal's lock, against each kind of holder."""

import fcntl
import subprocess
import sys

import pytest

import mpiopt
from mpiopt.journal.file import in_use

HOLD = "import fcntl, sys; f = open(sys.argv[1], 'a'); fcntl.{}(f, fcntl.LOCK_EX | fcntl.LOCK_NB)"


def run(journal, **settings):
    return mpiopt.minimize(sum, [(0, 1)], max_evals=1, journal=journal, **settings)


# The record lock is all that reaches another node on GPFS, and flock is all that the first release takes.
@pytest.mark.parametrize("kind", ["lockf", "flock"])
def test_either_lock_keeps_a_run_out(tmp_path, kind):
    journal = tmp_path / "run.jsonl"
    command = [sys.executable, "-c", HOLD.format(kind) + "; print(flush=True); sys.stdin.read()", journal]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        assert in_use(journal)
        with pytest.raises(ValueError, match="in use by another run"):
            run(journal)
    assert not in_use(journal)
    assert run(journal).nfev == 1


@pytest.mark.parametrize("kind", ["lockf", "flock"])
def test_a_run_holds_both_locks_although_it_has_read_its_journal(tmp_path, kind):
    journal, errors = tmp_path / "run.jsonl", []

    def try_to_lock(_):
        journal.read_bytes()
        command = [sys.executable, "-c", HOLD.format(kind), journal]
        errors.append(subprocess.run(command, capture_output=True).stderr)

    run(journal, callback=try_to_lock)
    assert b"BlockingIOError" in errors[0]


def test_a_file_system_on_which_flock_is_a_record_lock(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", fcntl.lockf)
    held = []
    run(tmp_path / "run.jsonl", callback=lambda _: held.append(in_use(tmp_path / "run.jsonl")))
    assert held == [True]
