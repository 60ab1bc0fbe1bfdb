"""The lines of a journal, as the master writes them."""

import contextlib
import json
import math
import socket
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mpiopt.job.problem import Task
from mpiopt.job.settings import Job
from mpiopt.journal import FORMAT, VERSION
from mpiopt.journal.file import JournalFile
from mpiopt.journal.fit import describe_fit, write_measurements
from mpiopt.results.outcome import Outcome
from mpiopt.results.result import Summary
from mpiopt.results.trial import Trial
from mpiopt.results.uncertainty import Covariance, covariance_to_json
from mpiopt.system.errors import RunError
from mpiopt.version import VERSION as RELEASE

MAX_MINIMA = 100

_encode = json.JSONEncoder(allow_nan=False, check_circular=False).encode


def describe(task: Task, objective: dict[str, Any]) -> dict[str, Any]:
    """Return what a journal says of a problem, given the digests of its objective."""
    return {
        "name": task.name,
        "named": task.space.named,
        "variables": task.space.describe(),
        "maximize": task.maximize,
        "pareto": task.objective.pareto,
        "noisy": task.noisy,
        "fit": describe_fit(task.objective.comparison),
        "equalities": task.objective.equalities.describe(task.space),
        "equality_tolerance": task.objective.equalities.tolerance,
        "target": _plain(task.target),
        "objective": objective,
    }


class JournalWriter:
    """Writes one run. Its first line waits for a second, so that a run with nothing to do leaves no trace."""

    def __init__(
        self, file: JournalFile, job: Job, problems: list[dict[str, Any]], workers: int, files: dict[str, Any]
    ) -> None:
        self._file = file
        self._spaces = [task.space for task in job.tasks]
        self._written = False
        # The problems of a series share most digests, which are written once.
        shared = dict(sorted(set.intersection(*(set(it["objective"]["values"].items()) for it in problems))))
        for objective in (it["objective"] for it in problems):
            objective["values"] = {key: it for key, it in objective["values"].items() if key not in shared}
        header = {
            "format": FORMAT,
            "version": VERSION,
            "event": "run",
            "release": RELEASE,
            "time": round(time.time(), 3),
            "host": socket.gethostname(),
            "method": job.settings.method,
            "options": _plain(job.settings.options or {}),
            "max_evals": job.budget,
            "workers": workers,
            "values": shared,
            **files,
            "problems": [
                it | {"measurements": write_measurements(task.measurements, file.store)}
                if task.measurements
                else it
                for it, task in zip(problems, job.tasks, strict=True)
            ],
        }
        if any(task.objective.comparison for task in job.tasks):
            header["vectors"] = file.vectors.path.name
        file.defer(f"{_encode(header)}\n".encode())

    def asked(self, trial: Trial) -> None:
        """Record a trial before it goes out."""
        x = _encode(self._spaces[trial.problem].labelled(trial.x))
        self._write(f'{{"event": "ask", "problem": {trial.problem}, "trial": {trial.number}, "x": {x}}}')

    def finished(self, trial: Trial, held: bool = False) -> None:
        """Record a result before the search uses it; if it is held back, `told` follows."""
        line = {"event": "result", "problem": trial.problem, "trial": trial.number}
        line |= {"x": self._spaces[trial.problem].labelled(trial.x), **self._fields(trial.outcome)}
        line |= {"worker": trial.worker, "start": round(trial.start, 6), "seconds": round(trial.seconds, 6)}
        if trial.stage:
            line["stage"] = trial.stage
        self._write(_encode(line | {"held": True} if held else line))

    def told(self, trial: Trial) -> None:
        """Record that the search now gets a result that was held back."""
        self._write(_encode({"event": "tell", "problem": trial.problem, "trial": trial.number}))

    def note(self, event: str, entry: dict[str, Any]) -> None:
        """Record something besides a trial. A line that fails waits, and the next trial's line raises."""
        with contextlib.suppress(RunError):
            self._write(_encode({"event": event} | entry))

    def begin(self) -> None:
        """Write the run's first line now, because it has news even if no other follows."""
        self._written = True
        self._file.append(b"")

    def converged(self, problem: int) -> None:
        """Record the moment at which a method's stop rule held, for later results could undo it."""
        self._write(_encode({"event": "converged", "problem": problem}))

    def measured(self, problem: int, covariance: Covariance) -> None:
        """Record a fit's covariance as soon as it is known, so that a running search has errors to show."""
        self._write(_encode({"event": "covariance", "problem": problem, **covariance_to_json(covariance)}))

    def stopped(self, summaries: Sequence[Summary], elapsed: float, unanswered: bool, always: bool) -> None:
        """Record how the run ended, unless it has written nothing else and `always` is false."""
        if not (self._written or always):
            return
        for problem, summary in enumerate(summaries):
            if summary.covariance:
                self.measured(problem, summary.covariance)
        problems = [
            {
                "status": summary.ending.status.name.lower(),
                "message": summary.ending.message,
                "best": [{"x": space.labelled(x), **self._fields(outcome)} for x, outcome in summary.best],
                "minima": [{"x": space.labelled(x), "value": z} for x, z in summary.minima[:MAX_MINIMA]],
                "lower_bound": _plain(summary.lower_bound),
            }
            for summary, space in zip(summaries, self._spaces, strict=True)
        ]
        line = {"event": "stop", "elapsed": round(elapsed, 6), "unanswered": unanswered, "problems": problems}
        self._write(_encode(line))

    def unsaved_results(self) -> list[str]:
        """Return the lines of the results that could not be written."""
        return [it for it in self._file.unsaved.decode().splitlines() if it.startswith('{"event": "result"')]

    def _fields(self, outcome: Outcome) -> dict[str, Any]:
        if outcome.residuals is None:
            return _fields(outcome)
        return _fields(outcome) | {"residuals": self._file.store(outcome.residuals)}

    def _write(self, line: str) -> None:
        self._written = True
        self._file.append(f"{line}\n".encode())


def _fields(outcome: Outcome) -> dict[str, Any]:
    fields: dict[str, Any] = {"value": None if math.isnan(outcome.value) else outcome.value}
    if outcome.cause:
        fields |= {"failure": outcome.cause, "message": outcome.message}
    for name in ("objectives", "constraints", "equalities", "gradient", "columns"):
        if values := getattr(outcome, name):
            fields[name] = values
    if outcome.recorded:
        fields["recorded"] = outcome.recorded
    return fields


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)
