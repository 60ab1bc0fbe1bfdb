"""Reading a journal. It is data alone: nothing in it is ever run."""

import json
import math
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from mpiopt.box.space import Space
from mpiopt.job.constraints.limits import Limits
from mpiopt.job.intervals import check_confidence
from mpiopt.journal import FORMAT, VERSION
from mpiopt.journal.dependencies.files import FileTable
from mpiopt.journal.experiments import Experiments, forget, read_experiments, regroup
from mpiopt.journal.fields import bounded, check_misfits, check_types, finite, outcome_in, point_in, texts
from mpiopt.journal.fit import Fit, read_fit
from mpiopt.journal.records import (
    CONVERGED,
    NEW_RUN,
    TO_ANALYSIS,
    TO_SEARCH,
    Asked,
    Finished,
    Journal,
    Record,
    Stop,
    Told,
)
from mpiopt.journal.vectors import decode, decode_curves
from mpiopt.results.descents import Descents
from mpiopt.results.measurements import MAX_RESIDUALS
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.results.result import Ending, Status
from mpiopt.results.uncertainty import covariance_from_json
from mpiopt.results.vectors import LostVector, Vector, converted
from mpiopt.system.errors import InputError

MAX_LINE = 256 * 2**20
SUSPECT = 2
"""A trial that was out when this many runs died is suspected of killing them."""

_START = json.dumps({"format": FORMAT})[:-1].encode()
_decode = json.JSONDecoder().decode


def read_journal(path: str | os.PathLike[str]) -> Journal:
    """Read a journal, which may be growing or end in a torn line. An empty file has no runs."""
    reader = _Reader(Journal(Path(path)))
    try:
        with open(path, "rb") as file:
            if not _begins_like_journal(file.read(len(_START))):
                raise InputError(f"{path} is not an mpiopt journal: see its line 1. It is left as it is.")
            file.seek(0)
            reader.read(iter(lambda: file.readline(MAX_LINE), b""))
    except OSError as error:
        raise InputError(f"cannot read the journal {path}: {error.strerror}.") from None
    return reader.journal


def is_journal(path: str | os.PathLike[str]) -> bool:
    """Tell by its first bytes whether a file is a journal."""
    with open(path, "rb") as file:
        return file.read(len(_START)) == _START


def _begins_like_journal(start: bytes) -> bool:
    # After a power cut, a file system may leave zeros in place of data that it had not written yet.
    return _START.startswith(start.rstrip(b"\0")) or start.startswith(b'{"format"')


