import errno
import json
import os
import random
import resource
import signal
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from recording import simulate, task
from samples import BOX, Counted, wavy

import mpiopt
from mpiopt.journal import file as journal_file
from mpiopt.journal.contents import load_contents

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "run.jsonl"


def start(action):
    """Run something in a process of its own, which exits 0, or 1 if it raises."""
    if pid := os.fork():
        return pid
    try:
        action()
        os._exit(0)
    finally:
        os._exit(1)


def finish(pid):
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def recorded(data):
    whole = data[: data.rfind(b"\n") + 1].splitlines()
    return [tuple(line["x"]) for line in map(json.loads, whole) if line["event"] == "result"]


def logged(x, log):
    with open(log, "a") as file:
        file.write(json.dumps(x.tolist()) + "\n")
    time.sleep(0.002)
    return wavy(x)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [None, 3])
def test_twenty_kills_lose_and_repeat_nothing(workers, journal, tmp_path):
    log, moments, budget = tmp_path / "calls", random.Random(20), 400
    unbroken = mpiopt.minimize(wavy, BOX, max_evals=budget)

    def run():
        return mpiopt.minimize(logged, BOX, args=(log,), max_evals=budget, workers=workers, journal=journal)

    def calls():
        return [tuple(json.loads(line)) for line in log.read_text().split("\n")[:-1]]

    log.touch()
    saved = []
    for _ in range(20):
        before, wanted = len(calls()), moments.randint(2, 10)
        pid = start(run)
        while len(calls()) < before + wanted:
            time.sleep(0.001)
        time.sleep(moments.uniform(0, 0.003))
        os.kill(pid, signal.SIGKILL)
        finish(pid)
        assert not set(calls()[before:]) & set(saved)
        now = recorded(journal.read_bytes())
        assert now[: len(saved)] == saved
        saved = now
        if len(saved) > budget - 20:  # a loaded machine let the run get far ahead of the kills
            budget += 200
            unbroken = mpiopt.minimize(wavy, BOX, max_evals=budget)
    before, result = len(calls()), run()
    points = list(map(tuple, result.history.x))
    assert points[: len(saved)] == saved and not set(calls()[before:]) & set(saved)
    assert len(set(points)) == budget and result.nfail == 0
    assert set(points) == set(calls())
    if workers is None:
        assert points == list(map(tuple, unbroken.history.x))


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "run.jsonl"
    result = mpiopt.minimize(Counted(), BOX, max_evals=30, journal=path)
    return path.read_bytes(), list(map(tuple, result.history.x))


@given(share=st.floats(0, 1), zeros=st.sampled_from([0, 0, 50]))
@pytest.mark.slow
def test_a_journal_cut_at_any_byte_resumes_to_the_same_history(whole, tmp_path_factory, share, zeros):
    data, points = whole
    path, fun, cut = tmp_path_factory.mktemp("cut") / "run.jsonl", Counted(), data[: int(share * len(data))]
    path.write_bytes(cut + bytes(zeros))
    result = mpiopt.minimize(fun, BOX, max_evals=30, journal=path)
    assert list(map(tuple, result.history.x)) == recorded(path.read_bytes()) == points
    assert not set(fun.points) & set(recorded(cut))


def numbers_of(event, lines):
    return [number for number, line in enumerate(lines, start=1) if b'"event": "%s"' % event in line]


def test_a_last_line_that_lacks_only_its_end_is_kept(whole, journal):
    lines = whole[0].splitlines()
    journal.write_bytes(b"\n".join(lines[: numbers_of(b"result", lines)[1]]))
    fun = Counted()
    mpiopt.minimize(fun, BOX, max_evals=30, journal=journal)
    assert fun.points == whole[1][2:] and recorded(journal.read_bytes()) == whole[1]


@pytest.mark.parametrize(
    ("event", "old", "new", "words"),
    [
        (b"result", b'"value"', b'"val', "damaged at line {}"),
        (b"result", b'"value": ', b'"value": "1", "v": ', "damaged at line {}"),
        (b"result", b'"value"', b'"volue"', "damaged at line {}.*'value'"),
        (b"ask", b'"x": [', b'"x": [1, ', "damaged at line {}"),
        (b"ask", b'"problem": 0', b'"problem": 5', "damaged at line {}"),
        (b"run", b'"problems"', b'"prob', "damaged at line 1"),
        (b"run", b'"version": ', b'"version": 9', "version 9"),
        (b"run", b'{"format"', b"x,y", "not an mpiopt journal"),
    ],
)
def test_damage_is_reported_and_the_file_left_alone(whole, journal, event, old, new, words):
    lines = whole[0].splitlines(keepends=True)
    number = numbers_of(event, lines)[:3][-1]
    lines[number - 1] = lines[number - 1].replace(old, new)
    journal.write_bytes(data := b"".join(lines))
    with pytest.raises(ValueError, match=words.format(number)):
        mpiopt.minimize(Counted(), BOX, journal=journal)
    assert journal.read_bytes() == data


