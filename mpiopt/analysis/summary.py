"""From a fit's evaluations and the findings so far to the analysis in its summary. Nothing is run."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mpiopt.analysis.band import best_model
from mpiopt.analysis.slopes import add_slopes, latest_draws, number
from mpiopt.box.space import Coordinates
from mpiopt.data.likelihood import Likelihood
from mpiopt.results.analysis import Analysis
from mpiopt.results.history import History, Ledger
from mpiopt.results.intervals import SIDES, End, Findings, Interval, State, judged
from mpiopt.results.result import Evaluated, Status, Summary
from mpiopt.results.uncertainty import TOO_EARLY, Array, Covariance, Uncertainty
from mpiopt.results.vectors import LostVector

BEYOND = 0.05
"""A point under the threshold is outside an interval if it passes an end by this share of its distance."""


class Asked(NamedTuple):
    """What a run was asked for: intervals by name, the predictions, and the runs that a point takes."""

    names: Sequence[str] = ()
    confidence: float = 0.95
    predictions: Sequence[str] = ()
    experiments: int = 1


def analyse(
    summary: Summary, ledgers: Sequence[Ledger], likelihood: Likelihood, asked: Asked, findings: Findings
) -> Analysis:
    """Work out what the evaluations and the findings tell of the summary's best fit."""
    errors, covariance = summary.uncertainty, summary.covariance
    # The intervals of an earlier run are still worth showing.
    analysis = Analysis(confidence=asked.confidence if asked.names else findings.confidence)
    analysis.running = findings.running
    if errors is None or errors.reason or covariance is None:
        too_early = errors is None or errors.reason == TOO_EARLY or not summary.feasible
        end = End() if errors is None or too_early else End(State.FAILED, reason=errors.reason)
        analysis.intervals = {name: Interval(math.nan, end, end, math.nan) for name in asked.names}
        analysis.missing = _missing(summary, asked, analysis, findings.predicted, converged=False)
        analysis.model = best_model(summary, ledgers, [], analysis)
        return analysis
    around = latest_draws(summary, ledgers[0]) if summary.noisy else evaluations_around(ledgers, covariance)
    x, best = summary.best[0]
    if around:
        recorded = around[0][1].recorded
        analysis.predicted = {name: value for name, value in recorded.items() if name not in best.recorded}
        try:
            add_slopes(analysis, summary, around, likelihood, ledgers[0])
        except LostVector:
            analysis.linear = None
    analysis.quantile, analysis.variance = _quantile(errors, analysis.confidence), errors.variance
    analysis.model = best_model(summary, ledgers, [outcome for _, outcome in around], analysis)
    ends = {}
    threshold = analysis.confidence, errors.sigma_estimated
    if threshold == (findings.confidence, findings.sigma_estimated) and findings.hold(covariance, best.value):
        find = _finder(ledgers, covariance.steps)
        ends = {key: end for key, end in findings.ends.items() if _is_judged_alike(end, find)}
    finished = [name for name in findings.names if all((name, side) in ends for side in SIDES)]
    history = ledgers[0].history()
    estimates = best.recorded | analysis.predicted | dict(zip(history.names, x, strict=True))
    for name in dict.fromkeys([*asked.names, *finished]):
        lower, upper = (ends.get((name, side), End()) for side in SIDES)
        if name not in estimates and lower.profile:  # the model did not record it yet during the search
            estimates[name] = analysis.predicted[name] = lower.profile[0][0]
        interval = Interval(number(estimates.get(name)), lower, upper, analysis.quantile**2)
        analysis.intervals[name] = interval._replace(uncovered=_uncovered(name, interval, history, summary))
    analysis.missing = _missing(summary, asked, analysis, findings.predicted, converged=True)
    return analysis


def _quantile(errors: Uncertainty, confidence: float) -> float:
    """Return the two-sided quantile: Student's where sigma is estimated, and otherwise the normal's."""
    from scipy.special import ndtri, stdtrit  # A worker imports this module, and must not load SciPy.

    share = (1 + confidence) / 2
    return float(stdtrit(errors.dof, share) if errors.sigma_estimated else ndtri(share))


