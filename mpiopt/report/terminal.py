"""Results as the command line prints them."""

import json
import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpiopt.box.space import Coordinates, Space
from mpiopt.report.fit_findings import fit_findings, fit_statistics
from mpiopt.report.wording import bounds_text, final_gain, gain_text
from mpiopt.results.digits import variable_text, with_error
from mpiopt.results.recorded import recorded_text
from mpiopt.results.result import Summary, identify
from mpiopt.results.uncertainty import uncertainty_fields
from mpiopt.system.text import printable

SHOWN_MINIMA = 3
SHOWN_FRONT = 20


def as_json(summaries: Sequence[Summary], spaces: Sequence[Space]) -> str:
    """Return one object, or for a series a list of them. What is unknown is null."""
    objects = [_object(summary, space) for summary, space in zip(summaries, spaces, strict=True)]
    return json.dumps(objects if summaries[0].name else objects[0], allow_nan=False)


def as_text(summaries: Sequence[Summary], spaces: Sequence[Space]) -> str:
    """Return a block of lines for each problem."""
    blocks = ["\n".join(map(printable, _lines(*pair))) for pair in zip(summaries, spaces, strict=True)]
    text, encoding = "\n\n".join(blocks), getattr(sys.stdout, "encoding", None) or "utf-8"
    # An answer must not be lost to a terminal that lacks one of its characters.
    if not "±".encode(encoding, "ignore"):
        text = text.replace("±", "+/-")
    return text.encode(encoding, "backslashreplace").decode(encoding)


def point_text(space: Space, x: Coordinates, digits: int = 10) -> list[str]:
    """Return `name = value` for each variable."""
    labels = [axis.label(float(value)) for axis, value in zip(space.axes, x, strict=True)]
    shown = [f"{label:.{digits}g}" if isinstance(label, float) else label for label in labels]
    return [f"{name} = {label}" for name, label in zip(space.names, shown, strict=True)]


def _object(summary: Summary, space: Space) -> dict[str, Any]:
    points = [space.labelled(x) for x, _ in summary.best]
    values = [list(it.objectives) if summary.pareto else _known(it.value) for _, it in summary.best]
    return ({"name": summary.name} if summary.name else {}) | {
        "x": points if summary.pareto else next(iter(points), None),
        "fun": values if summary.pareto else next(iter(values), None),
        "fun_stderr": _known(summary.fun_stderr),
        "nfev": len(summary.history),
        "nfail": summary.nfail,
        "success": summary.success,
        "status": summary.ending.status.name.lower(),
        "message": summary.message,
        "utilization": summary.utilization,
        "minima": [{"x": space.labelled(x), "fun": value} for x, value in summary.minima],
        "lower_bound": _known(summary.lower_bound),
        "recorded": summary.recorded,
        "at_bounds": identify(summary.at_bounds, space),
        "rivals": [{"x": space.labelled(x), "fun": value} for x, value in summary.rivals],
        **{key: _nulled(it) for key, it in uncertainty_fields(summary.uncertainty, space).items()},
    }


def _nulled(value: Any) -> Any:
    """Return a field as JSON data, with null for every number that is not finite."""
    if isinstance(value, dict):
        return {key: _nulled(item) for key, item in value.items()}
    if isinstance(value, list | np.ndarray):
        return [_nulled(item) for item in value]
    return _known(float(value)) if isinstance(value, float) else value


def _known(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _lines(summary: Summary, space: Space) -> list[str]:
    lines = [f"[{summary.name}]"] if summary.name else []
    if summary.pareto and summary.feasible:
        lines.append(f"Front of {len(summary.best)} points:")
        step = math.ceil(len(summary.best) / SHOWN_FRONT)
        for x, outcome in summary.best[::step]:
            values = ", ".join(f"{value:.6g}" for value in outcome.objectives)
            lines.append(f"  {values}  at {', '.join(point_text(space, x, 6))}")
        lines += [f"  (one in {step} is shown; --json has all)"] if step > 1 else []
    elif summary.best:
        x, outcome = summary.best[0]
        value = f"{outcome.value:.10g}"
        if summary.fun_stderr > 0:
            value = f"{with_error(outcome.value, summary.fun_stderr)} (the mean of repeats)"
        lines.append(f"Best value: {value}" if summary.feasible else "Least violating point:")
        lines += [f"  {text}" for text in _answer_text(summary, space)]
        lines += fit_statistics(summary)
        lines += ["Recorded there:"] if outcome.recorded else []
        lines += [f"  {name} = {recorded_text(value)}" for name, value in outcome.recorded.items()]
    if others := summary.minima[1:]:
        more = f" and {len(others) - SHOWN_MINIMA} more" if len(others) > SHOWN_MINIMA else ""
        lines.append(f"Other local optima: {', '.join(f'{z:.6g}' for _, z in others[:SHOWN_MINIMA])}{more}")
    if summary.lower_bound is not None:
        lines.append(f"Proven bound: {summary.lower_bound:.10g}")
    if summary.feasible and not summary.pareto:
        lines += _caveats(summary)
    count = len(summary.history)
    counts = f"{count} evaluation{'s' * (count != 1)}, {summary.nfail} failed"
    return [*lines, f"{counts}, utilisation {summary.utilization:.0%}. {summary.message}"]


def _answer_text(summary: Summary, space: Space) -> list[str]:
    """Return `name = value` for each variable, with its standard error if it has one."""
    x = summary.best[0][0]
    texts = point_text(space, x)
    for index, error in enumerate(summary.uncertainty.stderr.tolist() if summary.uncertainty else ()):
        name, axis = space.names[index], space.axes[index]
        if math.isinf(error):
            texts[index] = f"{name} = {variable_text(axis, x[index], 4)} (undetermined)"
        elif not math.isnan(error):
            texts[index] = f"{name} = {with_error(axis.value(x[index]), error)}"
    return texts


def _caveats(summary: Summary) -> list[str]:
    """Say what a fit leaves open, which variables are on a bound, and whether the best still improved."""
    (x, outcome), history, status = summary.best[0], summary.history, summary.ending.status
    lines = [f"{title}. {text}" for title, text in fit_findings(summary)]
    lines += [f"On a bound: {text}"] if (text := bounds_text(history, x)) else []
    if gain := final_gain(history, outcome.value, status, summary.fun_stderr > 0):
        lines.append(
            f"The best value was still improving. {gain_text(gain, len(history), status)}"
            if gain.counts
            else f"The best value had settled before the last {gain.evaluations:,} of the evaluations."
        )
    return lines