def test_an_exception_that_is_no_failure_surfaces_after_one_call(journal):
    class Abort(BaseException):
        pass

    def abort(x):
        raise Abort

    fun = Counted(abort)
    with pytest.raises(Abort):
        mpiopt.minimize(fun, BOX, journal=journal)
    assert len(fun.points) == 1


def test_a_journal_in_use_is_refused(journal):
    def intrude(_):
        with pytest.raises(ValueError, match="in use"):
            mpiopt.minimize(wavy, BOX, journal=journal)

    assert mpiopt.minimize(wavy, BOX, max_evals=1, journal=journal, callback=intrude).nfev == 1


def test_a_full_disk_stops_the_run_and_the_next_one_resumes(journal, tmp_path):
    def cramped():
        # The first line's length depends on the source files that are loaded, so the limit follows it.
        def fill(_):
            limit = len(journal.read_bytes().partition(b"\n")[0]) + 3000
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

        with pytest.raises(RuntimeError, match=r"cannot write the journal.*full"):
            mpiopt.minimize(wavy, BOX, max_evals=50, journal=journal, callback=fill)

    assert finish(start(cramped)) == 0
    assert 5 < len(recorded(journal.read_bytes())) < 20
    resumed = mpiopt.minimize(wavy, BOX, max_evals=50, journal=journal)
    assert resumed.history.x.tolist() == mpiopt.minimize(wavy, BOX, max_evals=50).history.x.tolist()


@pytest.mark.parametrize("reproducible", [False, True])
def test_every_result_in_flight_on_a_full_disk_is_saved_or_printed(
    reproducible, journal, monkeypatch, capsys
):
    def write(descriptor, data):
        if len(room := data[: limit - journal.stat().st_size]) == 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real_write(descriptor, room)

    real_write = os.write
    monkeypatch.setattr(os, "write", write)
    for limit in range(2000, 2400, 50):  # noqa: B007
        journal.unlink(missing_ok=True)
        fun = Counted()
        with pytest.raises(RuntimeError, match="full"):
            simulate(
                task(fun, BOX),
                workers=6,
                duration=lambda trial: 9 / trial.number,
                journal=journal,
                reproducible=reproducible,
            )
        printed = capsys.readouterr().err.partition("\n")[2].encode()
        assert sorted(recorded(journal.read_bytes()) + recorded(printed)) == sorted(fun.points)


def test_nothing_is_evaluated_if_the_disk_is_full_from_the_start():
    fun = Counted()
    with pytest.raises(RuntimeError, match="No space left"):
        mpiopt.minimize(fun, BOX, journal="/dev/full")
    assert fun.points == []


def test_lines_are_synced_while_the_master_is_away_evaluating(journal, monkeypatch):
    synced, fsync = [], os.fsync
    monkeypatch.setattr(journal_file, "SYNC_SECONDS", 0.05)
    monkeypatch.setattr(os, "fsync", lambda fd: (fsync(fd), synced.append(os.fstat(fd).st_size)))

    def wait_for_sync(x):
        deadline = time.monotonic() + 10
        while journal.stat().st_size not in synced:
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return 0.0

    assert mpiopt.minimize(wait_for_sync, BOX, max_evals=2, journal=journal).nfail == 0


def test_a_region_that_kills_the_process_kills_two_runs_at_most(journal):
    def run():
        mpiopt.minimize(
            lambda x: os._exit(9) if x[0] < -1 else wavy(x), BOX, max_evals=budget, journal=journal
        )

    budget = 80
    assert [finish(start(run)) for _ in range(3)] == [9, 9, 0]
    budget = 160
    assert finish(start(run)) == 0
    (summary,) = load_contents(journal).summaries
    assert len(summary.history) == 160 and summary.history.cause.count("crash") == summary.nfail > 1


def test_a_point_that_kills_the_run_even_from_a_child_is_given_up(journal, tmp_path):
    def fun(x):
        if x[0] == 0.25:
            os.kill(int((tmp_path / "pid").read_text()), signal.SIGKILL)
            time.sleep(100)
        return wavy(x)

    def run():
        (tmp_path / "pid").write_text(str(os.getpid()))
        mpiopt.minimize(fun, BOX, x0=[0.25, 0], max_evals=30, workers=2, journal=journal)

    assert [finish(start(run)) for _ in range(6)] == [-signal.SIGKILL] * 5 + [0]
    (summary,) = load_contents(journal).summaries
    assert (len(summary.history), summary.nfail) == (30, 1)
