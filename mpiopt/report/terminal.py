"""Results as the command line prints them."""

import json
import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpiopt.box.space import Coordinates, Space
from mpiopt.report.estimates import Estimate, interval_text, output_estimate, variable_estimates
from mpiopt.report.fit_findings import fit_findings
from mpiopt.report.fit_statistics import fit_statistics, sensitivity_sentences
from mpiopt.report.wording import bounds_text, final_gain, gain_text
from mpiopt.results.analysis import analysis_fields
from mpiopt.results.digits import with_error
from mpiopt.results.result import Summary
from mpiopt.results.scatter import scatter_fields
from mpiopt.results.standing import State
from mpiopt.results.uncertainty import TOO_EARLY, uncertainty_fields
from mpiopt.system.text import printable

SHOWN_MINIMA = 3
SHOWN_FRONT = 20
SHOWN_CONSTRAINTS = 20


def as_json(summaries: Sequence[Summary], spaces: Sequence[Space]) -> str:
    """Return one object, or for a series a list of them. What is unknown is null."""
    objects = [_nulled(_object(summary, space)) for summary, space in zip(summaries, spaces, strict=True)]
    return json.dumps(objects if summaries[0].name else objects[0], allow_nan=False)


def as_text(summaries: Sequence[Summary], spaces: Sequence[Space]) -> str:
    """Return a block of lines for each problem."""
    blocks = ["\n".join(map(printable, _lines(*pair))) for pair in zip(summaries, spaces, strict=True)]
    text, encoding = "\n\n".join(blocks), getattr(sys.stdout, "encoding", None) or "utf-8"
    # An answer must not be lost to a terminal that lacks one of its characters.
    if not "±".encode(encoding, "ignore"):
        text = text.replace("±", "+/-").replace("×/÷", "times or over")
    return text.encode(encoding, "backslashreplace").decode(encoding)


def point_text(space: Space, x: Coordinates, digits: int = 10) -> list[str]:
    """Return `name = value` for each variable."""
    labels = [axis.label(float(value)) for axis, value in zip(space.axes, x, strict=True)]
    shown = [f"{label:.{digits}g}" if isinstance(label, float) else label for label in labels]
    return [f"{name} = {label}" for name, label in zip(space.names, shown, strict=True)]


def constraint_lines(summary: Summary) -> list[str]:
    """Return a line for each inequality at the best point. Of very many, those that hold are only counted."""
    every = summary.constraints
    shown = [own for own in every if len(every) <= SHOWN_CONSTRAINTS or own.state is not State.HOLDS]
    lines = [f"  {standing}" for standing in shown[:SHOWN_CONSTRAINTS]]
    lines += [f"  and {len(every) - len(lines)} more; --json has all"] * (len(lines) < len(every))
    return ["Constraints:", *lines] if lines else []


def _object(summary: Summary, space: Space) -> dict[str, Any]:
    points = [space.labelled(x) for x, _ in summary.best]
    values = [
        outcome.objectives if summary.pareto else summary.reported(outcome) for _, outcome in summary.best
    ]
    return ({"name": summary.name} if summary.name else {}) | {
        "x": points if summary.pareto else next(iter(points), None),
        "fun": values if summary.pareto else next(iter(values), None),
        "fun_stderr": summary.fun_stderr,
        "nfev": len(summary.history),
        "nfail": summary.nfail,
        "success": summary.success,
        "status": summary.ending.status.name.lower(),
        "message": summary.message,
        "utilization": summary.utilization,
        "minima": [{"x": space.labelled(x), "fun": value} for x, value in summary.minima],
        "descents": summary.descents and summary.descents._asdict(),
        "lower_bound": summary.lower_bound,
        "recorded": summary.recorded,
        "active": list(summary.active),
        "constraints": [standing._asdict() for standing in summary.constraints],
        "at_bounds": space.identify(summary.at_bounds),
        "rivals": [{"x": space.labelled(x), "fun": value} for x, value in summary.rivals],
        **uncertainty_fields(summary.uncertainty, space),
        **scatter_fields(summary.scatter),
        **_analysis_object(summary, space),
        **({"phi_by_group": phi.groups} if (phi := summary.phi) else {}),
        **({"weight_factor": phi.factor} if phi and phi.regularising else {}),
    }


