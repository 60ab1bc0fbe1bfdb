"""What each worker did, and when."""

from itertools import count
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mpiopt.plot._style import BLUE, PALE, RED, new_figure, notice, tidy, time_unit
from mpiopt.plot._view import Array, Rows, views

_SECOND = "#5b8fca"
_COLUMNS = 1000
_MOST_ROWS = 256
_DISTINCT = 250
"""With more evaluations than this for each worker, they are too narrow to tell apart."""


def timeline(results: Any) -> Figure:
    """Draw when each worker was evaluating, its utilisation, and how many were busy at each moment.

    Parameters
    ----------
    results : result, list of results, or the path of a journal
        The problems of a series shared their workers, so pass them all.
    """
    problems = views(results)
    start, end, worker = (
        np.concatenate([getattr(view.history, name) for view in problems])
        for name in ("start", "end", "worker")
    )
    if not len(start):
        return notice("No evaluation has finished.")
    failed = np.concatenate([view.failed for view in problems])
    workers, row = np.unique(worker, return_inverse=True)
    length, unit = time_unit(end.max())
    span = end.max() / length or 1.0
    start, end = start / length / span, end / length / span

    # Two shades take turns, so that one evaluation can be told from the next.
    odd = np.zeros(len(start), dtype=bool)
    odd[np.lexsort([start, row])[1::2]] = len(start) <= _DISTINCT * len(workers)
    shades = {BLUE: ~failed & ~odd, _SECOND: ~failed & odd, RED: failed}
    cover = np.stack([_cover(row[it], start[it], end[it], len(workers)) for it in shades.values()], axis=-1)
    busy = cover.sum(axis=-1)
    ink = cover / np.maximum(busy, 1)[..., None] @ (1 - np.array([to_rgb(it) for it in shades]))
    bands = np.array([it.mean(axis=0) for it in np.array_split(ink, min(len(workers), _MOST_ROWS))])

    height = min(0.5 + 0.16 * len(workers), 4.0)
    figure = new_figure(height + 2.0)
    grid = figure.add_gridspec(2, 2, width_ratios=[8, 1], height_ratios=[height, 1])
    lanes = tidy(figure.add_subplot(grid[0, 0]))
    extent = (0, span, len(workers) - 0.5, -0.5)
    lanes.imshow(np.clip(1 - bands, 0, 1), aspect="auto", interpolation="nearest", extent=extent)
    if len(workers) <= 64:
        lanes.hlines(np.arange(len(workers) + 1) - 0.5, 0, span, color="white", lw=1.5)
    step = next(
        it * 10**power for power in count() for it in (1, 2, 5) if len(workers) <= 25 * it * 10**power
    )
    ticks = range(0, len(workers), step)
    lanes.set_yticks(ticks, [str(workers[i]) for i in ticks])
    lanes.set_ylabel("worker")
    lanes.tick_params(labelbottom=False)

    shares = tidy(figure.add_subplot(grid[0, 1], sharey=lanes))
    edges = np.arange(len(workers) + 1) - 0.5
    shares.stairs(np.minimum(busy, 1).mean(axis=1), edges, orientation="horizontal", fill=True, color=PALE)
    shares.set(xlim=(0, 1), ylim=extent[2:], xticks=[0, 0.5, 1])
    shares.set_title("utilisation", fontsize=9.5)
    shares.xaxis.set_major_formatter(PercentFormatter(1))
    shares.tick_params(left=False, labelleft=False)

    total = tidy(figure.add_subplot(grid[1, 0], sharex=lanes))
    running = busy.sum(axis=0).reshape(-1, 4).mean(axis=1)
    total.stairs(running, np.linspace(0, span, len(running) + 1), fill=True, color=PALE)
    total.set(xlabel=f"time, {unit}", ylabel="busy workers", ylim=(0, max(len(workers), running.max())))
    total.yaxis.set_major_locator(MaxNLocator(3, integer=True, steps=[1, 2, 5, 10]))

    working = "evaluating (two shades, in turn)" if odd.any() else "evaluating"
    keys = [Patch(color=BLUE, label=working), Patch(facecolor="white", edgecolor="grey", label="idle")]
    keys += [Patch(color=RED, label="an evaluation that failed")] if failed.any() else []
    figure.legend(handles=keys, loc="outside upper center", ncols=3, frameon=False, fontsize=9.5)
    return figure


def _cover(row: Rows, start: Array, end: Array, rows: int) -> Array:
    """Return the share of each row's slices of time that intervals within [0, 1] cover."""
    steps = np.zeros((rows, _COLUMNS + 2))
    for moment, sign in ((start, 1), (end, -1)):
        part, whole = np.modf(np.clip(moment, 0, 1) * _COLUMNS)
        np.add.at(steps, (row, whole.astype(int)), sign * (1 - part))
        np.add.at(steps, (row, whole.astype(int) + 1), sign * part)
    return steps.cumsum(axis=1)[:, :_COLUMNS]