def evaluations_around(ledgers: Sequence[Ledger], covariance: Covariance) -> list[Evaluated]:
    """Return the evaluations at a covariance's centre and its points, or none unless all have outputs."""
    find = _finder(ledgers, covariance.steps)
    around = [found for x in (covariance.x.tolist(), *covariance.points) if (found := find(x))]
    is_whole = len(around) > len(covariance.points) > 0
    return around if is_whole and all(outcome.outputs is not None for _, outcome in around) else []


def _finder(ledgers: Sequence[Ledger], steps: Array) -> Callable[[Coordinates | Array], Evaluated | None]:
    """Return a function that finds a point, though the unit cube may have changed its last digits."""
    rows = {ledger.point(row): (ledger, row) for ledger in ledgers for row in range(ledger.count)}

    def find(x: Coordinates | Array) -> Evaluated | None:
        if (point := tuple(x)) not in rows and rows:
            points = np.array(list(rows))
            gaps = (np.abs(points - x) / np.maximum(steps, 1e-300)).max(axis=1)
            point = tuple(points[gaps.argmin()].tolist()) if gaps.min() < 1e-3 else point
        return (point, rows[point][0].outcome(rows[point][1])) if point in rows else None

    return find


def _is_judged_alike(end: End, find: Callable[[Coordinates], Evaluated | None]) -> bool:
    now = judged(found[1]) if (found := find(end.x)) else end.judged
    return len(now) == len(end.judged) and np.allclose(now, end.judged, rtol=1e-9, atol=0.0)


def _uncovered(name: str, interval: Interval, history: History, summary: Summary) -> float | None:
    """Return the quantity at the best point that lies under the threshold but outside the interval."""
    low, high = interval.limits
    if math.isnan(low):
        return None
    values = history.x[:, history.names.index(name)] if name in history.names else history.recorded.get(name)
    if not isinstance(values, np.ndarray):
        return None
    low, high = (end + BEYOND * (end - interval.estimate) for end in (low, high))
    best = summary.best[0][1].value
    under = history.feasible & (history.fun - best < (1 - BEYOND) * (interval.lower.ceiling - best))
    rows = np.flatnonzero(under & ((values < low) | (values > high)))
    return float(values[rows[history.fun[rows].argmin()]]) if len(rows) else None


def _missing(summary: Summary, asked: Asked, analysis: Analysis, predicted: bool, converged: bool) -> str:
    """Say what is unfinished, and how many evaluations should finish it."""
    left, ends = analysis.ends_left, 2 * len(analysis.intervals)
    if not left and (predicted or not asked.predictions or not summary.feasible):
        recorded = summary.recorded | analysis.predicted
        silent = [
            name for name in asked.predictions if not any(key.startswith(f"{name}.") for key in recorded)
        ]
        return (
            f"The prediction {silent[0]!r} has failed, or records no output." if silent and predicted else ""
        )
    text = f"The intervals are unfinished: {left} of their {ends} ends are left" if left else ""
    text = text or "The predictions are unfinished"
    if summary.ending.status is Status.RUNNING:
        return f"{text}."
    if summary.ending.status is not Status.MAX_EVALS:
        return f"{text}. Run again to go on."
    # An end takes from one Jacobian to six on a sloppy model, and a descent about ten. Too much costs
    # nothing, since the run ends when the intervals are done.
    jacobian = sum(axis.low < axis.high for axis in summary.history._axes) + 3
    needed = jacobian * (
        asked.experiments * (6 * left + 3 + 10 * (not converged)) + 2 * len(asked.predictions)
    )
    needed = int(round(needed + 4, -1))
    cause = "" if converged else ", as the fit has not converged"
    advice = "raise max_evals by that, and run again. It stops when they are done, often much sooner"
    return f"{text}{cause}. Add about {needed} evaluations: {advice}."
