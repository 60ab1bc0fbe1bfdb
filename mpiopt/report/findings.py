"""What a reader should know before trusting an answer."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpiopt.plot._style import drawable
from mpiopt.plot._view import View
from mpiopt.results.result import Status

NEAR_BOUND = 1e-3
"""A share of the range. The methods on a curve come no nearer to a bound than half of this."""
APART = 0.15
"""A region's best trial has no better one within this share of every variable's range."""
_LATE = 0.2
_CANDIDATES = 1000
_MOST_NAMED = 4


class Finding(NamedTuple):
    """A warning: a few words for a table, and the sentences that explain them."""

    title: str
    text: str


class Failures(NamedTuple):
    """Failures with one cause and like messages, and the first of them."""

    cause: str
    size: int
    view: View
    row: int
    message: str


def findings(view: View) -> list[Finding]:
    """Return the warnings about one problem."""
    found = [_without_answer(view), _on_bound(view), _still_improving(view), _often_failing(view)]
    return [finding for finding in found if finding]


def _without_answer(view: View) -> Finding | None:
    if not len(view) or len(view.answer):
        return None
    if view.failed.all():
        return Finding("Every evaluation failed", "The causes are under Failures, below.")
    return Finding("No feasible point", "Every point that could be evaluated violates a constraint.")


def _on_bound(view: View) -> Finding | None:
    if view.pareto or not len(view.answer):
        return None
    places = []
    for index in view.free:
        axis, x = view.axes[index], float(view.answer[0, index])
        # A choice has no order, and a switch has no value but its bounds.
        if axis.kind == "choice" or axis.levels == 2:
            continue
        for side, bound, end in (("lower", axis.low, 0), ("upper", axis.high, 1)):
            place = f"its {side} bound, {view.variable_text(index, bound)}"
            if x == bound:
                places.append(f"{axis.name} is at {place}")
            elif not axis.levels and abs(axis.to_unit(x) - end) <= NEAR_BOUND:
                places.append(f"{axis.name} = {view.variable_text(index, x)} is very near {place}")
    if not places:
        return None
    more = f"; and so for {len(places) - _MOST_NAMED} more" if len(places) > _MOST_NAMED else ""
    advice = "A better point may lie outside the box: widen it, if the model allows."
    return Finding("The best point lies on a bound", f"{'; '.join(places[:_MOST_NAMED])}{more}. {advice}")


def _still_improving(view: View) -> Finding | None:
    status = view.result.status
    if view.pareto or not len(view.ranked) or status in (Status.TARGET, Status.EXHAUSTED):
        return None
    at, best = view.records(np.arange(len(view), dtype=float))
    late = max(1, round(_LATE * len(view)))
    earlier = best[at < len(view) - late]
    if not len(earlier) or view.sign * view.result.fun < view.sign * best[-1]:
        return None
    before, now = map(float, drawable(np.array([earlier[-1], best[-1]])))
    # The last digits of a polished minimum always move. A gain counts if it is large beside the early
    # values' distance from the best, or beside the best itself unless that is all but zero.
    early = view.sign * drawable(view.values[view.feasible, 0][: max(10, len(view) // 20)])
    spread, gain = float(np.quantile(early, 0.25)) - view.sign * now, abs(before - now)
    if gain <= 1e-3 * spread and gain <= max(1e-4 * abs(now), 1e-9 * min(spread, 1.0)):
        return None
    digits = next(n for n in range(5, 18) if f"{before:.{n - 1}g}" != f"{now:.{n - 1}g}" or n == 17)
    change = f"It went from {before:.{digits}g} to {now:.{digits}g} in the last {late:,} of {len(view):,}"
    advice = {
        Status.RUNNING: "Let the search go on.",
        Status.CONVERGED: "Run again with a smaller eps.",
        Status.MAX_EVALS: "Raise max_evals and run again: the search resumes from its journal.",
    }.get(status, "Run again: the search resumes from its journal.")
    verb = f"{'is' if status is Status.RUNNING else 'was'} still {'rising' if view.sign < 0 else 'falling'}"
    return Finding(f"The best value {verb}", f"{change} evaluations. {advice}") if gain else None


def _often_failing(view: View) -> Finding | None:
    if not len(view.answer) or view.failed.sum() < max(5, 0.25 * len(view)):
        return None
    text = (
        f"{view.failed.mean():.0%} of them. The search avoids where they fail, so it finds no optimum there."
    )
    return Finding("Many evaluations failed", text)


def separate_regions(view: View, most: int) -> list[int]:
    """Return the best rows of separate regions. Unlike minima, they need not be the bottom of anything."""
    rows = view.ranked
    if not len(rows) or not view.free:
        return list(map(int, rows))
    units = np.column_stack([view.unit(index, view.x[rows, index]) for index in view.free])
    # Two choices are always apart, however many there are.
    units *= [view.axes[index].levels if view.axes[index].kind == "choice" else 1 for index in view.free]
    # One trial of each small cell stands for the crowd that a descent leaves there.
    firsts = np.sort(np.unique((units * 4 / APART).astype(int), axis=0, return_index=True)[1])[:_CANDIDATES]
    found: list[int] = []
    for number, first in enumerate(firsts):
        if not (np.abs(units[firsts[:number]] - units[first]).max(axis=1) <= APART).any():
            found.append(int(rows[first]))
            if len(found) == most:
                break
    return found


def group_failures(problems: Sequence[View]) -> list[Failures]:
    """Group failures by cause and by the gist of their message's first line, largest group first."""
    groups: dict[tuple[str, str], list[tuple[View, int, str]]] = defaultdict(list)
    for view in problems:
        causes, messages = view.history.cause, view.history.message
        for row in np.flatnonzero(view.failed).tolist():
            gist = _INCIDENTAL.sub("#", messages[row].partition("\n")[0])
            groups[causes[row], gist].append((view, row, messages[row]))
    found = [Failures(cause, len(members), *members[0]) for (cause, _), members in groups.items()]
    return sorted(found, key=lambda group: -group.size)


# Folders, and words with a digit, such as numbers and hashes. An exit code or a signal tells one fault from
# another, so it is kept.
_INCIDENTAL = re.compile(r"(?<!\S)\S*/|(?<!code )(?<!signal )(?<!status )(?<![\w.+-])[\w.+-]*\d[\w.+-]*")
