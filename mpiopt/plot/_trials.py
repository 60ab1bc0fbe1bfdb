"""Where in the box the trials lay."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from mpiopt.plot._style import (
    BLUE,
    GOLD,
    INK,
    PALE,
    RED,
    SLATE,
    STAR,
    WIDTH,
    add_legend,
    dots,
    drawable,
    linear_scale,
    new_figure,
    notice,
    tidy,
    value_scale,
    variable_scale,
    visible,
)
from mpiopt.plot._view import Array, View
from mpiopt.results.digits import digits_apart
from mpiopt.system.errors import InputError, unknown

MOST_PAIRED = 8
MOST_MARKED = 5
"""So many minima are marked, the best included."""
_FAILED: dict[str, Any] = {"marker": "x", "ms": 3.5, "mew": 0.8, "color": RED, "label": "failed"}
_INFEASIBLE: dict[str, Any] = {"marker": "s", "mew": 0.7, "mfc": "none", "mec": SLATE, "label": "infeasible"}
_FRONT: dict[str, Any] = {
    "ms": 5,
    "mew": 0.6,
    "mfc": GOLD,
    "mec": INK,
    "label": "on the front",
    "zorder": 2.2,
}


def pairs(result: Any, variables: Sequence[str | int] | None = None) -> Figure:
    """Draw the trials over each pair of variables, with failed and infeasible ones and the minima marked.

    Colours go by rank, so values over many decades stay apart. With one variable, this is `profiles`.

    Parameters
    ----------
    result : result of a search, or the path of its journal
    variables : sequence of names or positions
        At most 8. By default all that are not fixed, or the 8 on which the value seems to depend most.
    """
    view = View(result)
    chosen = _chosen(view, variables)
    if len(chosen) > MOST_PAIRED:
        if variables is not None:
            raise InputError(f"pairs takes at most {MOST_PAIRED} variables, not {len(chosen)}; name fewer.")
        chosen = sorted(sorted(chosen, key=lambda index: -_influence(view, index))[:MOST_PAIRED])
    if len(chosen) < 2 or not len(view):
        return _profiles(view, chosen)
    size = len(chosen) - 1
    width = min(WIDTH, 4.5 + 2 * size)
    figure = new_figure(width * 0.8, width)
    grid = figure.add_gridspec(size, size)
    panels = []
    for row, up in enumerate(chosen[1:]):
        for column, across in enumerate(chosen[: row + 1]):
            axes = tidy(figure.add_subplot(grid[row, column]))
            variable_scale(axes, "x", view.spans[across], size, labelled=row == size - 1)
            variable_scale(axes, "y", view.spans[up], size, labelled=column == 0)
            panels.append((axes, across, up))
    shades = np.empty(0)
    for axes, across, up in panels:
        x, y = _spread(view, across), _spread(view, up)
        dots(axes, x, y, np.flatnonzero(view.infeasible), **_INFEASIBLE)
        dots(axes, x, y, np.flatnonzero(view.failed), **_FAILED)
        if view.pareto:
            dots(axes, x, y, view.ranked, color=PALE, label="dominated")
            dots(axes, view.answer[:, across], view.answer[:, up], np.arange(len(view.answer)), **_FRONT)
            continue
        if len(view.ranked):
            rows = visible(axes, x, y, view.ranked)[::-1]
            shown = view.sign * view.values[rows, 0]
            # Trials crowd at the best point, so ranks among the first panel's visible ones set the colours.
            shades = shades if len(shades) else shown[::-1]
            colours = colormaps["viridis"](np.searchsorted(shades, shown) / len(shades))
            area = 6 + 20 / size if len(rows) < 1500 else 3 + 14 / size
            axes.scatter(x[rows], y[rows], area, colours, linewidths=0, rasterized=True, zorder=2.1)
        minima = view.coordinates([it.x for it in view.result.minima[:MOST_MARKED]])
        _mark_minima(axes, minima[:, across], minima[:, up])
    add_legend(figure, panels[0][0])
    if len(shades):
        _colour_bar(figure, [axes for axes, _, _ in panels], view.sign * shades, size)
    return figure


def profiles(result: Any, variables: Sequence[str | int] | None = None) -> Figure:
    """Draw the value against each variable. Good values far apart show one that is poorly determined.

    For a fit with errors, the scales span the trials that lie within ten standard errors of the best value.
    Failed and infeasible trials are marked along the edge. Of several objectives, the first is drawn.

    Parameters
    ----------
    result : result of a search, or the path of its journal
    variables : sequence of names or positions
        By default all that are not fixed.
    """
    view = View(result)
    return _profiles(view, _chosen(view, variables))


def _profiles(view: View, chosen: list[int]) -> Figure:
    if not len(view) or not chosen:
        return notice("Every variable is fixed." if len(view) else "No evaluation has finished.")
    columns = len(chosen) if len(chosen) <= 4 else 3 if len(chosen) in (5, 6, 9) else 4 + (len(chosen) > 16)
    rows = math.ceil(len(chosen) / columns)
    figure = new_figure(1.4 + 1.6 * rows)
    grid = figure.add_gridspec(rows, columns)
    values = drawable(view.values[:, 0])
    if view.pareto:
        marked, heights = view.answer, drawable(view.result.fun[: len(view.answer), :1].ravel())
    else:
        minima = view.result.minima[:MOST_MARKED]
        marked, heights = (
            view.coordinates([it.x for it in minima]),
            drawable(np.array([z for _, z in minima])),
        )
    ends = view.sign * np.append(values[view.ranked[: 1 + len(view.ranked) * 19 // 20]], heights)
    smallest = min(np.abs(ends[ends != 0]).tolist(), default=0.0)
    if near := view.near:
        ends = np.array([near.best, near.ceiling])
        shown = max(1, int((heights <= near.ceiling).sum()))
        marked, heights = marked[:shown], heights[:shown]
    for number, index in enumerate(chosen):
        axes, x = tidy(figure.add_subplot(grid[number])), _spread(view, index)
        variable_scale(axes, "x", near.axes[index] if near else view.spans[index], columns)
        if near:
            linear_scale(axes, "y", *ends)
        elif len(ends):
            value_scale(axes, "y", view.sign * ends.min(), view.sign * ends.max(), smallest)
        if number % columns or not len(ends):
            axes.tick_params(left=False, labelleft=False)
            axes.yaxis.offsetText.set_visible(False)
        else:
            axes.set_ylabel(view.label())
        dots(axes, x, values, view.ranked, color=BLUE, alpha=0.5, label="an evaluation")
        for mask, height, style in ((view.infeasible, 1.03, _INFEASIBLE), (view.failed, 1.08, _FAILED)):
            if (mask := mask & (axes.get_xlim()[0] <= x) & (x <= axes.get_xlim()[1])).any():
                spots = x[mask][
                    np.unique((view.unit(index, x[mask]) * 100).astype(int), return_index=True)[1]
                ]
                edge: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False, "ms": 3}
                axes.plot(spots, np.full(len(spots), height), ls="", rasterized=True, **edge | style)
        if view.pareto:
            dots(axes, marked[:, index], heights, np.arange(len(marked)), **_FRONT)
        else:
            _mark_minima(axes, marked[:, index], heights)
    add_legend(figure, figure.axes[0])
    return figure


def _chosen(view: View, variables: Sequence[str | int] | None) -> list[int]:
    if variables is None:
        return view.free
    names, chosen = view.history.names, []
    for given in [variables] if isinstance(variables, str | int) else variables:
        if given not in names and given not in range(len(names)):
            raise unknown("variable", given, names)
        index = names.index(given) if isinstance(given, str) else int(given)
        if index not in view.free:
            raise InputError(f"variable {names[index]!r} is fixed, so there is nothing to draw against it.")
        chosen.append(index)
    if not chosen:
        raise InputError("variables is empty; name some, or leave it out.")
    return list(dict.fromkeys(chosen))


def _influence(view: View, index: int) -> float:
    """Return how far the trials' mean rank differs between eighths of a variable's range."""
    ranks = np.arange(len(view.ranked)) - (len(view.ranked) - 1) / 2
    parts = np.minimum(view.unit(index, view.x[view.ranked, index]) * 8, 7).astype(int)
    return float((np.bincount(parts, ranks, 8) ** 2 / np.maximum(np.bincount(parts, minlength=8), 1)).sum())


def _spread(view: View, index: int) -> Array:
    """Return a variable's coordinates. Discrete ones are shaken a little, or most trials would be hidden."""
    x = view.x[:, index]
    if view.axes[index].levels and len(view.free) > 1:
        return x + np.random.default_rng(index).uniform(-0.22, 0.22, len(x)) * view.axes[index].step
    return x


