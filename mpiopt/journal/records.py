"""What a journal holds, once it has been read."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpiopt.box.space import Space
from mpiopt.job.constraints.limits import NO_LIMITS, Limits
from mpiopt.journal.dependencies.files import FileTable
from mpiopt.journal.fit import Carrier, Fit
from mpiopt.results.descents import Descents
from mpiopt.results.intervals import Findings
from mpiopt.results.notices import Notices
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.results.result import Ending
from mpiopt.results.trial import WHOLE, Part, Run
from mpiopt.results.uncertainty import Covariance
from mpiopt.results.vectors import LostVector


class Asked(NamedTuple):
    """A trial went out. Points are as the journal has them; see `Space.labelled`."""

    trial: int
    x: Any
    listed: bool = False
    """Whether the point came from a list, and not from the search."""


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


class RecordedExperiment(NamedTuple):
    """`variables` are its own, with a value for points that were made without it. A prediction has no fit."""

    variables: dict[str, Any]
    fit: Fit | None

    @property
    def kind(self) -> tuple[bool, frozenset[str]]:
        """What must stay the same for its runs to be of use."""
        return bool(self.fit), frozenset(self.variables)


class Stop(NamedTuple):
    """How a problem stood when a run ended."""

    ending: Ending
    best: list[tuple[Any, Outcome]]
    minima: list[tuple[Any, float]]
    lower_bound: float | None


CONVERGED, NEW_RUN, TO_ANALYSIS, TO_SEARCH = "converged", "new run", "to analysis", "to search"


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
    descents: Descents | None = None
    findings: Findings = field(default_factory=Findings)
    limits: Limits = NO_LIMITS
    fit: Fit | None = None
    """What the outputs of all the results belong to. A value that was judged by another fit is NaN."""
    carrier: Carrier = field(default_factory=Carrier)
    experiments: dict[str, RecordedExperiment] = field(default_factory=dict)
    """If there are any, each result is the run of one, and has its outputs."""
    experiment_of: dict[int, str] = field(default_factory=dict)
    """By a trial's number."""
    dormant: dict[tuple[str, object], tuple[RecordedExperiment, list[Finished]]] = field(default_factory=dict)
    """The experiments that have been dropped, with their runs, by name and kind."""
    factor: float | None = None
    base_factor: float | None = None
    """A regularised fit's latest weight factor, and the one that the search was last built with."""
    new_functions: bool = False
    """Whether the run that resumes has other functions among its constraints."""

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

    @property
    def has_values(self) -> bool:
        """Whether any evaluation has come to its end, if only with NaN."""
        return any(result.outcome.cause in (None, Cause.NOT_FINITE) for result in self.results)

    def has_region(self, space: Space, equalities: dict[str, Any] | None) -> bool:
        """Tell whether these are its bounds and equalities, on which a fit's errors and intervals depend."""
        return self.space.describe() == space.describe() and self.description.get("equalities") == equalities

    def counted(self, stop: int | None = None) -> list[Finished]:
        """Return the results, or the first so many, without those that lack outputs for the present fit."""
        return [result for result in self.results[:stop] if result.trial not in self.carrier.aside]

    def runs(self, space: Space, parts: Iterable[Part] = (), stop: int | None = None) -> list[Run]:
        """Return those of them that lie in a box, with their coordinates."""
        named = {part.name: part for part in parts}
        return [
            Run(
                named[self.experiment_of[trial]] if named else WHOLE,
                x,
                outcome,
                worker,
                start,
                seconds,
                stage,
            )
            for trial, point, outcome, worker, start, seconds, _, stage in self.counted(stop)
            if (x := space.coordinates(point)) is not None
        ]

    def carry_over(self, new: Fit) -> list[str]:
        """Give the results the outputs that a new fit needs; see `Carrier.carry_over`."""
        assert self.fit
        outcomes = [(result.trial, result.outcome) for result in self.results]
        return self.carrier.carry_over(outcomes, self.fit, new)

    def of_experiment(self, name: str) -> "Record":
        """Return a record with one experiment's fit and runs. The outcomes are these, not copies."""
        own = replace(self, fit=self.experiments[name].fit, experiments={})
        own.keep_runs([name])
        return own

    def keep_runs(self, experiments: Collection[str]) -> None:
        """Leave out the results of all other experiments."""
        self._keep([self.experiment_of[result.trial] in experiments for result in self.results])

    def drop_results(self, trials: Collection[int]) -> None:
        """Leave out the results of some trials."""
        self._keep([result.trial not in trials for result in self.results])

    def _keep(self, kept: list[bool]) -> None:
        self.results = [result for result, keeps in zip(self.results, kept, strict=True) if keeps]
        self.edits = [(sum(kept[:count]), names) for count, names in self.edits]
        self.before_check = sum(kept[: self.before_check])

    def set_constraints(self, values: Mapping[int, tuple[float, ...]]) -> None:
        """Replace the raw constraints of some trials."""
        for result in (result for result in self.results if result.trial in values):
            outcome = result.outcome
            outcome.constraints = values[result.trial]
            outcome.partial = not (outcome.has_value or any(excess > 0 for excess in outcome.constraints))

    def withdraw(self, trial: int) -> None:
        """Take back a trial's result, if it has one that is held back. The trial is in flight again."""
        for position in reversed(range(self.base, len(self.results))):
            if (result := self.results[position]).trial == trial and result.held:
                del self.results[position]
                latest_first = reversed(range(len(self.events)))
                del self.events[next(i for i in latest_first if self.events[i] is result)]
                self.in_flight[trial] = result.x
                return

    def drop_outputs(self, all_of_them: bool = False) -> int:
        """Take away the outputs that the file of long vectors has lost, and return how many those are."""
        lost = 0
        for outcome in (result.outcome for result in self.results if result.outcome.outputs is not None):
            try:
                np.asarray(outcome.outputs)
            except LostVector:
                outcome.outputs, lost = None, lost + 1
            if all_of_them:
                outcome.outputs = None
            if not outcome.has_value:
                outcome.cause, outcome.message = Cause.NOT_FINITE, "its outputs are lost"
        return lost

    def rebase(self) -> None:
        """Note that the search is built anew from all the results so far."""
        self.base, self.base_flight, self.events = len(self.results), dict(self.in_flight), []
        self.covariance, self.findings.running, self.base_factor = None, False, self.factor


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
