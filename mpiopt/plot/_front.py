"""The trade-offs between several objectives."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mpiopt.plot._style import (
    GOLD,
    INK,
    PALE,
    WIDTH,
    add_legend,
    dots,
    drawable,
    linear_scale,
    new_figure,
    notice,
    tidy,
    value_scale,
)
from mpiopt.plot._view import Array, View
from mpiopt.system.errors import InputError

_MOST_PAIRED = 5
_MOST_LINES = 300


def front(result: Any) -> Figure:
    """Draw the non-dominated points, and the dominated ones near them, over each pair of objectives.

    With more than 5 objectives, each point of the front is a line across them.

    Parameters
    ----------
    result : result of `mpiopt.minimize_pareto`, or the path of its journal
    """
    view = View(result)
    if not view.pareto:
        raise InputError("a front needs several objectives: pass the result of minimize_pareto.")
    if not len(view.answer):
        return notice("No evaluation has given a feasible value.")
    best = drawable(view.result.fun)
    return _paired(view, best) if best.shape[1] <= _MOST_PAIRED else _parallel(best)


def _paired(view: View, best: Array) -> Figure:
    size = best.shape[1] - 1
    width = min(WIDTH, 5 + 2 * size)
    figure = new_figure(width * 0.72, width)
    grid = figure.add_gridspec(size, size)
    values = drawable(view.values) if len(view.ranked) else best
    for row in range(size):
        for column in range(row + 1):
            axes = tidy(figure.add_subplot(grid[row, column]))
            for which, objective in (("x", column), ("y", row + 1)):
                first, last = _limits(view.sign * best[:, objective], view.sign * values[:, objective])
                # A log scale bends the front, so it is only for one that a few far points would squash.
                squashed = np.median(view.sign * best[:, objective]) - first < (last - first) / 200
                (value_scale if squashed else linear_scale)(axes, which, view.sign * first, view.sign * last)
            dots(
                axes, values[:, column], values[:, row + 1], view.ranked, color=PALE, ms=4, label="dominated"
            )
            ring = {"ms": 6, "mew": 0.6, "mfc": GOLD, "mec": INK, "label": "on the front"}
            dots(axes, best[:, column], best[:, row + 1], np.arange(len(best)), **ring)
            axes.set_xlabel(view.label(column) if row == size - 1 else "")
            axes.set_ylabel("" if column else view.label(row + 1))
    add_legend(figure, figure.axes[0])
    return figure


def _limits(best: Array, values: Array) -> tuple[float, float]:
    """Span the front and half as much again, or everything if the front is one point."""
    low, high, worst = best.min(), best.max(), max(best.max(), np.nanmax(values))
    return low, min(worst, high + (high - low) / 2) if high > low else worst


def _parallel(best: Array) -> Figure:
    figure = new_figure(4.5)
    axes = tidy(figure.subplots())
    low, high = best.min(axis=0), best.max(axis=0)
    rows = np.unique(np.linspace(0, len(best) - 1, _MOST_LINES).astype(int))
    shares = (best[rows] - low) / np.where(high > low, high - low, 1)
    places = np.arange(1, best.shape[1] + 1)
    lines = [np.column_stack([places, share]) for share in shares]
    colours = colormaps["viridis"](shares[:, 0])
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=0.8, alpha=0.6, rasterized=True))
    axes.set(xlim=(0.7, len(places) + 0.3), ylim=(-0.1, 1.1), xlabel="objective")
    axes.set_xticks(places[:: 1 + len(places) // 30])
    axes.set_yticks([0, 1], ["least on\nthe front", "greatest"])
    for place, least, greatest in zip(places, low, high, strict=True) if len(places) <= 14 else ():
        axes.text(place, -0.03, f"{least:.4g}", ha="center", va="top", size=8.5)
        axes.text(place, 1.03, f"{greatest:.4g}", ha="center", size=8.5)
    return figure
