"""Measure what an outage and a broken worker cost, on local processes and under mpiexec.

python scripts/outages.py [SECONDS]
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

BUDGET = 150
PROBLEM = f"""
[variables]
a = [-5, 5]
b = [-5, 5]
[objective]
python = "model.py:loss"
[search]
max_evals = {BUDGET}
"""
MODEL = """
import os, time
import mpiopt

def loss(p):
    trial = mpiopt.current_trial()
    if trial.number >= 15 and not os.path.exists("began"):
        open("began", "w").close()
    away = os.path.exists("began") and time.time() < os.path.getmtime("began") + {seconds}
    failed = away or trial.slot == {broken}
    with open("calls.log", "a") as log:
        log.write("failed\\n" if failed else "worked\\n")
    if failed:
        raise ConnectionError("the licence server does not answer")
    time.sleep({pause})
    return (p["a"] - 3) ** 2 + (p["b"] + 1) ** 2
"""


def measure(folder, workers, mpi, seconds=0.0, broken=None, pause=0.1, flags=(), run=subprocess.run):
    """Run the problem in a folder. Return its result, and the counts of calls that worked and failed."""
    (folder / "mpiopt.toml").write_text(PROBLEM)
    (folder / "model.py").write_text(MODEL.format(seconds=seconds or -1, broken=broken, pause=pause))
    command = [sys.executable, "-m", "mpiopt", "run", "--json", *flags]
    command = ["mpiexec", "-n", str(workers + 1), *command] if mpi else [*command, f"--workers={workers}"]
    result = json.loads(run(command, cwd=folder, capture_output=True, text=True, timeout=300).stdout)
    calls = (folder / "calls.log").read_text()
    return result, calls.count("worked"), calls.count("failed")


def main(seconds=10.0):
    print("| Fault | Workers | `outage_wait` | Budget lost | Failed calls | Good calls |")
    print("|---|---|---|---|---|---|")
    faults = [(f"An outage of {seconds:g} s", 3, {"seconds": seconds}), ("A broken worker", 4, {"broken": 1})]
    for name, workers, fault in faults:
        for mpi, wait in ((False, 0), (False, 300), (True, 300)):
            with tempfile.TemporaryDirectory() as folder:
                flags = [f"--outage-wait={wait}"]
                result, worked, failed = measure(Path(folder), workers, mpi, flags=flags, **fault)
            lost = BUDGET - result["nfev"] + result["nfail"]
            cells = name, f"{workers} {'ranks' if mpi else 'processes'}", wait, lost, failed, worked
            print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
