"""The papers' measures: mean trials, operational characteristics, and the deviations in a series."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from mpiopt.bench.experiment import Experiment, Run

CURVE_POINTS = 201


@dataclass(frozen=True)
class Deviations:
    """Barkalov and Strongin's D_av and D_max, against the trials made over a whole series."""

    trials: list[int]
    average: list[float]
    largest: list[float]


def mean_trials(experiment: Experiment, runs: Sequence[Run]) -> float:
    """Return the mean cost. In a race to the first hit, a problem that is not solved counts at the cap."""
    return fmean(run.trials if run.hit or experiment.until == "stop" else experiment.cap for run in runs)


def solved_within(runs: Sequence[Run], trials: float) -> int:
    """Return the operational characteristic at one count: the problems solved in so many trials."""
    return sum(run.hit is not None and run.trials <= trials for run in runs)


def one_by_one(runs: Sequence[Run], workers: int) -> list[Run]:
    """Turn serial runs into a series in which each free worker takes the next whole problem.

    This is Barkalov and Strongin's scheme S1. A worker's trials are taken as evenly spaced within a run.
    """
    free = [0.0] * workers
    begins = []
    for run in runs:
        begins.append(free[0])
        heapq.heapreplace(free, free[0] + run.time)
    starts = np.array(begins)
    counts = np.array([run.trials for run in runs])
    paces = np.array([run.time / run.trials for run in runs])

    def made_by(time: float) -> int:
        return round(float(np.clip((time - starts) / paces, 0, counts).sum()))

    return [
        replace(
            run,
            time=start + run.time,
            deviations=[(count and made_by(start + count * pace), value) for count, value in run.deviations],
        )
        for run, start, pace in zip(runs, begins, paces, strict=True)
    ]


def deviations(series: Sequence[Run]) -> Deviations:
    """Return the curves of a series at evenly spaced counts, from its start to its end."""
    counts = np.linspace(0, sum(run.trials for run in series), CURVE_POINTS).round().astype(int)
    steps = [np.transpose(run.deviations) for run in series]
    values = np.array([value[np.searchsorted(count, counts, "right") - 1] for count, value in steps])
    return Deviations(counts.tolist(), values.mean(axis=0).tolist(), values.max(axis=0).tolist())
