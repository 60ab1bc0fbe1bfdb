"""Models with threads or processes of their own, each run as a user would run it."""

import json
import os
import signal

import pytest
from launch import MPIOPT, PYTHON, Launch, mpiexec

PROBLEM = '[variables]\na = [0, 4]\n[objective]\npython = "model.py:loss"\n{}\n[search]\nmax_evals = 8\n'

THREADED = """
import ctypes, os, threading, time
from concurrent.futures import ThreadPoolExecutor

POOL = ThreadPoolExecutor(1)
POOL.submit(int).result()
SHIFT, TABLE, HANDLE = 0, {"scale": 1}, None
MEMORY = ctypes.pointer(ctypes.create_string_buffer(b"kept", 2**20))
ADDRESS = ctypes.addressof(MEMORY.contents)

class Settings:
    offset = 0

class Solver:
    def __init__(self):
        self.lock, self.gain = threading.Lock(), 1

    def __call__(self, p, table=TABLE):
        assert ctypes.string_at(ADDRESS) == b"kept"
        with self.lock:
            return POOL.submit(lambda: self.gain * table["scale"] * p["a"] + SHIFT + Settings.offset).result()

loss = Solver()
"""


def run(folder, *command, ranks=0, env=None, **files):
    for name, text in files.items():
        (folder / ("mpiopt.toml" if name == "problem" else f"{name}.py")).write_text(text)
    if ranks:
        launch = mpiexec(ranks, *command, cwd=folder, env=env)
    else:
        with Launch(*command, cwd=folder, env=env) as launch:
            launch.wait().assert_no_orphans()
    assert launch.returncode == 0, launch
    return launch


@pytest.mark.parametrize(
    ("flags", "key", "ranks"),
    [
        (["--workers", "2"], "", 0),
        pytest.param([], "isolate = true", 0, marks=pytest.mark.slow),
        pytest.param([], "timeout = 100", 3, marks=pytest.mark.slow),
    ],
)
def test_a_model_that_started_threads_at_import_runs(flags, key, ranks, tmp_path):
    launch = run(
        tmp_path, *MPIOPT, "--json", *flags, ranks=ranks, model=THREADED, problem=PROBLEM.format(key)
    )
    result = json.loads(launch.stdout)
    assert (result["nfev"], result["nfail"], result["fun"]) == (8, 0, result["x"]["a"])
    assert "warning" not in launch.stderr


def test_a_fresh_process_has_what_an_unguarded_script_set_up(tmp_path):
    script = """
import os, random, mpiopt, model
from concurrent.futures import ThreadPoolExecutor
print("started")
model.SHIFT, model.TABLE["scale"], model.Settings.offset, model.loss.gain = 100, 2, 1000, 3
own = ThreadPoolExecutor(1)
own.submit(int).result()

def loss(p):
    trial = mpiopt.current_trial()
    trial.record(noise=random.random())
    if trial.number == 2:
        open("model.py", "w").write("raise SystemExit")
        os._exit(1)
    return own.submit(model.loss, p).result()

history = mpiopt.minimize(lambda p: loss(p), {"a": (0, 4)}, max_evals=5, isolate=True).history
good = [not cause for cause in history.cause]
assert history.fun[good].tolist() == (6 * history.x[good, 0] + 100 + 1000).tolist() and sum(good) == 4
assert len(set(history.recorded["noise"][good])) == 4
"""
    launch = run(tmp_path, *PYTHON, "fit.py", model=THREADED, fit=script)
    assert launch.stdout == "started\n" and "Warning" not in launch.stderr


def test_a_fresh_process_has_what_a_script_set_in_slots_lists_and_functions(tmp_path):
    model = """
class Slotted:
    __slots__ = ("lock", "gain")
    def __init__(self): self.lock, self.gain = threading.Lock(), 0

class Coarse:
    def cells(self): return 0

class Fine:
    def cells(self): return 1000

slotted, solvers, Mesh = Slotted(), [Solver()], Coarse
def total(x): return slotted.gain + solvers[0].gain + total.gain + Mesh().cells()
total.gain = 0
"""
    script = """
import mpiopt, model
model.slotted.gain, model.solvers[0].gain, model.total.gain, model.Mesh = 1, 10, 100, model.Fine
print(mpiopt.minimize(model.total, [(0, 1)], max_evals=1, isolate=True).fun)
"""
    launch = run(tmp_path, *PYTHON, "fit.py", model=THREADED + model, fit=script)
    assert launch.stdout == "1111.0\n" and "Warning" not in launch.stderr


