"""Workers' utilisation under a real mpiexec. This file is also the program that the ranks run."""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from concurrent.futures import FIRST_COMPLETED, wait

import numpy as np

import mpiopt
from mpiopt.bench.table import table
from mpiopt.problems import GKLS

RANKS = 24
CASES = {"50 to 150 ms": (0.05, 0.15, 4600), "5 to 15 ms": (0.005, 0.015, 11500)}
FUNCTION = GKLS(4, 0.9, 0.2, 1)

spans = []


def evaluate(x, low, high):
    began = time.monotonic()
    time.sleep(random.uniform(low, high))
    value = FUNCTION(x)
    spans.append((began, time.monotonic()))
    return value


def _mpiopt(world, low, high, count, method="auto"):
    options = {} if method == "auto" else {"eps": 0}
    settings = {"method": method, "options": options, "max_evals": count, "journal": f"{method}{count}.jsonl"}
    mpiopt.minimize(evaluate, FUNCTION.bounds, args=(low, high), comm=world, **settings)


def _executor(world, low, high, count):
    """Submit a random point whenever one comes back, as an optimizer that takes no time would."""
    from mpi4py.futures import MPICommExecutor

    with MPICommExecutor(world) as executor:
        running = set()
        for point in np.random.default_rng(0).uniform(-1, 1, (count, 4)) if executor else ():
            if len(running) == RANKS - 1:
                running = wait(running, return_when=FIRST_COMPLETED).not_done
            running.add(executor.submit(evaluate, point, low, high))


def _libensemble(world, low, high, count):
    """Evaluate points made beforehand, so that no worker and no time goes to a generator."""
    from libensemble.alloc_funcs.give_pregenerated_work import give_pregenerated_sim_work
    from libensemble.libE import libE

    def simulate(rows, *_):
        return np.array([(evaluate(rows["x"][0], low, high),)], dtype=[("f", float)])

    points = np.zeros(count, dtype=[("x", float, 4), ("sim_id", int), ("sim_started", bool)])
    points["x"], points["sim_id"] = np.random.default_rng(0).uniform(-1, 1, (count, 4)), range(count)
    libE(
        {"sim_f": simulate, "in": ["x"], "out": [("f", float)]},
        {},
        {"sim_max": count},
        alloc_specs={"alloc_f": give_pregenerated_sim_work},
        libE_specs={"mpi_comm": world, "disable_log_files": True, "disable_resource_manager": True},
        H0=points,
    )


def _on_every_rank():
    from mpi4py import MPI

    world, shares = MPI.COMM_WORLD, {}
    drivers = {
        "mpiopt `auto`, journal on": _mpiopt,
        "mpiopt `gsa`, journal on": lambda *given: _mpiopt(*given, method="gsa"),
        "`MPIPoolExecutor`, random points": _executor,
        "libEnsemble, random points": _libensemble,
    }
    for name, drive in drivers.items():
        for case in CASES.values():
            spans.clear()
            drive(world, *case)
            if gathered := world.gather(spans):
                began, ended = np.concatenate(gathered[1:]).T
                share = (ended - began).sum() / ((RANKS - 1) * (ended.max() - began.min()))
                shares.setdefault(name, []).append(f"{share:.1%}")
            world.Barrier()
    if shares:
        print(json.dumps(shares))


def busy():
    with tempfile.TemporaryDirectory() as folder:
        command = ["mpiexec", "-n", str(RANKS), sys.executable, os.path.abspath(__file__)]
        printed = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True, timeout=1800).stdout
    shares = json.loads(printed.splitlines()[-1])
    return table(["Driver", *CASES], [[name, *row] for name, row in shares.items()])


if __name__ == "__main__":
    _on_every_rank()
