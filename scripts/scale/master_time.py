"""The master's own processor time and memory."""

import multiprocessing
import resource
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from comparison.solvers import TITLES, bare_iopt, bare_nlopt

import mpiopt
from mpiopt.bench.table import table
from mpiopt.problems import GKLS

TRIALS = 20_000
REPEATS = 7
# The bare solvers: the wrapper that maps the unit cube to a box would count against them.
PEERS = {"iopt": bare_iopt, "ags": bare_nlopt}


def _apart(function, *arguments):
    """Call a function in a new process, so that no measurement inherits another's heap."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        return executor.submit(function, *arguments).result()


def _options(method):
    return {} if method == "auto" else {"eps": 0}


def _hard(number=1):
    return GKLS(5, 0.66, 0.2, number)


def _own_time(search, function):
    """Return a search's microseconds for each trial, less the function's. It returns its number of trials."""
    began = time.process_time()
    trials = search(function)
    total = time.process_time() - began
    points = list(np.random.default_rng(0).uniform(-1, 1, (TRIALS, 5)))
    began = time.process_time()
    for point in points:
        function(point)
    return 1e6 * (total / trials - (time.process_time() - began) / len(points))


def _ours(method, trials, problems=1):
    functions = [_hard(number) for number in range(1, problems + 1)]
    settings = {"method": method, "options": _options(method)}

    def search(function):
        if problems == 1:
            return mpiopt.minimize(function, function.bounds, max_evals=trials, **settings).nfev
        series = [mpiopt.Problem(it, it.bounds) for it in functions]
        return sum(result.nfev for result in mpiopt.minimize_series(series, max_evals=trials, **settings))

    # Imports are no trial's cost.
    mpiopt.minimize(functions[0], functions[0].bounds, max_evals=100, **settings)
    return _own_time(search, functions[0])


def _peer(name):
    problem, calls = _hard(), 0

    def counted(x):
        nonlocal calls
        calls += 1
        return problem(x)

    def search(function, trials=TRIALS):
        nonlocal calls
        calls = 0
        PEERS[name](function, [(0, 1)] * 5, trials, 1)
        return calls

    def on_unit_cube(u):
        return counted(2 * u - 1)

    search(on_unit_cube, 100)
    return _own_time(search, on_unit_cube)


def overhead():
    runs = {f"mpiopt `{method}`": (_ours, method, TRIALS) for method in ("gsa", "gsa-a", "auto")}
    runs |= {TITLES[name]: (_peer, name) for name in ("iopt", "ags")}
    # The repeats are interleaved, so that a slow spell of the machine falls on all alike.
    times = np.median([[_apart(*run) for run in runs.values()] for _ in range(REPEATS)], axis=0)
    iopt = times[list(runs).index("iOpt")]
    rows = [[name, f"{it:.1f}", f"{it / iopt:.3f}"] for name, it in zip(runs, times, strict=True)]
    return table(["Solver", "µs for each trial", "Times iOpt's"], rows)


def growth():
    rows = []
    for method in ("gsa", "gsa-a", "auto"):
        cases = [
            ("20,000 trials", "200,000", (TRIALS,), (10 * TRIALS,)),
            ("100 problems", "1,000", (TRIALS, 100), (10 * TRIALS, 1000)),
        ]
        for first, second, small, large in cases:
            before = statistics.median(_apart(_ours, method, *small) for _ in range(REPEATS))
            after = _apart(_ours, method, *large)
            rows.append(
                [f"`{method}`", first, second, f"{before:.1f} to {after:.1f}", f"{after / before:.2f}"]
            )
    return table(["Method", "From", "To", "µs for each trial", "Growth"], rows)


def _million():
    microseconds = _ours("gsa", 10**6)
    return microseconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def memory():
    microseconds, megabytes = _apart(_million)
    head = ["`gsa` trials", "Peak memory of the process, MB", "µs for each trial"]
    return table(head, [["1,000,000", f"{megabytes:.0f}", f"{microseconds:.1f}"]])


def _seconds(journal):
    function = _hard()
    mpiopt.minimize(function, function.bounds, method="gsa", max_evals=100)
    began = time.perf_counter()
    mpiopt.minimize(
        function, function.bounds, method="gsa", options={"eps": 0}, max_evals=10**5, journal=journal
    )
    return time.perf_counter() - began


def resume():
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{repeat}.jsonl" for repeat in range(REPEATS)]
        times = np.median([[_apart(_seconds, it) for it in (None, path, path)] for path in paths], axis=0)
    names = ["Making them with no journal", "Making them with the journal", "Resuming them"]
    rows = [[name, f"{seconds:.2f}"] for name, seconds in zip(names, times, strict=True)]
    return table(["100,000 `gsa` evaluations", "Seconds"], rows)
