"""The parts of the page that describe one problem's search, and the failures of all."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from mpiopt import plot
from mpiopt.plot._style import short
from mpiopt.plot._trials import MOST_MARKED, MOST_PAIRED
from mpiopt.plot._view import Array, View
from mpiopt.report.findings import APART, group_failures, separate_regions
from mpiopt.report.markup import Html, figure, join, note, table, tag
from mpiopt.report.wording import Finding, first_few
from mpiopt.results.digits import variable_text

MOST_MINIMA = 20
_MOST_REGIONS = 5
_MOST_OF_FRONT = 15
_MOST_GROUPS = 20
_CAUSES = {
    "not finite": "NaN or infinity",
    "error": "Error",
    "crash": "Crash",
    "timeout": "Time-out",
}


def warnings(found: Sequence[Finding]) -> Html:
    """Show findings where they cannot be missed."""
    return join(tag("p", tag("strong", f"{it.title}. "), it.text, class_="warning") for it in found)


def brief_point(view: View) -> str:
    """Return the first few variables of the best point, for a row of a table."""
    if view.pareto or not len(view.answer):
        return ""
    texts = [f"{name}={cell}" for name, cell in zip(_names(view), _cells(view, view.answer[0]), strict=True)]
    return ", ".join(first_few(texts, 4, "…"))


def front(view: View) -> Html:
    """Show the non-dominated points."""
    if not view.pareto or not len(view.answer):
        return Html()
    values = view.result.fun
    shown = np.unique(np.linspace(0, len(values) - 1, _MOST_OF_FRONT).astype(int))
    head = [*(view.label(k).capitalize() for k in range(values.shape[1])), *_names(view)]
    rows = [
        [*(view.value_text(z, k, 6) for k, z in enumerate(values[i])), *_cells(view, view.answer[i])]
        for i in shown
    ]
    caption = "No trial beats a point of the front in every objective. Trials far behind it are left out."
    parts = [tag("h2", "Front"), figure(lambda: plot.front(view.result), caption), table(head, rows)]
    if len(shown) < len(values):
        parts.append(note(f"{len(shown)} of the {len(values):,} points; `mpiopt status --json` lists all."))
    return join(parts)


def convergence(view: View) -> Html:
    """Show how the best value improved."""
    if not len(view.ranked):
        return Html()
    caption = "A long flat end suggests that more evaluations would gain little; it is no proof."
    if view.estimated:
        caption = "The objective is noisy, so this is the luckiest draw so far, and not an estimate."
    if view.pareto:
        caption = "The best value of each objective taken alone, which is one end of the front."
    return join([tag("h2", "Convergence"), figure(lambda: plot.convergence(view.result), caption)])


def trials(view: View) -> Html:
    """Show where the search looked."""
    if not len(view) or not view.free:
        return Html()
    parts = [tag("h2", "Trials")]
    if len(view.free) > 1:
        caption = "The trials over each pair of variables. Where they overlap, the best is on top."
        if len(view.free) > MOST_PAIRED:
            caption += (
                f" Of {len(view.free)} variables, these are the {MOST_PAIRED} that seem to matter most."
            )
        if any(view.axes[index].levels for index in view.free):
            caption += " Integers, steps and choices are spread out a little."
        parts.append(figure(lambda: plot.pairs(view.result), caption))
    if len(view.free) == 1 or (len(view.ranked) and not view.pareto):
        near = "for the trials that fit nearly as well as the best" if view.near else "without the worst 5%"
        caption = f"The value against each variable, {near}."
        caption += "" if view.pareto else " If good values lie far apart, the variable is poorly determined."
        parts.append(figure(lambda: plot.profiles(view.result), caption))
    return join(parts)


def minima(view: View, ended: bool) -> Html:
    """List the distinct minima, or until the search has named them, the best trials of separate regions."""
    if view.pareto or not len(view.answer):
        return Html()
    found = view.result.minima
    values, points = [z for _, z in found], view.coordinates([x for x, _ in found])
    title, kind = ("Distinct maxima", "maxima") if view.sign < 0 else ("Distinct minima", "minima")
    if len(found) > 1:
        text = f"The local {kind} that the search reached, best first."
        text += f" The figures mark the first {MOST_MARKED}." if len(found) > MOST_MARKED else ""
        text += f" Only the best {MOST_MINIMA} are listed." if len(found) > MOST_MINIMA else ""
    else:
        text = (
            "The search named none but the best point." if ended else "A search names them when its run ends."
        )
        rows = [row for row in separate_regions(view, _MOST_REGIONS) if (view.x[row] != points[0]).any()]
        values, points = values + view.values[rows, 0].tolist(), np.vstack([points, view.x[rows]])
        if rows:
            text += (
                f" These are the best trials of separate regions (no better trial within {APART:.0%} of "
                f"each range), which need not be local {kind}."
            )
    if descents := view.result.get("descents"):
        text = f"{descents}. {text}"
    lines = [
        [i + 1, view.value_text(z), *_cells(view, points[i])] for i, z in enumerate(values[:MOST_MINIMA])
    ]
    return join([tag("h2", title), note(text), table(["", "Value", *_names(view)], lines)])


def failures(problems: Sequence[View]) -> Html:
    """List the failures by cause, each group with its first point and message."""
    groups = group_failures(problems)
    if not groups:
        return Html()
    totals: Counter[str] = Counter()
    for group in groups:
        totals[group.cause] += group.size
    rows = []
    for cause, size, view, row, message in groups[:_MOST_GROUPS]:
        pairs = zip(view.axes, view.x[row], strict=True)
        point = ", ".join(f"{axis.name} = {axis.label(float(x))}" for axis, x in pairs)
        where = f"problem {view.name}, " if view.name else ""
        first = tag(
            "p", f"First at {where}evaluation {row + 1:,}, worker {view.history.worker[row]}: {point}"
        )
        gist, _, rest = message[:8000].partition("\n")
        more = tag("details", tag("summary", gist), first, tag("pre", rest) if rest else "")
        rows.append((_CAUSES[cause], f"{size:,}", more))
    text = "; ".join(f"{_CAUSES[cause]}: {size:,}" for cause, size in totals.most_common())
    text += ". Messages that differ only in numbers or folders count as one. Open one for its details."
    if hidden := sum(group.size for group in groups[_MOST_GROUPS:]):
        text += f" {hidden:,} failures with rarer messages are left out; `mpiopt export` has all."
    grid = tag("div", table(("Cause", "Count", "Message"), rows), class_="failures")
    return join([tag("h2", "Failures"), note(text), grid])


def _names(view: View) -> list[str]:
    return [short(view.axes[index].name, 40) for index in view.free]


def _cells(view: View, x: Array) -> list[str]:
    return [short(variable_text(view.axes[index], x[index]), 40) for index in view.free]
