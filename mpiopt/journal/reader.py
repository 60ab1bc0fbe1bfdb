"""Reading a journal. It is data alone: nothing in it is ever run."""

import json
import math
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mpiopt.box.space import Space
from mpiopt.journal import FORMAT, VERSION
from mpiopt.journal.dependencies.files import FileTable
from mpiopt.journal.fit import read_measurements
from mpiopt.journal.records import CONVERGED, NEW_RUN, Asked, Finished, Journal, Record, Stop, Told
from mpiopt.journal.vectors import Stored, decode, fetch
from mpiopt.results.measurements import Vector
from mpiopt.results.outcome import Cause, Outcome, Recorded
from mpiopt.results.result import Ending, Status
from mpiopt.results.uncertainty import covariance_from_json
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
        _check_types(entry, time=float | int, host=str, method=str, max_evals=int, workers=int)
        journal.run, journal.current = entry, []
        journal.runs += 1
        earlier, journal.files = journal.files, None
        if "files" in entry:
            _check_types(entry, folder=str, values=dict)
            journal.files = FileTable(entry["folder"], dict(earlier.digests) if earlier else {})
            self._files(entry)
        for description in entry["problems"]:
            _check_types(description, name=str, maximize=bool, pareto=bool, target=float | int | None)
            if description.setdefault("fit", None) is not None:
                _check_types(description["fit"], digest=str, sigma=bool)
            _check_types(objective := description["objective"], name=str)
            if journal.files:
                objective["values"] = _texts(entry["values"] | objective["values"])
                objective["files"] = list(_texts(dict.fromkeys(objective["files"], "")))
            space = Space.from_description(description["variables"], description["named"])
            record = journal.records.get(description["name"])
            if record is None or description["begins"] == "empty":
                record = journal.records[description["name"]] = Record(description, space)
            record.description, record.space, record.stop = description, space, None
            for result in record.results:
                if result.outcome.equalities:  # the latest tolerance judges the earlier runs too
                    result.outcome.tolerance = _finite(description["equality_tolerance"])
            measurements = description.pop("measurements", None)
            record.measurements = measurements and read_measurements(measurements, self._vector)
            record.files = journal.files
            if check := description.get("checked"):
                record.notices.add("checked", check)
                record.edits, record.checked = [], set(map(int, check["trials"]))
                record.before_check = len(record.results) if check["points"] else 0
            record.events.append(NEW_RUN)
            if description["begins"] == "rebuilt":
                record.rebase()
            journal.current.append(record)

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
        record, trial = self._record(entry), int(entry["trial"])
        record.in_flight[trial] = x = _point(record, entry["x"])
        record.events.append(Asked(trial, x))
        record.last_trial = max(record.last_trial, trial)
        self._out.add((entry["problem"], trial))

    def _result(self, entry: dict[str, Any]) -> None:
        journal, record, trial = self.journal, self._record(entry), int(entry["trial"])
        x = record.in_flight.pop(trial, None)
        if x != entry["x"] or x is None:
            x = _point(record, entry["x"])
        start, seconds, outcome = float(entry["start"]), float(entry["seconds"]), _outcome(record, entry)
        stage = sys.intern(entry.get("stage", ""))
        finished = Finished(trial, x, outcome, int(entry["worker"]), start, seconds, "held" in entry, stage)
        if "residuals" in entry:
            if isinstance(residuals := decode(entry["residuals"], journal.run["vectors"]), Stored):
                record.stored[len(record.results)] = residuals
            else:
                outcome.residuals = residuals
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
        self._record(entry).events.append(Told(int(entry["trial"])))

    def _files(self, entry: dict[str, Any]) -> None:
        if self.journal.files is None:
            raise ValueError("its run has no files")
        digests = self.journal.files.digests
        for name in (name for name, digest in entry["files"].items() if digest is None):
            digests.pop(name, None)
        digests |= _texts({name: digest for name, digest in entry["files"].items() if digest is not None})

    def _notice(self, entry: dict[str, Any]) -> None:
        self._record(entry).notices.add(entry["event"], entry)

    def _changed(self, entry: dict[str, Any]) -> None:
        self._notice(entry)
        record = self._record(entry)
        record.edits.append((len(record.results), [str(name) for name in entry["files"]]))

    def _lost(self, entry: dict[str, Any]) -> None:
        self._notice(entry)
        record, trial = self._record(entry), int(entry["trial"])
        if trial not in record.in_flight:
            record.withdraw(trial)
        record.in_outage = True
        self._out.discard((entry["problem"], trial))

    def _converged(self, entry: dict[str, Any]) -> None:
        self._record(entry).events.append(CONVERGED)

    def _covariance(self, entry: dict[str, Any]) -> None:
        record = self._record(entry)
        record.covariance = covariance_from_json(entry, len(record.space.axes))

    def _vector(self, entry: Any) -> Vector | None:
        return fetch(self.journal.path, decode(entry, self.journal.run["vectors"]))

    def _whole_outcome(self, record: Record, entry: dict[str, Any]) -> Outcome:
        outcome = _outcome(record, entry)
        outcome.residuals = self._vector(entry["residuals"]) if "residuals" in entry else None
        return outcome

    def _stop(self, entry: dict[str, Any]) -> None:
        journal = self.journal
        journal.elapsed = max(journal.elapsed, float(entry["elapsed"]))
        if not entry["unanswered"]:
            self._out.clear()
        for record, state in zip(journal.current, entry["problems"], strict=True):
            record.stop = Stop(
                Ending(Status[state["status"].upper()], str(state["message"])),
                [(_point(record, best["x"]), self._whole_outcome(record, best)) for best in state["best"]],
                [(_point(record, minimum["x"]), float(minimum["value"])) for minimum in state["minima"]],
                None if state["lower_bound"] is None else float(state["lower_bound"]),
            )


