import contextlib
import os
import shutil
import signal
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest
from launch import MPIOPT, Launch, wait_for
from time_limits import hold_clock_until

import mpiopt
from mpiopt import Choice, Command, Problem, Status, minimize
from mpiopt.cli import main
from mpiopt.results.outcome import Cause, EvaluationFailure
from mpiopt.system.errors import InputError
from mpiopt.system.interrupts import Interrupts

BOX = {"x": (-2, 3)}
PARABOLA = "awk -v x={{x}} 'BEGIN { printf \"%.17g\", (x - 1) ^ 2 }'"


def script(name, body):
    Path(name).write_text(f"#!/bin/sh\n{body}\n")
    Path(name).chmod(0o755)


def folders(state=""):
    return sorted(Path().glob(f"*.evaluations/{state}*"))


def failure_of(command, x=None):
    with pytest.raises(EvaluationFailure) as caught:
        command(x or {"x": 1.0})
    return caught.value


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.filterwarnings("ignore:.*too few digits")
def test_the_folder_has_templates_copies_and_links():
    Path("case/system").mkdir(parents=True)
    Path("case/system/in.txt").write_bytes(
        b"\xe9 {{x}} {{ x:.2e }} {{{n}}} {{on}} {{1,2}} {{1.e3}} {{a,b}}\r\n"
    )
    Path("case/grid").write_text("grid")
    Path("mesh").write_text("mesh")
    Path("named.dat").write_text("named")
    script("sim", 'echo changed > case/grid; echo changed >> "$1"; echo 1')
    command = Command("./sim named.dat", templates=["case/system/in.txt"], inputs=["case"], links=["mesh"])
    minimize(command, {"x": (0.1 + 0.2,) * 2, "n": mpiopt.Integer(3, 3)}, args={"on": True})
    (best,) = folders()
    assert (
        best / "case/system/in.txt"
    ).read_bytes() == b"\xe9 0.30000000000000004 3.00e-01 {3} true {{1,2}} {{1.e3}} {{a,b}}\r\n"
    assert (best / "mesh").readlink() == Path("mesh").absolute()
    assert (best / "named.dat").read_text() == "namedchanged\n"
    assert (Path("case/grid").read_text(), Path("named.dat").read_text()) == ("grid", "named")


def test_a_value_is_never_split_or_interpreted():
    text = "a b; touch 'x' $(touch y) * {{x}}"
    script("sim", 'printf %s "$1" > got; echo $#')
    result = minimize(Command("./sim {{ name }}"), {"name": Choice([text])})
    assert result.fun == 1
    assert (folders()[0] / "got").read_text() == text


def test_a_script_runs_beside_what_it_imports_and_bounds_need_no_names():
    Path("neighbour.py").write_text("SCALE = 10")
    Path("sim.py").write_text("import sys, neighbour\nprint(neighbour.SCALE * float(sys.argv[1]), input())")
    Path("in.txt").write_text("{{x[0]}}\n")
    command = Command([sys.executable, "-S", "sim.py", "{{x[1]}}"], templates=["in.txt"], stdin="in.txt")
    assert command([2.0, 0.5]) == (5.0, 2.0)
    assert not folders()


def test_a_template_or_a_choice_may_be_the_program():
    script("job", "echo {{x}}")
    assert Command("./job", templates=["job"])({"x": 4}) == 4
    script("one", "echo 1")
    script("two", "echo 2")
    assert minimize(Command("./{{p}}"), {"p": Choice(["two", "one"])}).x == {"p": "one"}
    with pytest.raises(InputError, match=r"cannot find the program .*three"):
        minimize(Command("./{{p}}"), {"p": Choice(["three", "one"])})


def test_patterns_take_the_last_match_in_a_named_file():
    script("sim", "printf 'f = 9\\r\\ng = 1 2\\r\\nf = 1.5D+03\\r\\nbye\\r\\n' > result.txt; echo 0")
    assert Command("./sim", output="result.txt", pattern=[r"^f = (\S+)$", "g = (.*)"])({}) == (1500, 1, 2)


def test_a_group_within_a_group_is_part_of_its_number():
    assert Command("echo f = -1.5e+03 g = 2", pattern=r"f = (-?\d+(\.\d+)?(e[-+]\d+)?) g = ((\d))")({}) == (
        -1500,
        2,
    )