def _mark_minima(axes: Axes, x: Array, y: Array) -> None:
    if len(x):
        axes.plot(x[:1], y[:1], **STAR, label="best")
    if len(x) > 1:
        ring: dict[str, Any] = {"ms": 11, "mfc": "white", "mec": INK, "mew": 0.7}
        axes.plot([], [], "o", **ring, label="other minima, by rank")
        for number in reversed(range(1, len(x))):
            layer = 5 - number / 10
            axes.plot(x[number], y[number], "o", **ring, zorder=layer)
            centred: dict[str, Any] = {"ha": "center", "va": "center_baseline", "in_layout": False}
            axes.text(
                x[number], y[number], str(number + 1), size=7.5, zorder=layer + 0.05, clip_on=True, **centred
            )


def _colour_bar(figure: Figure, panels: list[Axes], values: Array, size: int) -> None:
    shades = ScalarMappable(cmap="viridis")
    if size == 1:
        bar = figure.colorbar(shades, ax=panels, shrink=0.8)
    else:
        # The grid's upper right corner is empty.
        place = (0.86, 0.58, 0.018, 0.32)
        bar = figure.colorbar(shades, cax=figure.add_axes(place))
    shares = np.linspace(0, 1, 5)
    marks = values[np.round(shares * (len(values) - 1)).astype(int)]
    digits = digits_apart(marks.tolist(), least=4, most=12)
    bar.set_ticks(shares.tolist(), labels=[f"{it:.{digits}g}" for it in marks], fontsize=8.5)
    bar.set_label("value (dark is better)")
    bar.ax.yaxis.set_label_position("left" if size > 1 else "right")
