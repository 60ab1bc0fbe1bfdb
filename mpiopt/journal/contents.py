"""A journal's contents in the form of results, for those who look at a search without running it."""

import os
from dataclasses import dataclass

import numpy as np

from mpiopt.journal.file import in_use
from mpiopt.journal.reader import read_journal
from mpiopt.journal.records import Journal, Record
from mpiopt.results.estimates import NoisyLedger
from mpiopt.results.history import Ledger
from mpiopt.results.result import Ending, Evaluated, Status, Summary
from mpiopt.results.uncertainty import assess
from mpiopt.search.pareto.front import non_dominated
from mpiopt.system.errors import InputError


@dataclass
class Contents:
    """A journal, with a summary for each of `journal.current`. Minima are known only once a run has ended."""

    journal: Journal
    summaries: list[Summary]
    running: bool


def load_contents(path: str | os.PathLike[str]) -> Contents:
    """Read the journal of a running, killed or finished search."""
    journal = read_journal(path)
    if not journal.runs:
        raise InputError(f"the journal {path} is empty: its run has not started yet, or never did.")
    running = in_use(journal.path)
    utilization = min(1.0, journal.busy / journal.capacity) if journal.capacity else 0.0
    return Contents(
        journal, [_summary(journal, record, running, utilization) for record in journal.current], running
    )


def _summary(journal: Journal, record: Record, running: bool, utilization: float) -> Summary:
    space, description, stop = record.space, record.description, record.stop
    noisy = bool(description.get("noisy"))
    ledger = (NoisyLedger if noisy else Ledger)(space, description["maximize"])
    positions = []
    for position, result in enumerate(record.results):
        if (x := space.coordinates(result.x)) is not None:
            positions.append(position)
            ledger.append(
                space.key(*x), result.outcome, result.worker, result.start, result.seconds, result.stage
            )
    history = ledger.history(record.measurements)
    best: list[Evaluated]
    if stop:
        ending = stop.ending
        best = [(space.coordinates(x) or (), outcome) for x, outcome in stop.best]
    else:
        killed = "The run was killed, or goes on where this host cannot see its lock."
        ending = Ending(Status.RUNNING, "Still running.") if running else Ending(Status.INTERRUPTED, killed)
        best = [(ledger.point(ledger.best), ledger.best_outcome())] if ledger.best >= 0 else []
        if best and record.stored:  # only the best residuals are read, so that a long fit opens quickly
            record.read_residuals(journal.path, [positions[ledger.best]])
            best[0][1].residuals = record.results[positions[ledger.best]].outcome.residuals
        if description["pareto"] and len(feasible := np.flatnonzero(history.feasible)):
            values = history.fun[feasible]
            rows = feasible[non_dominated(-values if description["maximize"] else values)].tolist()
            best = [(ledger.point(row), ledger.outcome(row)) for row in rows]
    minima = [(space.coordinates(x) or (), value) for x, value in stop.minima] if stop else []
    uncertainty = None
    if fit := description["fit"]:
        answers = minima or [(x, outcome.value) for x, outcome in best if outcome.feasible]
        count = (
            len(best[0][1].residuals) if best and best[0][1].residuals is not None else ledger.residual_count
        )
        measured = journal.run["method"] == "auto" and not noisy
        uncertainty = assess(record.covariance, answers, space, count, fit["sigma"], measured)
    return Summary(
        name=description["name"],
        ending=ending,
        best=best,
        minima=minima,
        history=history,
        nfail=ledger.failures,
        lower_bound=stop.lower_bound if stop else None,
        utilization=utilization,
        pareto=description["pareto"],
        noisy=noisy,
        fun_stderr=ledger.stderr,
        notices=record.notices.sentences(),
        uncertainty=uncertainty,
    )
