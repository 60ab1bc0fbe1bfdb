"""Time limits that strike a hang and nothing else, however busy the machine is."""

import time
from types import SimpleNamespace

from launch import LIMIT

from mpiopt.objectives.child import Child
from mpiopt.objectives.command import process


def spare_all_but(monkeypatch, hanging, timer=Child, method="begin"):
    """Give every point but one a generous limit. `method` of `timer` starts the clock of an evaluation."""
    start = getattr(timer, method)

    def start_with_own_limit(self, trial, *more):
        given = vars(self).setdefault("given_timeout", self._timeout)
        self._timeout = given if trial.x[0] == hanging else LIMIT
        start(self, trial, *more)

    monkeypatch.setattr(timer, method, start_with_own_limit)


def hold_clock_until(monkeypatch, path):
    """Let no command time out before it has made a file."""
    clock = SimpleNamespace(monotonic=lambda: time.monotonic() if path.exists() else 0.0, sleep=time.sleep)
    monkeypatch.setattr(process, "time", clock)