def _analysis_object(summary: Summary, space: Space) -> dict[str, Any]:
    """An open end is null, and so is the whole of an interval that is not known."""
    fields = analysis_fields(summary.analysis, summary.recorded, space)
    fields["intervals"] = {
        name: None if math.isnan(ends[0]) else ends for name, ends in fields["intervals"].items()
    }
    return {"phase": "analysis" if summary.analysis.running else "search", **fields}


def _nulled(value: Any) -> Any:
    """Return a field as JSON data, with null for every number that is not finite."""
    if isinstance(value, dict):
        return {key: _nulled(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_nulled(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _lines(summary: Summary, space: Space) -> list[str]:
    lines = [f"[{summary.name}]"] if summary.name else []
    if summary.pareto and summary.feasible:
        lines.append(f"Front of {len(summary.best)} points:")
        step = math.ceil(len(summary.best) / SHOWN_FRONT)
        for x, outcome in summary.best[::step]:
            values = ", ".join(f"{value:.6g}" for value in outcome.objectives)
            lines.append(f"  {values}  at {', '.join(point_text(space, x, 6))}")
        lines += [f"  (one in {step} is shown; --json has all)"] if step > 1 else []
        lines += [f"Binding on some of it: {', '.join(summary.active)}"] if summary.active else []
    elif summary.best:
        x, outcome = summary.best[0]
        value = f"{summary.reported(outcome):.10g}"
        if summary.fun_stderr > 0:
            value = f"{with_error(outcome.value, summary.fun_stderr)} (the mean of repeats)"
        lines.append(f"Best value: {value}" if summary.feasible else "Least violating point:")
        lines += _estimate_lines(variable_estimates(summary), summary.analysis.level)
        lines += [*fit_statistics(summary), *sensitivity_sentences(summary), *constraint_lines(summary)]
        recorded = outcome.recorded if summary.pareto else summary.recorded
        if outputs := [output_estimate(summary, *output) for output in recorded.items()]:
            lines += ["Recorded there:", *_estimate_lines(outputs, summary.analysis.level)]
    if others := summary.minima[1:]:
        more = f" and {len(others) - SHOWN_MINIMA} more" if len(others) > SHOWN_MINIMA else ""
        lines.append(f"Other local optima: {', '.join(f'{z:.6g}' for _, z in others[:SHOWN_MINIMA])}{more}")
    if summary.descents and summary.feasible:
        lines.append(f"{summary.descents}.")
    if summary.lower_bound is not None:
        lines.append(f"Proven bound: {summary.lower_bound:.10g}")
    if summary.feasible and not summary.pareto:
        lines += _caveats(summary)
    count = len(summary.history)
    counts = f"{count} evaluation{'s' * (count != 1)}, {summary.nfail} failed"
    return [*lines, f"{counts}, utilisation {summary.utilization:.0%}. {summary.message}"]


def _estimate_lines(estimates: Sequence[Estimate], level: str) -> list[str]:
    """Return a line for each estimate, with the intervals in a column."""
    lines = [f"  {own.name} = {own.text}" + (f" [{own.unit}]" if own.unit else "") for own in estimates]
    pairs = [(line, estimate.interval) for line, estimate in zip(lines, estimates, strict=True)]
    width = max((len(line) for line, interval in pairs if interval), default=0)
    return [
        f"{line:{width}}   {level} interval: {interval_text(interval)}" if interval else line
        for line, interval in pairs
    ]


def _caveats(summary: Summary) -> list[str]:
    """Say what a fit leaves open, which variables are on a bound, and whether the best still improved."""
    (x, outcome), history, status = summary.best[0], summary.history, summary.ending.status
    lines = [f"{title}. {text}" for title, text in fit_findings(summary)]
    lines += [f"On a bound: {text}"] if (text := bounds_text(history, x)) else []
    gain = final_gain(history, outcome.value, status, summary.fun_stderr > 0, summary.descents)
    if gain and gain.counts:
        lines.append(f"The best value was still improving. {gain_text(gain, len(history), status)}")
    elif gain and not _is_unfinished(summary):
        lines.append(f"The best value had settled before the last {gain.evaluations:,} of the evaluations.")
    return lines


def _is_unfinished(summary: Summary) -> bool:
    """Tell whether the search still had work to do at the best point, however long its value had stood."""
    if summary.descents and not summary.descents.at_best:
        return True
    return bool(summary.uncertainty and summary.uncertainty.reason == TOO_EARLY)