def test_a_file_may_be_named_after_an_equals_sign():
    Path("data.txt").write_text("4")
    assert Command("dd if=data.txt")({}) == 4


def test_a_missing_output_names_the_file_that_was_written():
    message = failure_of(Command("touch react.out", output="react.dat")).message
    assert "did not write react.dat; the latest files there are react.out\n" in message + "\n"


def test_old_output_is_never_read():
    Path("case").mkdir()
    for name in ("result.txt", "case/result.txt"):
        Path(name).write_text("0")
        command = Command(f"true {name}", inputs=["case"], output=name)
        assert f"did not write {name}" in failure_of(command).message


@pytest.mark.parametrize(
    ("body", "cause", "summary"),
    [
        ("exit 3", Cause.ERROR, "sim exited with code 3"),
        ("kill -SEGV $$", Cause.CRASH, "sim was killed by SIGSEGV"),
        ("sleep 600", Cause.TIMEOUT, "sim timed out after 1 s"),
        ("echo NaN", Cause.NOT_FINITE, "but gave nan"),
        ("echo stopped at step 42", Cause.ERROR, "is no number"),
    ],
)
def test_a_failure_keeps_its_folder_and_says_what_happened(body, cause, summary, monkeypatch):
    hold_clock_until(monkeypatch, Path("printed").absolute())
    script("sim", f"seq 1000; echo diverged >&2; touch ../../printed; {body}")
    failure = failure_of(Command("./sim {{x}}", timeout=1 if cause is Cause.TIMEOUT else None))
    (folder,) = folders("failed")
    assert failure.cause is cause
    assert summary in failure.message.splitlines()[0]
    for part in ("/sim' 1.0", str(folder), "999\n1000", "diverged"):
        assert part in failure.message
    assert "\n900\n" not in failure.message


def test_a_script_with_windows_line_ends_is_explained():
    script("sim", "echo 1")
    Path("sim").write_bytes(Path("sim").read_bytes().replace(b"\n", b"\r\n"))
    assert "line ends" in failure_of(Command("./sim")).message


@pytest.mark.parametrize(
    ("command", "keys", "complaint"),
    [
        ("./absent {{x}}", {}, "cannot find the program .*absent"),
        ("absent {{x}}", {}, "'absent' on the PATH"),
        ("sh absent.sh {{x}}", {}, "cannot find the program .*absent.sh for sh"),
        ([sys.executable, "absent.py"], {}, "cannot find the program .*absent.py"),
        ("mpiexec -n 2 ./absent", {}, "cannot find the program .*absent for mpiexec"),
        ("./in.txt", {}, "chmod"),
        ("echo {{2*y}}", {}, r"{{2\*y}}: unknown name 'y'"),
        ("echo {{x}} {{log(0)}}", {}, "has no value"),
        ("echo {{x}}", {"env": {"A": "{{y}}"}}, "in env A: unknown placeholder 'y'"),
        ("echo {{x}}", {"env": ["A=1"]}, "env must be a table"),
        ("echo {{x}}", {"record": {"drag": "("}}, "not a regular expression"),
        ("echo {{x}}", {"keep": "some"}, 'keep must be "best" or "all"'),
        ("echo {{x:w1}}", {}, "the format of {{x:w1}}"),
        ("echo {{x:999999999999f}}", {}, "more than 10000 characters"),
        ("echo {{x}} {{flow rate}}", {}, "unknown placeholder 'flow rate'"),
        ("true", {"output": "{{x}}.out"}, "cannot have a placeholder"),
        ("echo {{xx}}", {}, "in the command: unknown placeholder 'xx'. Did you mean 'x'"),
        ("echo {{x}}", {"templates": ["in.txt"]}, "in the template in.txt: unknown placeholder 'y'"),
        ("echo {{x:d}}", {}, "the format of {{x:d}}"),
        ("cat < in.txt", {}, "no shell"),
        ("echo 'a", {}, "quotation"),
        ("", {}, "empty"),
        (3, {}, "command must be text"),
        ("true", {"templates": ["absent"]}, "cannot find the template"),
        ("true", {"stdin": "absent"}, "cannot find the stdin"),
        ("true", {"inputs": ["."]}, "whole folder"),
        ("true", {"inputs": ["in.txt"], "links": ["in.txt"]}, "twice"),
        ("true", {"pattern": "("}, "not a regular expression"),
        ("true", {"output": "../out"}, "own folder"),
        ("true", {"output": "in.txt", "inputs": ["in.txt"]}, "both an input and the output"),
        ("echo {{x}}", {"folder": "in.txt/here"}, "writable"),
    ],
)
def test_mistakes_are_refused_before_any_evaluation(command, keys, complaint):
    Path("in.txt").write_text("{{y}}")
    with pytest.raises(InputError, match=complaint):
        minimize(Command(command, **keys), BOX)
    assert not folders()


