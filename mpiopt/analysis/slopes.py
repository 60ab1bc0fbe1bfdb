"""The Jacobian, the sensitivities and the errors of recorded outputs, from evaluations already made."""

import math
from collections.abc import Sequence

import numpy as np

from mpiopt.data.likelihood import Likelihood
from mpiopt.results.analysis import Analysis
from mpiopt.results.estimates import AVERAGED_DIFFERENCE, REPEAT
from mpiopt.results.history import History, Ledger
from mpiopt.results.linearisation import linearise, slopes_between
from mpiopt.results.outcome import Recorded
from mpiopt.results.result import Evaluated, Summary
from mpiopt.results.uncertainty import Array
from mpiopt.results.vectors import blocks

DRAWS = 20
"""A noisy model's slopes come from so many of the latest draws for each variable."""


def add_slopes(
    analysis: Analysis, summary: Summary, around: Sequence[Evaluated], likelihood: Likelihood, ledger: Ledger
) -> None:
    """Fill in what follows from the evaluations at the best fit and around it."""
    errors, covariance, fit = summary.uncertainty, summary.covariance, summary.fit
    if not (errors and covariance and fit):
        return
    points = np.array([x for x, _ in around])
    searched = (likelihood.rows(x, np.asarray(outcome.outputs)) for x, outcome in around)
    analysis.linear = linear = linearise(points, searched, covariance, errors, ledger.space, summary.noisy)
    residuals = (likelihood.residuals(np.asarray(outcome.outputs)) for _, outcome in around)
    analysis.jacobian = jacobian = slopes_between(points, residuals, noisy=summary.noisy)
    jacobian[:, (points == points[0]).all(axis=0)] = math.nan
    columns, information, measurements = np.array(fit.column), {}, likelihood.measurements
    levels = measurements.levels(summary.scatter.sigma) if measurements and summary.scatter else None
    for column in dict.fromkeys(fit.column):
        own = np.flatnonzero(columns == column)
        squares = [np.square(jacobian[own[block]]).sum(axis=0) for block in blocks(len(own), points.shape[1])]
        analysis.sensitivity[column] = np.asarray(np.sqrt(sum(squares) / len(own)))
        information[column] = sum(squares) / (1.0 if levels is None else levels[own[0]] ** 2)
    total = sum(information.values())
    total = np.where(total > 0, total, math.nan)
    analysis.shares = {column: own / total for column, own in information.items() if np.any(own > 0)}
    names = [name for name, value in around[0][1].recorded.items() if not isinstance(value, str)]
    values = np.array([[number(outcome.recorded.get(name)) for name in names] for _, outcome in around])
    with np.errstate(all="ignore"):
        found = np.where(linear.is_coarse(values), math.nan, linear.stderr(values))
        if summary.noisy:  # what was recorded at the best point is a single draw
            found = np.hypot(found, _scatter_of_draws(points[1:], values[1:]))
    analysis.recorded_stderr = dict(zip(names, found.tolist(), strict=True))
    _drop_false_zeros(analysis.recorded_stderr, ledger.history())


def latest_draws(summary: Summary, ledger: Ledger) -> list[Evaluated]:
    """Return a noisy fit's best point, and the latest draws there and at the ends of its differences."""
    (best,), found = summary.best, []
    levels = np.array([axis.levels > 0 for axis in ledger.space.axes])
    for stage, most in ((AVERAGED_DIFFERENCE, DRAWS * len(levels)), (REPEAT, DRAWS)):
        rows = [row for row in range(ledger.count) if ledger.stage(row) == stage][-most:]
        found += [(ledger.point(row), ledger.outcome(row)) for row in rows]
    usable = [
        (x, draw) for x, draw in found if draw.outputs is not None and np.equal(x, best[0])[levels].all()
    ]
    return [best, *usable] if len(usable) > 2 * len(levels) and best[1].outputs is not None else []


def number(recorded: Recorded) -> float:
    """Return a recorded output as a number, which is NaN if it is text or missing."""
    return math.nan if recorded is None or isinstance(recorded, str) else float(recorded)


def _scatter_of_draws(points: Array, values: Array) -> Array:
    """Return the standard deviation of each column among draws at the same point."""
    groups = np.unique(points, axis=0, return_inverse=True)[1].ravel()
    squares = sum((groups == group).sum() * values[groups == group].var(axis=0) for group in set(groups))
    return np.asarray(np.sqrt(squares / (len(groups) - len(set(groups)))))


def _drop_false_zeros(errors: dict[str, float], history: History) -> None:
    """An output that is level here but not everywhere, such as the time of a peak on a grid, has no slope."""
    if level := {name for name, error in errors.items() if error == 0}:
        for name, seen in history.recorded.items():
            if name in level and isinstance(seen, np.ndarray) and len(set(seen[~np.isnan(seen)])) > 1:
                errors[name] = math.nan
