"""What a journal holds, once it has been read."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from mpiopt.box.space import Space
from mpiopt.journal.dependencies.files import FileTable
from mpiopt.journal.vectors import Stored, fetch
from mpiopt.results.measurements import Measurements
from mpiopt.results.notices import Notices
from mpiopt.results.outcome import Outcome
from mpiopt.results.result import Ending
from mpiopt.results.uncertainty import Covariance


class Asked(NamedTuple):
    """A trial went out. Points are as the journal has them; see `Space.labelled`."""

    trial: int
    x: Any


class Finished(NamedTuple):
    """A trial came back."""

    trial: int
    x: Any
    outcome: Outcome
    worker: int
    start: float
    seconds: float
    held: bool
    stage: str


class Told(NamedTuple):
    """The search got a result that was held back."""

    trial: int


class Stop(NamedTuple):
    """How a problem stood when a run ended."""

    ending: Ending
    best: list[tuple[Any, Outcome]]
    minima: list[tuple[Any, float]]
    lower_bound: float | None


CONVERGED, NEW_RUN = "converged", "new run"


@dataclass
class Record:
    """All that a journal holds of one problem.

    The search was last built anew from the first `base` results, with the trials of `base_flight` still to
    be made. `events` is all that has happened to it since.
    """

    description: dict[str, Any]
    space: Space
    results: list[Finished] = field(default_factory=list)
    in_flight: dict[int, Any] = field(default_factory=dict)
    base: int = 0
    base_flight: dict[int, Any] = field(default_factory=dict)
    events: list[Asked | Finished | Told | str] = field(default_factory=list)
    last_trial: int = 0
    deaths: Counter[int] = field(default_factory=Counter)
    """For each trial in flight, how many runs died while it was out."""
    died_alone: int | None = None
    """The trial that was the only one out when the last run died."""
    lethal: bool = False
    """Whether a suspected trial has proved to crash."""
    stop: Stop | None = None
    covariance: Covariance | None = None
    measurements: Measurements | None = None
    stored: dict[int, Stored] = field(default_factory=dict)
    """The residuals that are in the file of long vectors and not yet read, by their result's position."""

    files: FileTable | None = None
    """The files as the problem's last run found them. None if the journal has no digests."""
    edits: list[tuple[int, list[str]]] = field(default_factory=list)
    """The files that changed during runs since the last check, each time with the count of results so far."""
    before_check: int = 0
    checked: set[int] = field(default_factory=set)
    """Of the first `before_check` results, only these trials have been measured since the last change."""
    in_outage: bool = False
    """Whether no evaluation has given a value since one was lost."""
    notices: Notices = field(default_factory=Notices)

    def withdraw(self, trial: int) -> None:
        """Take back a trial's result, if it has one that is held back. The trial is in flight again."""
        for position in reversed(range(self.base, len(self.results))):
            if (result := self.results[position]).trial == trial and result.held:
                del self.results[position]
                del self.events[
                    next(i for i in reversed(range(len(self.events))) if self.events[i] is result)
                ]
                self.stored = {at - (at > position): it for at, it in self.stored.items()}
                self.in_flight[trial] = result.x
                return

    def read_residuals(self, journal: Path, positions: Iterable[int] | None = None) -> int:
        """Give these results, or all, their long residuals. Return how many of those are lost."""
        lost = 0
        for position in self.stored.keys() & set(self.stored if positions is None else positions):
            residuals = self.results[position].outcome.residuals = fetch(journal, self.stored.pop(position))
            lost += residuals is None
        return lost

    def rebase(self) -> None:
        """Note that the search is built anew from all the results so far."""
        self.base, self.base_flight, self.events = len(self.results), dict(self.in_flight), []
        self.covariance = None


@dataclass
class Journal:
    """A journal's contents. `run` is the first line of the latest run, and `current` that run's problems."""

    path: Path
    records: dict[str, Record] = field(default_factory=dict)
    current: list[Record] = field(default_factory=list)
    run: dict[str, Any] = field(default_factory=dict)
    files: FileTable | None = None
    runs: int = 0
    elapsed: float = 0.0
    busy: float = 0.0
    capacity: float = 0.0
    """Worker-seconds available, over all runs."""
    length: int = 0
    """The bytes up to the end of the last whole line."""