class _Reader:
    def __init__(self, journal: Journal) -> None:
        self.journal = journal
        self._out: set[tuple[int, int]] = set()
        self._began = 0.0
        self._handlers = {
            "run": self._run,
            "ask": self._ask,
            "result": self._result,
            "tell": self._tell,
            "converged": self._converged,
            "covariance": self._covariance,
            "descents": self._descents,
            "factor": self._factor,
            "phase": self._phase,
            "finding": self._finding,
            "stop": self._stop,
            "files": self._files,
            "changed": self._changed,
            "lost": self._lost,
            **dict.fromkeys(("probe", "outage", "rested"), self._notice),
        }

    def read(self, lines: Iterable[bytes]) -> None:
        torn = 0
        for number, line in enumerate(lines, start=1):
            if torn:
                raise self._damaged(torn, "it is not valid JSON")
            try:
                entry = _decode(line.decode())
            except (ValueError, RecursionError):
                if not line.isspace():
                    # Only the last line may be unreadable. A first line that has its end was not torn.
                    torn = number
                    if number == 1 and line.endswith(b"\n"):
                        raise self._damaged(1, "it is not valid JSON") from None
                    continue
            else:
                self._take(number, entry)
            self.journal.length += len(line)
        self._end_run()

    def _take(self, number: int, entry: Any) -> None:
        if isinstance(entry, dict) and (number == 1 or "version" in entry):
            version = entry.get("version")
            if entry.get("format") == FORMAT and isinstance(version, int) and version > VERSION:
                raise InputError(
                    f"the journal {self.journal.path} has format version {version}, newer than this mpiopt's "
                    f"version {VERSION}; upgrade mpiopt to use it."
                )
        try:
            self._handlers[entry["event"]](entry)
        except KeyError as error:
            raise self._damaged(number, f"{error} is missing or unknown") from None
        except (TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
            raise self._damaged(number, str(error).rstrip(".")) from None

    def _damaged(self, number: int, why: str) -> InputError:
        return InputError(
            f"the journal {self.journal.path} is damaged at line {number}: {why}. It is left as it is; "
            "mend or delete that line, or start anew with --fresh."
        )

    def _run(self, entry: dict[str, Any]) -> None:
        journal = self.journal
        if entry["format"] != FORMAT or entry["version"] not in range(1, VERSION + 1):
            raise ValueError("its format is unknown")
        self._end_run()
        check_types(entry, time=float | int, host=str, method=str, max_evals=int, workers=int)
        if not (0 <= entry["time"] < 1e11 and bounded(entry["workers"]) >= 0):
            raise ValueError("its time or its workers cannot be right")
        journal.run, journal.current = entry, []
        journal.runs += 1
        earlier, journal.files = journal.files, None
        if "files" in entry:
            check_types(entry, folder=str, values=dict)
            journal.files = FileTable(entry["folder"], dict(earlier.digests) if earlier else {})
            self._files(entry)
        for description in entry["problems"]:
            _check_description(description, entry["values"] if journal.files else None)
            journal.current.append(self._problem(description, entry["version"]))

    def _problem(self, description: dict[str, Any], version: int) -> Record:
        """Return a problem's record, with its earlier results in the form that a new run has given them."""
        journal = self.journal
        space = Space.from_description(description["variables"], description["named"])
        record = journal.records.get(description["name"])
        if record is None or description["begins"] == "empty":
            record = journal.records[description["name"]] = Record(description, space)
        if not record.has_region(space, description.get("equalities")):
            record.findings.forget()
        experiments = read_experiments(description, version, self._vector)
        _regroup(record, experiments, space, description.get("void", ()))
        record.drop_results(set(map(int, description.get("retried", ()))))
        _update_constraints(record, description, space)
        record.description, record.space, record.stop = description, space, None
        for result in record.results:
            if result.outcome.equalities:  # the latest tolerance judges the earlier runs too
                result.outcome.tolerance = finite(description["equality_tolerance"])
        _refit(record, read_fit(description, version, self._vector, space))
        record.files = journal.files
        if check := description.get("checked"):
            record.notices.add("checked", check)
            record.edits, record.checked = [], set(map(int, check["trials"]))
            record.before_check = len(record.results) if check["points"] else 0
        record.events.append(NEW_RUN)
        if description["begins"] == "rebuilt":
            record.rebase()
        return record

    def _end_run(self) -> None:
        journal = self.journal
        journal.capacity += journal.run.get("workers", 0) * (journal.elapsed - self._began)
        self._began = journal.elapsed
        for problem, trial in self._out:
            journal.current[problem].deaths[trial] += 1
            journal.current[problem].died_alone = trial if len(self._out) == 1 else None
        self._out.clear()

    def _record(self, entry: dict[str, Any]) -> Record:
        if not 0 <= entry["problem"] < len(self.journal.current):
            raise ValueError(f"there is no problem {entry['problem']}")
        return self.journal.current[entry["problem"]]  # type: ignore[no-any-return]

    def _ask(self, entry: dict[str, Any]) -> None:
        record, trial = self._record(entry), int(bounded(entry["trial"]))
        record.in_flight[trial] = x = point_in(record, entry["x"])
        if record.experiments and trial not in record.experiment_of:
            record.experiment_of[trial] = entry["experiment"]
        record.events.append(Asked(trial, x, "listed" in entry))
        record.last_trial = max(record.last_trial, trial)
        self._out.add((entry["problem"], trial))

    def _result(self, entry: dict[str, Any]) -> None:
        journal, record, trial = self.journal, self._record(entry), int(bounded(entry["trial"]))
        x = record.in_flight.pop(trial, None)
        if x != entry["x"] or x is None:
            x = point_in(record, entry["x"])
        start, seconds = bounded(entry["start"]), bounded(entry["seconds"])
        outcome = self._outcome(record, entry)
        if record.experiments:
            record.experiment_of[trial] = entry["experiment"]
        stage = sys.intern(entry.get("stage", ""))
        finished = Finished(
            trial, x, outcome, int(bounded(entry["worker"])), start, seconds, "held" in entry, stage
        )
        record.results.append(finished)
        record.events.append(finished)
        record.in_outage = record.in_outage and not outcome.has_value
        self._out.discard((entry["problem"], trial))
        journal.busy += seconds
        journal.elapsed = max(journal.elapsed, start + seconds)
        if record.deaths and record.deaths.pop(trial, 0) >= SUSPECT and outcome.cause is Cause.CRASH:
            record.lethal = True
            for other in journal.current:
                other.deaths.clear()

    def _tell(self, entry: dict[str, Any]) -> None:
        self._record(entry).events.append(Told(int(bounded(entry["trial"]))))

    def _files(self, entry: dict[str, Any]) -> None:
        if self.journal.files is None:
            raise ValueError("its run has no files")
        digests = self.journal.files.digests
        for name in (name for name, digest in entry["files"].items() if digest is None):
            digests.pop(name, None)
        digests |= texts({name: digest for name, digest in entry["files"].items() if digest is not None})

    def _notice(self, entry: dict[str, Any]) -> None:
        self._record(entry).notices.add(entry["event"], entry)

    def _changed(self, entry: dict[str, Any]) -> None:
        self._notice(entry)
        record = self._record(entry)
        record.edits.append((len(record.results), [str(name) for name in entry["files"]]))

    def _lost(self, entry: dict[str, Any]) -> None:
        self._notice(entry)
        record, trial = self._record(entry), int(bounded(entry["trial"]))
        if trial not in record.in_flight:
            record.withdraw(trial)
        record.in_outage = True
        self._out.discard((entry["problem"], trial))

    def _converged(self, entry: dict[str, Any]) -> None:
        self._record(entry).events.append(CONVERGED)

    def _covariance(self, entry: dict[str, Any]) -> None:
        record = self._record(entry)
        record.covariance = covariance_from_json(entry, len(record.space.axes))

    def _finding(self, entry: dict[str, Any]) -> Record:
        record = self._record(entry)
        # An analysis that begins before the fit has its errors has no point.
        if entry.get("x") and len(entry["x"]) != len(record.space.axes):
            raise ValueError("its point has the wrong length")
        record.findings.take(entry["event"], entry)
        return record

    def _phase(self, entry: dict[str, Any]) -> None:
        record = self._finding(entry)
        record.events.append(TO_ANALYSIS if record.findings.running else TO_SEARCH)

    def _factor(self, entry: dict[str, Any]) -> None:
        self._record(entry).factor = finite(entry["factor"])

    def _descents(self, entry: dict[str, Any]) -> None:
        self._record(entry).descents = Descents(int(bounded(entry["at_best"])), int(bounded(entry["ended"])))

    def _vector(self, entry: Any) -> Vector | None:
        try:
            return np.asarray(decode(entry, self.journal.path, self.journal.run["vectors"]))
        except LostVector:
            return None

    def _outcome(self, record: Record, entry: dict[str, Any]) -> Outcome:
        outcome, path, run = outcome_in(record, entry), self.journal.path, self.journal.run
        key = "outputs" if run["version"] > 2 else "residuals"
        fit = record.experiments[entry["experiment"]].fit if "experiment" in entry else record.fit
        if key not in entry or outcome.cause or fit is None:
            return outcome
        vector = decode(entry[key], path, run["vectors"])
        if likelihood := fit.likelihood and fit.likelihood.only(outcome.columns):
            if likelihood.measurements and len(likelihood.measurements) != len(vector):
                raise ValueError(
                    f"it has {len(vector)} {key} for {len(likelihood.measurements)} measurements"
                )
            if key == "residuals":
                with np.errstate(all="ignore"):
                    vector = converted(vector, likelihood.outputs, len(vector))
            if isinstance(vector, np.ndarray) and entry["value"] is not None:
                check_misfits(likelihood, vector)
        if likelihood or key == "outputs":
            outcome.outputs = vector
            outcome.curves = decode_curves(entry.get("curves", ()), path, run["vectors"])
        return outcome

    def _stop(self, entry: dict[str, Any]) -> None:
        journal = self.journal
        journal.elapsed = max(journal.elapsed, bounded(entry["elapsed"]))
        if not entry["unanswered"]:
            self._out.clear()
        for record, state in zip(journal.current, entry["problems"], strict=True):
            record.stop = Stop(
                Ending(Status[state["status"].upper()], str(state["message"])),
                [(point_in(record, best["x"]), self._outcome(record, best)) for best in state["best"]],
                [(point_in(record, minimum["x"]), finite(minimum["value"])) for minimum in state["minima"]],
                None if state["lower_bound"] is None else finite(state["lower_bound"]),
            )


def _check_description(description: dict[str, Any], shared: dict[str, str] | None) -> None:
    """Check a problem's entry, and fill in its defaults and the digests that all the problems share."""
    check_types(description, name=str, maximize=bool, pareto=bool, target=float | int | None)
    if description.get("equalities") is not None:
        check_types(description, equalities=dict, equality_tolerance=float | int)
        check_types(description["equalities"], functions=int, returned=int, linear=list)
    if description.get("fit") and (description["pareto"] or description["maximize"]):
        raise ValueError("a fit has one objective, which is minimised")
    description["intervals"] = list(map(str, description.get("intervals", ())))
    description |= {key: str(description.get(key, "")) for key in ("title", "model")}
    description["confidence"] = check_confidence(description.get("confidence", 0.95))
    check_types(objective := description["objective"], name=str)
    if shared is not None:
        objective["values"] = texts(shared | objective["values"])
        objective["files"] = list(texts(dict.fromkeys(objective["files"], "")))


def _regroup(record: Record, experiments: Experiments, space: Space, void: list[str]) -> None:
    """Bring the earlier runs into the form of a new run's experiments."""
    regroup(record, experiments, space)
    if void:
        forget(record, void)
    for name in record.experiments:
        _refit(record.of_experiment(name), experiments[name].fit)
    record.experiments = dict(experiments)


def _refit(record: Record, fit: Fit | None) -> None:
    """Bring the earlier results into the form of a new run's fit."""
    old = None if record.experiments else record.fit
    if old and fit and (old.digest == fit.digest or (old.likelihood and fit.likelihood)):
        record.carry_over(fit)
    elif old:
        record.drop_outputs(all_of_them=True)
    record.fit = fit


def _update_constraints(record: Record, description: dict[str, Any], space: Space) -> None:
    """Take a run's limits, and the values that it found for the constraints of earlier results."""
    limits = Limits(space, **description.get("constraints", {}))
    check_types(limits.describe(), returned=int, runs=int)
    if not all(0 <= limits.describe()[key] <= MAX_RESIDUALS for key in ("returned", "runs")):
        raise ValueError("its number of constraints cannot be right")
    updated = description.pop("updated", {})
    if updated or limits.meaning != record.limits.meaning:
        record.findings.forget()
    record.limits = limits
    record.set_constraints(
        {int(trial): tuple(math.nan if g is None else finite(g) for g in updated[trial]) for trial in updated}
    )
