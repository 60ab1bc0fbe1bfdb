"""What a reader should know before trusting an answer."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpiopt.plot._view import View
from mpiopt.report.wording import Finding, bounds_text, final_gain, gain_text
from mpiopt.results.result import Status

APART = 0.15
"""A region's best trial has no better one within this share of every variable's range."""
_CANDIDATES = 1000
_MOST_NAMED = 4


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
    if notices := view.result.get("notices"):  # a result of the first release has none
        found.insert(0, Finding("Changes, checks and outages", " ".join(notices)))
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
    text = bounds_text(view.history, view.answer[0].tolist(), _MOST_NAMED)
    return Finding("The best point lies on a bound", text) if text else None


def _still_improving(view: View) -> Finding | None:
    status = view.result.status
    if view.pareto or not len(view.ranked):
        return None
    gain = final_gain(view.history, view.result.fun, status, view.estimated, view.result.get("descents"))
    if not gain or not gain.counts:
        return None
    verb = f"{'is' if status is Status.RUNNING else 'was'} still {'rising' if view.sign < 0 else 'falling'}"
    return Finding(f"The best value {verb}", gain_text(gain, len(view), status))


def _often_failing(view: View) -> Finding | None:
    failed = view.failed[view.history.searched]
    if not len(view.answer) or failed.sum() < max(5, 0.25 * len(failed)):
        return None
    text = f"{failed.mean():.0%} of them. The search avoids where they fail, so it finds no optimum there."
    return Finding("Many evaluations failed", text)


def separate_regions(view: View, most: int) -> list[int]:
    """Return the best rows of separate regions. Unlike minima, they need not be the bottom of anything."""
    rows = view.ranked[view.history.searched[view.ranked]]
    if not len(rows) or not view.free:
        return list(map(int, rows))
    units = np.column_stack([view.unit(index, view.x[rows, index]) for index in view.free])
    # Two choices are always apart, however many there are.
    units *= [view.axes[index].levels if view.axes[index].unordered else 1 for index in view.free]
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