def _point(record: Record, x: Any) -> Any:
    if not isinstance(x, dict if record.space.named else list) or record.space.coordinates(x) is None:
        raise ValueError("its point is not in the box")
    return x


def _outcome(record: Record, entry: dict[str, Any]) -> Outcome:
    value = entry["value"]
    if "failure" in entry:
        if (cause := Cause(entry["failure"])) in (Cause.INVALID, Cause.CANCELLED):
            raise ValueError("its failure is unknown")
        return Outcome(cause=cause, message=str(entry["message"]), recorded=_recorded(entry))
    outcome = Outcome() if value is None else Outcome(_finite(value))
    outcome.recorded = _recorded(entry)
    outcome.columns = tuple(map(str, entry.get("columns", ())))
    for name in ("objectives", "constraints", "equalities", "gradient"):
        if name in entry:
            setattr(outcome, name, tuple(map(_finite, entry[name])))
    if outcome.equalities:
        outcome.tolerance = _finite(record.description["equality_tolerance"])
    if value is None and not outcome.objectives and outcome.feasible:
        raise ValueError("it has no value")
    if outcome.gradient and len(outcome.gradient) != len(record.space.axes):
        raise ValueError("its gradient has the wrong length")
    return outcome


def _recorded(entry: dict[str, Any]) -> dict[str, Recorded]:
    recorded: dict[str, Recorded] = entry.get("recorded", {})
    for value in recorded.values():
        if not isinstance(value, str | None):
            _finite(value)
    return recorded


def _texts(digests: dict[str, Any]) -> dict[str, str]:
    if not all(type(name) is type(digest) is str for name, digest in digests.items()):
        raise ValueError("a name or a digest in it is not text")
    return digests


def _finite(value: Any) -> float:
    if type(value) not in (float, int) or not math.isfinite(value):
        raise ValueError("a value in it is not a finite number")
    return float(value)


def _check_types(entry: dict[str, Any], **kinds: Any) -> None:
    for key, kind in kinds.items():
        if not isinstance(entry[key], kind):
            raise ValueError(f"its {key!r} is of the wrong type")
