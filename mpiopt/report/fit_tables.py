"""The tables of an answer that `mpiopt export` writes, each as its columns by name.

A table is empty if the problem has nothing for it. A number that is not finite is a blank cell.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mpiopt.report.estimates import Estimate, interval_text, output_estimate, variable_estimates
from mpiopt.results.curves import Curve, series_of
from mpiopt.results.history import free_name
from mpiopt.results.measurements import FitRows, Measurements, Vector
from mpiopt.results.result import Summary

Guard = Callable[[str], str]
"""Keeps a spreadsheet from reading text as a formula."""
Table = dict[str, list[Any]]


def parameters(summary: Summary, guard: Guard) -> Table:
    """Return a row for each variable at the best point, and for each output that was recorded there."""
    if not summary.feasible or summary.pareto:
        return {}
    rows, at_bounds = [], summary.at_bounds
    for index, estimate in enumerate(variable_estimates(summary)):
        axis = summary.history._axes[index]
        note = "fixed" if axis.low == axis.high else "on a bound" if index in at_bounds else ""
        rows.append(row := _parameter(estimate, "variable", note))
        if axis.prior:
            row["prior"], row["prior_factor" if axis.kind == "log" else "prior_sd"] = axis.prior
    rows += [_parameter(output_estimate(summary, *output), "output") for output in summary.recorded.items()]
    return {key: [_cell(row[key], guard) for row in rows] for key in rows[0]}


def _parameter(estimate: Estimate, kind: str, note: str = "") -> dict[str, Any]:
    """Return a row of `parameters`, with no prior."""
    notes = [note, "undetermined" if estimate.error == math.inf else ""]
    low = high = math.nan
    if interval := estimate.interval:
        low, high = interval.limits
        if not np.isfinite(interval.limits).all() or interval.uncovered is not None:
            notes.append(f"interval {interval_text(interval)}")
        for side, variables in interval.set_by_bounds.items():
            notes.append(f"{side} end depends on the bounds of {variables}")
    return {
        "name": estimate.name,
        "kind": kind,
        "value": estimate.value,
        "stderr": estimate.error,
        "low": low,
        "high": high,
        "unit": estimate.unit,
        **dict.fromkeys(("prior", "prior_sd", "prior_factor")),
        "note": "; ".join(filter(None, notes)),
    }


def fit(summary: Summary, guard: Guard) -> Table:
    """Return a row for each residual at the best point."""
    if (rows := summary.fit) is None:
        return {}
    if not (measurements := rows.measurements):
        return _with_row_keys({"residual": rows.residual.tolist()}, rows, guard)
    numbers = {"measured": measurements.values, "modelled": rows.modelled, "residual": rows.residual}
    if measurements.sigma is not None:
        numbers["sigma"] = measurements.sigma
    if model := summary.analysis.model:
        numbers |= {"low": model.measured.low, "high": model.measured.high}
    table = {name: _cells(column) for name, column in numbers.items()}
    for name in ("weight", "censored"):
        if (column := getattr(measurements, name)) is not None:
            table[name] = column.tolist()
    return _with_row_keys(table, rows, guard)


def curves(summary: Summary, guard: Guard) -> Table:
    """Return the best model through its own rows and the measured ones, with its band."""
    if not ((measurements := summary.history._measurements) and (model := summary.analysis.model)):
        return {}
    each = {series: model.curve(series, entries) for series, entries in series_of(measurements)}
    whole = Curve(*np.hstack([np.array(curve) for curve in each.values()]))
    names, labels = ([series[part] for series, curve in each.items() for _ in curve.at] for part in (0, 1))
    table = {name: _cells(getattr(whole, name)) for name in ("modelled", "low", "high")}
    return _with_keys(table, measurements, whole.at, names, labels, guard)


def jacobian(summary: Summary, guard: Guard) -> Table:
    """Return the columns that tell a fit's rows apart, and then one for each variable that has slopes."""
    if (slopes := summary.analysis.jacobian) is None or (rows := summary.fit) is None:
        return {}
    columns = zip(summary.history.names, slopes.T, strict=True)
    table = {name: column.tolist() for name, column in columns if not np.isnan(column).all()}
    return _with_row_keys(table, rows, guard)


def _with_row_keys(table: Table, rows: FitRows, guard: Guard) -> Table:
    """Add the columns that tell the residuals apart to a table that has a row for each."""
    if not (measurements := rows.measurements):
        return {free_name("row", table): rows.at.astype(int).tolist(), **table}
    labels = [] if measurements.label is None else measurements.label.tolist()
    return _with_keys(table, measurements, measurements.at, rows.column, labels, guard)


def _with_keys(
    table: Table, measurements: Measurements, at: Vector, names: list[str], labels: list[str], guard: Guard
) -> Table:
    """Put each row's place and column before a table, and any label after it."""
    if measurements.dates:
        moments = np.round(at * 1e6).astype("datetime64[us]")
        unit = next(unit for unit in ("D", "s", "us") if (moments.astype(f"M8[{unit}]") == moments).all())
        places = [str(moment).replace("T", " ") for moment in moments.astype(f"M8[{unit}]")]
    else:
        places = (at if measurements.at_name else at.astype(int)).tolist()
    table = {free_name("column", table): list(map(guard, names)), **table}
    if any(labels):
        table[free_name(measurements.label_name or "label", table)] = list(map(guard, labels))
    return {free_name(measurements.at_name or "row", table): places, **table}


def _cells(numbers: Vector) -> list[Any]:
    return [number if math.isfinite(number) else "" for number in numbers.tolist()]


def _cell(value: Any, guard: Guard) -> Any:
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return ""
    return guard(value) if isinstance(value, str) else value