def test_a_variable_that_reaches_nothing_gets_a_warning():
    with pytest.warns(UserWarning, match="has {{y}}"):
        minimize(Command(PARABOLA), BOX | {"y": (0, 1)}, max_evals=1)


@pytest.mark.parametrize("pool", [None, 3, ThreadPoolExecutor, ProcessPoolExecutor])
def test_only_the_best_success_keeps_its_folder_across_workers_and_resumes(pool):
    workers = pool(2) if callable(pool) else pool
    for budget in (5, 14):
        result = minimize(Command(PARABOLA), BOX, workers=workers, max_evals=budget, journal="fit.jsonl")
        (best,) = folders()
        assert float((best / "mpiopt.stdout").read_text()) == result.fun == result.history.fun.min()
        assert result.message.endswith(f"files are in {best}")
    if callable(pool):
        workers.shutdown()


def test_a_resume_finds_the_best_folder_of_a_killed_run_and_spares_other_runs():
    command = Command(PARABOLA, folder="all.evaluations")
    minimize(command, BOX, max_evals=3)
    minimize(command, BOX, max_evals=3, journal="other.jsonl")
    others = set(folders())
    minimize(command, BOX, max_evals=3, journal="fit.jsonl")
    (best,) = set(folders()) - others
    _, owner, point, rest = best.name.split("-")
    best.rename(best.with_name(f"running-{owner}-{point}-{rest}"))
    best.with_name(f"running-{owner}-00000000-00000000").mkdir()
    minimize(command, BOX, max_evals=3, journal="fit.jsonl")
    assert len(others) == 2
    assert set(folders()) == {best, *others}


def test_constraints_fronts_and_series():
    both = Command("awk -v x={{x}} 'BEGIN { print x * x, (x - 1) ^ 2 - 0.25 }'", folder="a.evaluations")
    result = minimize(both, BOX, constraints=1, max_evals=25)
    assert result.x["x"] == pytest.approx(0.5, abs=0.02)
    assert float((folders()[0] / "mpiopt.stdout").read_text().split()[0]) == result.fun
    assert "is 2, not 1" in minimize(both, BOX, max_evals=1).message
    shutil.rmtree("a.evaluations")

    front = mpiopt.minimize_pareto(both, BOX, max_evals=25)
    kept = [list(map(float, (folder / "mpiopt.stdout").read_text().split())) for folder in folders()]
    assert sorted(kept) == front.fun.tolist()
    shutil.rmtree("a.evaluations")

    problems = [Problem(Command("echo {{x}}{{unit}}"), {"x": (2, 2)}, {"unit": it}) for it in ("e1", "e2")]
    assert [result.fun for result in mpiopt.minimize_series(problems)] == [20, 200]
    assert len(folders("best")) == 2


def test_a_moved_project_resumes_and_a_changed_template_does_not(capfd, monkeypatch):
    script("sim", "cat in.txt")
    Path("in.txt").write_text("{{x}}{{unit}}")
    Path("p.toml").write_text(
        '[variables]\nx = [1, 2]\n[objective]\ncommand = "./sim"\ntemplates = ["in.txt"]\nmaximize = true\n'
        '[[series]]\nconstants = { unit = "e1" }\n'
    )
    assert main(["check", "p.toml"]) == 0
    assert f"files are in {folders('checked')[0].absolute()}" in capfd.readouterr().out
    assert main(["p.toml", "--max-evals", "3"]) == 0
    old = Path.cwd()
    monkeypatch.chdir(old.parent)
    old.rename("moved")
    assert main(["moved/p.toml", "--max-evals", "8"]) == 0
    (best,) = Path("moved/p.evaluations").iterdir()
    out, err = capfd.readouterr()
    assert "3 evaluations made" in err
    assert f"Best value: {float((best / 'in.txt').read_text()):.10g}\n" in out
    Path("moved/in.txt").write_text("-{{x}}{{unit}}")
    assert main(["moved/p.toml"]) == 2
    assert main(["moved/p.toml", "--fresh", "--max-evals", "1"]) == 0
    assert sorted(it.name.split("-")[0] for it in best.parent.iterdir()) == ["best", "earlier"]


