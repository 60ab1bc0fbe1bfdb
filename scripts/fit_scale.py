"""Measure the master's time and memory in a large fit, for docs/evidence/fit-scale.md.

python scripts/fit_scale.py [RESIDUALS ... | --variables]

Each run is a process of its own, so that its peak memory is its own. Times are CPU seconds, which other
work on the machine hardly changes. The largest default needs 1 GB in the temporary folder.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from doc_tables import update_page

import mpiopt
from mpiopt.bench.table import table
from mpiopt.system.errors import InputError

VARIABLES = 20
EVALUATIONS = 600


def fit(rows, journal):
    """Fit ten damped waves, and print the CPU seconds that the model took."""
    t, spent = np.linspace(0, 5, rows), [0.0]

    def model(x):
        began = time.process_time()
        values = sum(np.exp(-rate * t) * np.sin(speed * t) for rate, speed in np.reshape(x, (-1, 2)))
        spent[0] += time.process_time() - began
        return values

    random = np.random.default_rng(1)
    bounds = [side for wave in range(VARIABLES // 2) for side in ((0.1, 2), (1 + 3 * wave, 4 + 3 * wave))]
    observed = model(random.uniform(*np.transpose(bounds))) + random.normal(0, 0.01, rows)
    try:
        result = mpiopt.minimize(
            model, bounds, observed=observed, sigma=0.01, max_evals=EVALUATIONS, journal=journal
        )
    except InputError as error:
        print(json.dumps({"refused": str(error)}))
        return
    print(json.dumps({"model": spent[0], "nfev": result.nfev, "fun": result.fun}))


def many_variables(n):
    """Return the row for a local fit of a smoothed field, which has 1.2 measurements for each variable."""
    places, random, spent = np.linspace(0, n - 1, 6 * n // 5), np.random.default_rng(1), [0.0]

    def model(x):
        began = time.process_time()
        values = np.interp(places, np.arange(n), np.convolve(np.exp(x), [0.2, 0.6, 0.2], "same")) ** 2
        spent[0] += time.process_time() - began
        return values

    observed = model(random.uniform(-0.5, 0.5, n)) + random.normal(0, 0.01, len(places))
    settings = {"observed": observed, "sigma": 0.01, "x0": np.zeros(n), "confirmations": 1}
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        result = mpiopt.minimize(model, [(-2, 2)] * n, journal=Path(folder) / "fit.jsonl", **settings)
        trial = 1000 * (time.process_time() - began - spent[0]) / result.nfev
    assert np.isfinite(result.stderr).all()
    return [f"{n:,}", f"{result.nfev:,}", f"{trial:.1f}", f"{result.reduced_chi_square:.2f}"]


def measure(*arguments):
    """Run Python, and return its CPU seconds, its peak memory in MB and its output."""
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output


def row(rows):
    with tempfile.TemporaryDirectory() as folder:
        journal = Path(folder) / "fit.jsonl"
        seconds, memory, output = measure(__file__, "--fit", rows, journal)
        run = json.loads(output)
        if "refused" in run:
            return [f"{rows:,}", f"refused in {seconds:.1f} s", *[""] * 5]
        assert run["nfev"] == EVALUATIONS
        resuming, most, output = measure(__file__, "--fit", rows, journal)
        assert json.loads(output)["fun"] == run["fun"]
        status, _, _ = measure("-m", "mpiopt", "status", journal)
        disk = sum(path.stat().st_size for path in Path(folder).iterdir()) / 2**20
    trial = 1000 * (seconds - run["model"]) / EVALUATIONS
    figures = f"{trial:.1f}", f"{max(memory, most):.0f}", f"{disk:.0f}", f"{resuming:.1f}", f"{status:.1f}"
    return [f"{rows:,}", *figures, f"{run['fun'] / rows:.3f}"]


if __name__ == "__main__":
    if sys.argv[1:2] == ["--fit"]:
        fit(int(sys.argv[2]), sys.argv[3])
    elif sys.argv[1:] == ["--variables"]:
        head = ["Variables", "Evaluations", "Master, ms a trial", "Reduced chi-square"]
        print(text := table(head, [many_variables(n) for n in (100, 300, 1000)]))
        update_page("evidence/fit-scale.md", {"variables": text})
    else:
        head = ["Residuals", "Master, ms a trial", "Peak memory, MB", "Disk, MB", "Resume, s", "`status`, s"]
        sizes = [int(size) for size in sys.argv[1:]] or [2_000, 20_000, 200_000, 1_000_001]
        print(text := table([*head, "Misfit a residual"], [row(size) for size in sizes]))
        if not sys.argv[1:]:
            update_page("evidence/fit-scale.md", {"scale": text})
