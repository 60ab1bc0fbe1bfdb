"""The best value as the search went on."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from mpiopt.plot._style import (
    BLUE,
    GOLD,
    GREY,
    PLAIN,
    add_legend,
    dots,
    drawable,
    log_scale,
    new_figure,
    notice,
    short,
    tidy,
    time_unit,
    value_scale,
)
from mpiopt.plot._view import Array, View, views

MOST_PANELS = 24
_MOST_OBJECTIVES = 8
_MOST_NAMES = 40
_COLUMNS = 300
_DECADES = 6


def convergence(results: Any) -> Figure:
    """Draw the best value so far against evaluations and against time.

    Parameters
    ----------
    results : result, list of results, or the path of a journal
        With several objectives, each gets a row of panels. A series gets a map with a row for each
        problem, and up to 24 problems get a panel each as well.
    """
    problems = views(results)
    if not any(len(view.ranked) for view in problems):
        return notice("No evaluation has given a feasible value.")
    return _single(problems[0]) if len(problems) == 1 else _series(problems)


def _single(view: View) -> Figure:
    count = min(view.values.shape[1], _MOST_OBJECTIVES)
    figure = new_figure(1.2 + 2.1 * count)
    grid = figure.subplots(count, 2, squeeze=False)
    length, unit = time_unit(view.history.end.max())
    for objective, (left, right) in enumerate(grid):
        _curve(left, view, _numbers(view), objective)
        _curve(right, view, view.history.end / length, objective)
        left.set_ylabel(view.label(objective))
    grid[-1, 0].set_xlabel("evaluations")
    grid[-1, 1].set_xlabel(f"time, {unit}")
    add_legend(figure, grid[0, 0])
    return figure


def _numbers(view: View) -> Array:
    return np.arange(1.0, len(view) + 1)


def _curve(axes: Axes, view: View, along: Array, objective: int = 0) -> None:
    at, best = view.records(along, objective)
    # In a long run, all the progress may come so early that a linear axis would hide it.
    if len(view) >= 2000 and 0 < along.min() < at[-1] < along.max() / 20:
        log_scale(tidy(axes), "x", along.min(), along.max(), ticks=5)
    else:
        tidy(axes).set_xlim(0, 1.02 * along.max() or 1)
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    values, best = drawable(view.values[:, objective]), drawable(best)
    # The worst trials may lie many decades off, and would flatten the curve.
    usual = np.quantile(view.sign * values[view.feasible], 0.9, method="higher")
    value_scale(axes, "y", best[-1], view.sign * max(view.sign * best[0], usual), best[-2:][0])
    searched = view.history.searched[view.ranked]
    dots(axes, along, values, view.ranked[searched], color=GREY, alpha=0.55, label="an evaluation")
    dots(axes, along, values, view.ranked[~searched], color=GOLD, label="one for the analysis")
    steps = np.append(at, along.max()), np.append(best, best[-1])
    axes.step(*steps, where="post", color=BLUE, lw=2, label="best so far")


def _series(problems: list[View]) -> Figure:
    columns = min(len(problems), 3 if len(problems) in (5, 6, 9) else 4)
    rows = math.ceil(len(problems) / columns) if len(problems) <= MOST_PANELS else 0
    map_height = 1.3 + 0.17 * min(len(problems), _MOST_NAMES)
    figure = new_figure(map_height + 1.9 * rows)
    if not rows:
        _maps(figure, problems)
        return figure
    above, below = figure.subfigures(2, 1, height_ratios=[1.9 * rows, map_height], squeeze=False).flat
    grid = above.add_gridspec(rows, columns)
    for number, view in enumerate(problems):
        axes = above.add_subplot(grid[number])
        axes.set_title(short(view.name or number + 1), fontsize=10, **PLAIN)
        if len(view.ranked):
            _curve(axes, view, _numbers(view))
            axes.set_xlabel("evaluations" if number + columns >= len(problems) else "")
            axes.set_ylabel("" if number % columns else view.label())
        else:
            axes.set_axis_off()
            axes.text(0.5, 0.5, "no feasible value", ha="center", color=GREY)
    _maps(below, problems)
    return figure


def _maps(figure: Figure | SubFigure, problems: list[View]) -> None:
    left, right = figure.subplots(1, 2, sharey=True)
    length, unit = time_unit(max(view.history.end.max(initial=0) for view in problems))
    clocks = [view.history.end / length for view in problems]
    colours = colormaps["viridis"].with_extremes(bad="white")
    for axes, alongs in ((left, list(map(_numbers, problems))), (right, clocks)):
        span = max(along.max(initial=0) for along in alongs) or 1.0
        marks = np.linspace(0, span, _COLUMNS + 1)
        gaps = [_gaps(view, along, marks) for view, along in zip(problems, alongs, strict=True)]
        extent = (0, span, len(problems) + 0.5, 0.5)
        image = tidy(axes).imshow(
            gaps, colours, aspect="auto", interpolation="nearest", extent=extent, vmin=-_DECADES, vmax=0
        )
    left.set_xlabel("evaluations of the problem")
    right.set_xlabel(f"time, {unit}")
    if len(problems) <= _MOST_NAMES:
        names = [short(view.name or number, 22) for number, view in enumerate(problems, start=1)]
        left.set_yticks(range(1, len(problems) + 1), names, **PLAIN)
    else:
        left.set_ylabel("problem, in the order of the series")
    bar = figure.colorbar(image, ax=[left, right], location="top", shrink=0.5, aspect=40)
    bar.set_ticks([0, -2, -4, -_DECADES], labels=["100%", "1%", "0.01%", "none"], fontsize=8.5)
    bar.set_label("share of the problem's improvement that was still to come", fontsize=9.5)
    bar.ax.invert_xaxis()


def _gaps(view: View, along: Array, marks: Array) -> Array:
    """Return the logarithm of the gap to the final best between marks; NaN outside the problem's life."""
    at, best = view.records(along)
    if not len(best):
        return np.full(len(marks) - 1, np.nan)
    gaps = np.abs(drawable(best) - drawable(best)[-1])
    gaps = np.log10(np.maximum(gaps / (gaps[0] or 1.0), 10.0**-_DECADES))
    reached = np.searchsorted(at, marks[1:], side="right") - 1
    return np.asarray(np.where((reached >= 0) & (marks[:-1] <= along.max()), gaps[reached], np.nan))