@pytest.mark.parametrize("end", ["sleep 600", "echo 1"])
def test_nothing_outlives_an_evaluation(end, monkeypatch):
    hold_clock_until(monkeypatch, Path("hidden").absolute())
    hide = "(setsid sleep 600 & echo $! >> ../../pids)\nenv -i sleep 600 & echo $! >> ../../pids"
    script("sim", f"trap '' TERM\n{hide}\ntouch ../../hidden\n{end}")
    result = minimize(Command("./sim {{x}}"), BOX, eval_timeout=1 if "sleep" in end else None, max_evals=1)
    assert "sleep" not in end or "sim timed out after 1 s\nCommand:" in result.history.message[0]
    hidden, bare = Path("pids").read_text().split()
    wait_for(lambda: not (is_alive(hidden) or is_alive(bare)), "the killed processes to go", limit=20)


def test_a_process_that_is_just_starting_another_program_is_found_too():
    script("sim", f"(setsid {'env ' * 300} sleep 600 & echo $! >> ../../pids); sleep 0.01; echo 1")
    for _ in range(25):
        Command("./sim")({})
    pids = Path("pids").read_text().split()
    wait_for(lambda: not any(map(is_alive, pids)), "the killed processes to go", limit=20)


@pytest.mark.parametrize("workers", [None, 1, ThreadPoolExecutor(1)])
def test_a_simulator_that_the_stop_signal_reaches_first_has_not_failed(workers, monkeypatch):
    monkeypatch.setattr("mpiopt.objectives.command.process.AFTER_STOP_SIGNAL", 1)
    script("sim", "echo $$ > ../../next; mv ../../next ../../pid; exec sleep 600")

    def stop_the_job():
        pid = int(wait_for(lambda: Path("pid").exists() and Path("pid").read_text(), "the simulator"))
        os.kill(pid, signal.SIGTERM)
        wait_for(lambda: not is_alive(pid), "its end")
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=stop_the_job).start()
    result = minimize(Command("./sim {{x}}"), BOX, workers=workers, journal="fit.jsonl")
    assert (result.status, result.nfev, result.nfail) == (Status.INTERRUPTED, 0, 0)
    Interrupts.terminated = False  # the next job is another process
    script("sim", "echo 1")
    assert minimize(Command("./sim {{x}}"), BOX, max_evals=1, journal="fit.jsonl").fun == 1
    assert folders() == folders("best")


def test_half_a_result_after_sigterm_to_all_processes_is_not_recorded():
    script("sim", "trap 'sleep 0.3; echo 0; exit 0' TERM; touch ../../started; sleep 600 & wait")
    Path("p.toml").write_text('[variables]\nx = [0, 1]\n[objective]\ncommand = "./sim {{x}}"\n')
    with Launch(*MPIOPT, "p.toml") as run:
        run.wait_for(Path("started").exists)
        for pid in run.processes():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGTERM)
        run.wait().assert_no_orphans()
    assert run.returncode == 75, run
    assert run.stdout.startswith("0 evaluations")


def test_ctrl_c_and_slurms_warning_let_a_simulation_finish():
    script("sim", "echo $$ > pid; mv pid ../../started; while [ ! -e ../../go ]; do sleep 0.02; done; echo 7")
    Path("p.toml").write_text('[variables]\nx = [0, 1]\n[objective]\ncommand = "./sim {{x}}"\n')
    with Launch(*MPIOPT, "p.toml") as run:
        run.wait_for(Path("started").exists)
        os.killpg(run.pid, signal.SIGINT)
        os.killpg(int(Path("started").read_text()), signal.SIGUSR1)
        Path("go").touch()
        run.wait().assert_no_orphans()
    assert run.returncode == 75, run
    assert "Best value: 7" in run.stdout
