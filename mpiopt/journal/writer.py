"""The lines of a journal, as the master writes them."""

import contextlib
import json
import math
import socket
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mpiopt.job.judge import Judge
from mpiopt.job.problem import Task
from mpiopt.job.settings import Job
from mpiopt.journal import FORMAT, VERSION
from mpiopt.journal.experiments import write_experiments
from mpiopt.journal.file import JournalFile
from mpiopt.journal.fit import fit_of, write_fit
from mpiopt.journal.vectors import decode, decode_curves
from mpiopt.results.outcome import Outcome
from mpiopt.results.result import Summary
from mpiopt.results.trial import Trial
from mpiopt.results.uncertainty import covariance_to_json
from mpiopt.system.errors import RunError
from mpiopt.version import VERSION as RELEASE

MAX_MINIMA = 100

_encode = json.JSONEncoder(allow_nan=False, check_circular=False).encode


def describe(task: Task, objective: dict[str, Any]) -> dict[str, Any]:
    """Return what a journal says of a problem, given the digests of its objective."""
    return {
        "name": task.name,
        "named": task.space.named,
        "variables": task.space.describe(annotated=True),
        "maximize": task.maximize,
        "pareto": task.objective.pareto,
        "noisy": task.noisy,
        "fit": task.likelihood is not None,  # the writer puts the fit itself here
        "constraints": task.limits.describe(),
        "equalities": task.objective.equalities.describe(task.space),
        "equality_tolerance": task.objective.equalities.tolerance,
        "target": _plain(task.target),
        "intervals": task.intervals,
        "confidence": task.confidence,
        "title": task.title,
        "model": task.model,
        "objective": objective,
    }


class JournalWriter:
    """Writes one run. Its first line waits for a second, so that a run with nothing to do leaves no trace."""

    def __init__(
        self, file: JournalFile, job: Job, problems: list[dict[str, Any]], workers: int, files: dict[str, Any]
    ) -> None:
        self._file = file
        self._spaces = [task.space for task in job.tasks]
        self._listed = job.tasks[0].points is not None
        self._written = False
        # The problems of a series share most digests, which are written once.
        digests = [set(problem["objective"]["values"].items()) for problem in problems]
        shared = set.intersection(*digests)
        for problem, own in zip(problems, digests, strict=True):
            problem["objective"]["values"] = dict(sorted(own - shared))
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
            "values": dict(sorted(shared)),
            **files,
            "problems": [
                problem | write_fit(fit_of(task), file.store) | write_experiments(task, file.store)
                for problem, task in zip(problems, job.tasks, strict=True)
            ],
        }
        if any(task.objective.comparison for task in job.tasks):
            header["vectors"] = file.vectors.path.name
        file.defer(f"{_encode(header)}\n".encode())

    def asked(self, trial: Trial) -> None:
        """Record a trial before it goes out."""
        x = _encode(self._spaces[trial.problem].labelled(trial.x))
        x += f', "experiment": {_encode(trial.part.name)}' if trial.part else ""
        x += ', "listed": true' if self._listed else ""
        self._write(f'{{"event": "ask", "problem": {trial.problem}, "trial": {trial.number}, "x": {x}}}')

    def finished(self, trial: Trial, judge: Judge, held: bool = False) -> None:
        """Record a raw result before the search uses it; if it is held back, `told` follows.

        A fit's line also has its value, as judged now. Its outputs are read from the disk from then on.
        """
        outcome = trial.outcome
        line: dict[str, Any] = {"event": "result", "problem": trial.problem, "trial": trial.number}
        line |= {"x": self._spaces[trial.problem].labelled(trial.x), **self._fields(outcome)}
        if outcome.outputs is not None:
            line["value"] = _plain(judge.with_rows(trial.x, outcome).value)
        line |= {"worker": trial.worker, "start": round(trial.start, 6), "seconds": round(trial.seconds, 6)}
        if trial.part:
            line["experiment"] = trial.part.name
        if trial.stage:
            line["stage"] = trial.stage
        if curves := outcome.curves:
            line["curves"] = [
                [*series, self._file.store(np.asarray(rows))] for series, rows in curves.items()
            ]
        self._write(_encode(line | {"held": True} if held else line))
        if "outputs" in line:
            journal = self._file.vectors.path.with_suffix("")
            outcome.outputs = decode(line["outputs"], journal, "")
            outcome.curves = decode_curves(line.get("curves", ()), journal, "")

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

    def stopped(self, summaries: Sequence[Summary], elapsed: float, unanswered: bool, always: bool) -> None:
        """Record how the run ended, unless it has written nothing else and `always` is false."""
        if not (self._written or always):
            return
        for problem, summary in enumerate(summaries):
            if summary.covariance:
                self.note("covariance", {"problem": problem, **covariance_to_json(summary.covariance)})
            if summary.descents:
                self.note("descents", {"problem": problem, **summary.descents._asdict()})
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
        lines = self._file.unsaved.decode().splitlines()
        return [line for line in lines if line.startswith('{"event": "result"')]

    def _fields(self, outcome: Outcome) -> dict[str, Any]:
        fields: dict[str, Any] = {"value": None if math.isnan(outcome.value) else outcome.value}
        if outcome.cause:
            fields |= {"failure": outcome.cause, "message": outcome.message}
        for name in ("objectives", "constraints", "equalities", "gradient", "columns", "notes", "recorded"):
            if values := getattr(outcome, name):
                fields[name] = values
        fields |= {name: True for name in ("partial", "by_turn") if getattr(outcome, name)}
        if outcome.outputs is not None:
            fields["outputs"] = self._file.store(np.asarray(outcome.outputs))
        return fields

    def _write(self, line: str) -> None:
        self._written = True
        self._file.append(f"{line}\n".encode())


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
