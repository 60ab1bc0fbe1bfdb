"""The top of the page: the answer, the fit, and how far to trust them."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from mpiopt import plot
from mpiopt.box.variables import Axis
from mpiopt.plot._correlations import estimated_correlations
from mpiopt.plot._intervals import MOST_PROFILES
from mpiopt.plot._style import short
from mpiopt.plot._view import View
from mpiopt.report.estimates import Estimate, interval_text, output_estimate, variable_estimates
from mpiopt.report.fit_statistics import fit_statistics
from mpiopt.report.markup import Html, figure, join, note, table, tag
from mpiopt.results.digits import variable_text
from mpiopt.results.recorded import Column
from mpiopt.results.result import Summary
from mpiopt.results.standing import State

_MOST_OUTPUTS = 100
_MOST_GROUPS = 20
_MOST_SENSITIVE = 12


def best_point(view: View, summary: Summary) -> Html:
    """Show the best or least violating point, and where each variable lies in its range."""
    if not summary.best or (view.pareto and summary.feasible):
        return Html()
    (x, outcome), estimates = summary.best[0], variable_estimates(summary)
    values = [tag("strong", estimate.text) for estimate in estimates]
    has_errors = any(math.isfinite(estimate.error) for estimate in estimates)
    columns: dict[str, Sequence[object]] = {
        "Variable": view.history.names,
        "Value and standard error" if has_errors else "Value": values,
        f"{view.analysis.level} interval": list(map(_interval, estimates)),
        "Unit": [axis.unit for axis in view.axes],
        "Prior": list(map(_prior, view.axes)),
        "Place in its range": list(map(_range, view.axes, x)),
    }
    notes = fit_statistics(summary)
    if outcome.equalities:
        shown = ", ".join(f"{value:.4g}" for value in outcome.equalities[:100])
        notes.append(f"Equality values here, which hold within {outcome.tolerance:g} of zero: {shown}.")
    if summary.lower_bound is not None:
        notes.append(f"No value in the box is better than {summary.lower_bound:.10g}.")
    if not (view.x == x).all(axis=1).any():
        notes.append("This point was known before the search, so it is not among the evaluations below.")
    title = "Best point" if summary.feasible else "Least violating point"
    return join(
        [
            tag("h2", title),
            tag("div", _filled(columns), class_="point"),
            *map(note, notes),
            _constraints(summary),
        ]
    )


def _constraints(summary: Summary) -> Html:
    """Show each inequality at the best point. Of very many, those that simply hold give way."""
    every = summary.constraints
    shown = every if len(every) <= _MOST_OUTPUTS else sorted(every, key=lambda own: own.state is State.HOLDS)
    rows = [standing.cells() for standing in shown[:_MOST_OUTPUTS]]
    more = [note(f"These are {len(rows)} of {len(every):,}; `mpiopt status --json` lists all.")]
    parts = [tag("h2", "Constraints"), table(("Constraint", "Value", "Limit", "State"), rows)]
    return join(parts + more * (len(rows) < len(every))) if rows else Html()


def recorded(view: View, summary: Summary) -> Html:
    """Show the outputs that the objective recorded: at the best point, and over all the evaluations."""
    seen, best = view.history.recorded, {} if view.pareto else summary.recorded
    if not (every := list(dict.fromkeys([*best, *seen]))):
        return Html()
    names = every[:_MOST_OUTPUTS]
    estimates = [output_estimate(summary, name, best.get(name)) for name in names]
    values = [tag("strong", estimate.text) for estimate in estimates if best]
    columns: dict[str, Sequence[object]] = {
        "Output": names,
        "At the best point": values,
        f"{view.analysis.level} interval": list(map(_interval, estimates)),
        "Over all evaluations": [_spread(seen.get(name, [])) for name in names],
    }
    more = f"These are the first {len(names)} of {len(every):,}. " * (len(names) < len(every))
    text = f"{more}`mpiopt export` gives the outputs of each evaluation."
    return join([tag("h2", "Recorded outputs"), _filled(columns), note(text)])


def fit(view: View) -> Html:
    """Show the model over the measurements, and where the misfit comes from."""
    if (rows := view.fit) is None:
        return Html()
    caption = "The residuals should scatter around zero. A trend or a wave is something that the model lacks."
    shares, counts, measurements = rows.shares(view.levels), Counter(rows.column), rows.measurements
    if measurements and measurements.weight is not None:  # an entry of weight 0 is no measurement
        counts = Counter(
            name for name, weight in zip(rows.column, measurements.weight, strict=True) if weight
        )
    shares = {name: share for name, share in shares.items() if counts[name]}
    parts = [tag("h2", "Fit"), figure(lambda: plot.fit(view.result), caption)]
    if len(shares) > 1:
        largest = sorted(shares, key=shares.__getitem__, reverse=True)[:_MOST_GROUPS]
        lines = [(short(name, 60), f"{counts[name]:,}", f"{shares[name]:.1%}") for name in largest]
        parts.append(table(("Column", "Measurements", "Share of the misfit"), lines))
    left_out = sum(measurements.left_out) if measurements else 0
    missing = f"Measurements left out as missing: {left_out:,}. " if left_out else ""
    text = "`mpiopt export` writes the numbers, with `--parameters`, `--fit` or `--curves`."
    return join([*parts, note(missing + text)])


def trust(view: View) -> Html:
    """Show the profiles, the correlations, and which measurements each variable moves."""
    parts, intervals = [], view.analysis.intervals
    if any(len(interval.profile) > 1 for interval in intervals.values()):
        caption = "At each dot one quantity was held, and the variables were fitted again."
        caption += f" These are the first {MOST_PROFILES}." * (len(intervals) > MOST_PROFILES)
        parts += [tag("h2", "Profiles"), figure(lambda: plot.intervals(view.result), caption)]
    if len(estimated_correlations(view)[1]) > 1:
        caption = "Near 1 or -1, a change in one variable can be made up for by the other."
        parts += [tag("h2", "Correlations"), figure(lambda: plot.correlations(view.result), caption)]
    return join([*parts, _sensitivity(view)])


def _sensitivity(view: View) -> Html:
    if not (shares := view.analysis.shares_by_variable()):
        return Html()
    names = list(view.analysis.shares)
    shown = np.sort(np.argsort(-np.sum(list(shares.values()), axis=0))[:_MOST_SENSITIVE])
    lines = [
        [view.axes[index].name, *(f"{share:.0%}" for share in own[shown])] for index, own in shares.items()
    ]
    text = "Each column's share of the change in the weighted residuals' squares when one variable moves."
    head = ["Variable", *(short(names[position], 24) for position in shown)]
    return join([tag("h2", "Sensitivity"), table(head, lines), note(text)])


def _filled(columns: dict[str, Sequence[object]]) -> Html:
    """Make a table of those columns that have any entry."""
    columns = {head: cells for head, cells in columns.items() if any(cells)}
    return table(list(columns), zip(*columns.values(), strict=True))


def _interval(estimate: Estimate) -> str:
    return interval_text(estimate.interval) if estimate.interval else ""


def _prior(axis: Axis) -> str:
    if not axis.prior:
        return ""
    return f"{axis.prior[0]:g} {'×/÷' if axis.kind == 'log' else '±'} {axis.prior[1]:g}"


def _spread(column: Column) -> str:
    """Return the range of a column of numbers, or the commonest entries of one of text."""
    if isinstance(column, list):
        counts = Counter(filter(None, column))
        common = [f"{short(text, 40)} ({count:,})" for text, count in counts.most_common(3)]
        return ", ".join(common + ["…"] * (len(counts) > 3))
    numbers = column[np.isfinite(column)]
    return f"{numbers.min():.6g} to {numbers.max():.6g}" if len(numbers) else "no value"


def _range(axis: Axis, x: float) -> str:
    if axis.low == axis.high:
        return "fixed"
    if axis.kind == "choice":
        return short("one of " + ", ".join(map(str, axis.labels[:100])), 50)
    share = (x - axis.low) / (axis.high - axis.low) if axis.levels else axis.to_unit(x)
    bar = tag("span", tag("i", style=f"left:{share:.1%}"), class_="range")
    scale = {"log": " (log scale)", "stepped": f" (steps of {axis.step:g})"}.get(axis.kind, "")
    low = tag("span", variable_text(axis, axis.low), class_="low")
    return join([low, bar, variable_text(axis, axis.high) + scale])