@pytest.mark.parametrize(
    ("set_up", "reason"),
    [
        ("lock = threading.Lock(); loss = lambda x: lock.locked() + x[0]", "cannot pickle"),
        pytest.param(
            "model.HANDLE = threading.Lock(); loss = lambda x: model.HANDLE.locked() + x[0]",
            "model.HANDLE was set after the import",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_what_cannot_reach_a_fresh_process_is_forked_with_one_warning(set_up, reason, tmp_path):
    script = f"import threading, mpiopt, model\n{set_up}\n"
    script += "assert mpiopt.minimize(loss, [(0, 1)], max_evals=6, workers=2).nfail == 0"
    launch = run(tmp_path, *PYTHON, "fit.py", model=THREADED, fit=script)
    assert launch.stderr.count("cannot be sent to a fresh process") == 1 and reason in launch.stderr


@pytest.mark.slow
def test_slow_imports_do_not_count_against_the_time_limit(tmp_path):
    model = THREADED + "if os.path.exists('once'): time.sleep(6)\nopen('once', 'w')"
    launch = run(tmp_path, *MPIOPT, "--json", model=model, problem=PROBLEM.format("timeout = 5"))
    assert json.loads(launch.stdout)["nfail"] == 0


@pytest.mark.slow
def test_the_threads_of_openmp_are_noticed(tmp_path):
    model = """
import ctypes
gomp = ctypes.CDLL("libgomp.so.1")
gomp.GOMP_parallel(gomp.omp_get_thread_num, None, 2, 0)

def loss(p):
    gomp.GOMP_parallel(gomp.omp_get_thread_num, None, 2, 0)
    return p["a"]
"""
    launch = run(tmp_path, *MPIOPT, "--json", "--workers", "2", model=model, problem=PROBLEM.format(""))
    assert json.loads(launch.stdout)["nfail"] == 0 and "warning" not in launch.stderr


COUNTS_THREADS = """
import os, sys, numpy, threadpoolctl, mpiopt
numpy.ones((300, 300)) @ numpy.ones((300, 300))

def threads(x):
    assert "fit.py" in open("/proc/self/cmdline").read()  # the threads of BLAS are no reason not to fork
    return max(it["num_threads"] for it in threadpoolctl.threadpool_info())

def most(**settings):
    return int(mpiopt.minimize(threads, [(0, 1)], max_evals=3, **settings).history.fun.max())

print(most(workers=2), most(isolate=True), most(), end=" ")
with threadpoolctl.threadpool_limits(len(os.sched_getaffinity(0)) + 1):
    print(most(workers=2), end=" ")
os.environ["OPENBLAS_NUM_THREADS"] = str(most())
print(most(workers=2))
"""


def test_local_workers_share_the_cores_unless_the_user_has_chosen(tmp_path):
    unset = ("env", "-u", "OMP_NUM_THREADS", "-u", "OPENBLAS_NUM_THREADS")
    launch, cores = run(tmp_path, *unset, *PYTHON, "fit.py", fit=COUNTS_THREADS), len(os.sched_getaffinity(0))
    expected = [max(1, cores // 2), cores, cores, cores + 1, cores]
    assert list(map(int, launch.stdout.split())) == [min(it, 64) for it in expected]


ENDS_CHILDREN = """
import multiprocessing, os, signal, time
context = multiprocessing.get_context("fork")

def loss(p):
    with context.Pool(2) as pool:
        pool.apply_async(time.sleep, (600,))
        value = pool.apply(abs, (p["a"],))
    child = context.Process(target=time.sleep, args=(600,))
    child.start()
    child.terminate()
    child.join()
    assert child.exitcode == -signal.SIGTERM
    return value
"""


@pytest.mark.parametrize(
    ("flags", "ranks"), [([], 0), (["--workers", "2"], 0), pytest.param([], 3, marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_a_function_can_end_its_own_children(flags, ranks, tmp_path):
    launch = run(
        tmp_path, *MPIOPT, "--json", *flags, ranks=ranks, model=ENDS_CHILDREN, problem=PROBLEM.format("")
    )
    result = json.loads(launch.stdout)
    assert (result["nfev"], result["nfail"]) == (8, 0)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGUSR1])
def test_a_child_obeys_its_own_signal_and_outlives_one_to_the_whole_run(number, tmp_path):
    script = f"""
import multiprocessing, os, time, mpiopt
context = multiprocessing.get_context("fork")

def child(whole):
    for pid in [os.getpid(), os.getppid()][whole::-1]:
        os.kill(pid, {number})
    time.sleep(0.01)

def loss(x):
    process = context.Process(target=child, args=(mpiopt.current_trial().number == 2,))
    process.start()
    process.join()
    return abs(process.exitcode)

result = mpiopt.minimize(loss, [(0, 1)], max_evals=5)
print(result.status.name, *(result.history.fun > 0))
"""
    assert run(tmp_path, *PYTHON, "fit.py", fit=script).stdout.split() == ["INTERRUPTED", "True", "False"]


@pytest.mark.slow
def test_a_worker_does_not_use_its_parents_fork_server(tmp_path):
    script = """
import multiprocessing, mpiopt

def loss(x):
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(abs, (float(x[0]),))

if __name__ == "__main__":
    loss([1])
    assert mpiopt.minimize(loss, [(0, 1)], max_evals=2, workers=2).nfail == 0
    assert loss([-1]) == 1
"""
    run(tmp_path, *PYTHON, "fit.py", fit=script)
