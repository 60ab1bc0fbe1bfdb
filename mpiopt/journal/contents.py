"""A journal's contents in the form of results, for those who look at a search without running it."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpiopt.analysis.summary import Asked
from mpiopt.data.likelihood import Likelihood
from mpiopt.job.judge import Judge
from mpiopt.journal.experiments import joined
from mpiopt.journal.file import in_use
from mpiopt.journal.reader import read_journal
from mpiopt.journal.records import Journal, Record
from mpiopt.results.estimates import NoisyLedger
from mpiopt.results.history import Ledger
from mpiopt.results.result import Ending, Evaluated, Status, Summary
from mpiopt.search.pareto.front import non_dominated
from mpiopt.solver.summary import summarise
from mpiopt.system.errors import InputError

_RUNNING = Ending(Status.RUNNING, "Still running.")
_KILLED = Ending(Status.INTERRUPTED, "The run was killed, or goes on where this host cannot see its lock.")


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
    record, runs = joined(record) if record.experiments else (record, None)
    space, description, stop = record.space, record.description, record.stop
    noisy = bool(description.get("noisy"))
    ledger = (NoisyLedger if noisy else Ledger)(space, description["maximize"])
    likelihood = record.fit and (record.fit.likelihood or Likelihood()).with_factor(record.factor)
    if record.fit and not record.fit.likelihood:  # without the measurements, the outputs mean nothing
        record.drop_outputs(all_of_them=True)
        stop = stop and stop._replace(best=[(x, replace(outcome, outputs=None)) for x, outcome in stop.best])
    judge = Judge(likelihood, description.get("equality_tolerance", 0.0), record.limits)
    for _, x, raw, worker, start, seconds, stage in record.runs(space):
        # Outputs are read only where the value is out of date, so that a long fit opens quickly.
        outcome = judge(x, raw, value_only=not (likelihood and likelihood.regularisation))
        if not outcome.cause:
            raw.value = outcome.value
        ledger.append(space.key(*x), outcome, worker, start, seconds, stage)
    if stop:
        ending, best = stop.ending, [(space.coordinates(x) or (), outcome) for x, outcome in stop.best]
    else:
        ending, best = _RUNNING if running else _KILLED, _best_so_far(ledger, description)
    minima = [(space.coordinates(x) or (), value) for x, value in stop.minima] if stop else []
    asked = Asked(description["intervals"], description["confidence"])
    if runs:
        predictions = [name for name, part in runs.parts.items() if part.predicts]
        asked = asked._replace(predictions=predictions, experiments=len(runs.fitted))
    summary = summarise(
        ledger,
        judge,
        journal.run["method"],
        best,
        minima,
        record.covariance,
        asked,
        record.findings,
        name=description["name"],
        ending=ending,
        lower_bound=stop.lower_bound if stop else None,
        utilization=utilization,
        pareto=description["pareto"],
        notices=record.notices.sentences(),
        descents=record.descents,
    )
    summary = runs.sum_up(summary, ledger) if runs else summary
    summary.history._title = description["title"]
    return summary


def _best_so_far(ledger: Ledger, description: dict[str, Any]) -> list[Evaluated]:
    """Return the front, or else the best point, of a run that has not written its end."""
    if description["pareto"] and (history := ledger.history()).feasible.any():
        feasible = np.flatnonzero(history.feasible)
        values = history.fun[feasible]
        rows = feasible[non_dominated(-values if description["maximize"] else values)].tolist()
        return [(ledger.point(row), ledger.outcome(row)) for row in rows]
    return [(ledger.point(ledger.best), ledger.best_outcome())] if ledger.best >= 0 else []
