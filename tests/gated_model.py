"""A problem whose pace a test controls through files, and which logs its calls. See `Gated`."""

import json
import os
import shutil
import signal
import time
from pathlib import Path

HERE = Path(__file__).parent
PROBLEM = """
[variables]
x = [-2, 3]
y = [-2, 3]
[objective]
python = "model.py:loss"
[search]
max_evals = {budget}
"""


def loss(point):
    """Have the minimum 0 at x = y = 1, or at the constant `centre`."""
    x, y, centre = point["x"], point["y"], point.get("centre", 1)
    if (HERE / "lethal").exists() and x < -1:
        os.kill(os.getpid(), signal.SIGSEGV)
    if (HERE / "held").exists() and len(_lines(HERE / "calls")) >= Gated.FREE_CALLS:
        (HERE / f"waiting-{os.getpid()}").touch()
        while (HERE / "held").exists():
            time.sleep(0.02)
    with open(HERE / "calls", "a") as file:
        file.write(json.dumps([x, y, centre]) + "\n")
    return (x - centre) ** 2 + (y - centre) ** 2


def _lines(path):
    return path.read_text().splitlines() if path.exists() else []


class Gated:
    """The test's side: a folder with this file as its model."""

    FREE_CALLS = 10

    def __init__(self, folder, budget, *switches, more=""):
        """Switches: "held" blocks all but the first calls, and "lethal" crashes some."""
        folder.mkdir(exist_ok=True)
        self.folder, self.budget = folder, budget
        self.file, self.journal = folder / "my fit.toml", folder / "my fit.journal.jsonl"
        self.file.write_text(PROBLEM.format(budget=budget) + more)
        shutil.copy(__file__, folder / "model.py")
        for switch in switches:
            (folder / switch).touch()

    def waiting(self):
        """Count the processes that have been blocked."""
        return len(list(self.folder.glob("waiting-*")))

    def hold(self):
        for path in self.folder.glob("waiting-*"):
            path.unlink()
        (self.folder / "held").touch()

    def release(self):
        (self.folder / "held").unlink(missing_ok=True)

    def calls(self):
        """Return a line for each evaluation that ran to its end."""
        return _lines(self.folder / "calls")

    def recorded(self):
        """Return the journal's results."""
        return [entry for entry in map(json.loads, _lines(self.journal)) if entry["event"] == "result"]

    def assert_finished(self):
        """Check that the whole budget was used, and that no evaluation was lost or paid for twice."""
        calls = self.calls()
        assert len(set(calls)) == len(calls) == len(self.recorded()) == self.budget
        assert min(result["value"] for result in self.recorded()) < 1e-2
