"""A fitted model over its measurements, its residuals, and the correlations of its variables."""

from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from mpiopt.plot._style import (
    BLUE,
    GREY,
    INK,
    PLAIN,
    WIDTH,
    add_legend,
    dots,
    drawable,
    linear_scale,
    log_scale,
    new_figure,
    notice,
    short,
    tidy,
)
from mpiopt.plot._view import Array, Rows, View
from mpiopt.results.measurements import FitRows
from mpiopt.system.errors import InputError

MOST_COLUMNS = 8
_MOST_BARS = 300
_MOST_NUMBERED = 12
_MOST_NAMED = 40


def fit(result: Any) -> Figure:
    """Draw the best model over the measurements, its residuals, and the variables' correlations.

    Each measured column gets a row of panels; of more than 8, those with most of the misfit do. The model
    is known only where there is a measurement, and straight lines join those values.

    Parameters
    ----------
    result : result of a fit, or the path of its journal
        If the objective returned the residuals themselves, there is no model to draw.
    """
    view = View(result)
    if (rows := view.fit) is None:
        if view.history._measurements is None and len(view.ranked):
            raise InputError(
                "the best point has no residuals to draw: they need residuals=True or observed, and an "
                "evaluation of this search, since a known point may have its value alone."
            )
        return notice("No evaluation has given the residuals of a best point.")
    shares = rows.shares()
    largest = sorted(shares, key=shares.__getitem__, reverse=True)[:MOST_COLUMNS]
    names = [name for name in shares if name in largest]
    correlation, variables = _estimated_correlations(view)
    heights = [0.7 + 2.3 * len(names)] + [min(2.0 + 0.4 * len(variables), 0.8 * WIDTH)] * (len(variables) > 1)
    figure = new_figure(sum(heights))
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    _columns(parts[0], rows, names)
    if len(variables) > 1:
        _correlations(parts[1], correlation, variables)
    add_legend(figure, figure.axes[0])
    return figure


def _columns(part: SubFigure, rows: FitRows, names: list[str]) -> None:
    ratios = [1] if rows.measured is None else [3, 2]
    grid = part.subplots(len(names), len(ratios), squeeze=False, width_ratios=ratios)
    dated = rows.at.dtype.kind == "M"
    at: Array = dates.date2num(rows.at) if dated else rows.at  # type: ignore[no-untyped-call]
    column = np.array(rows.column)
    for name, panels in zip(names, grid, strict=True):
        own = np.flatnonzero(column == name)
        own = own[np.argsort(at[own], kind="stable")]
        for axes in panels:
            linear_scale(tidy(axes), "x", at.min(), at.max())
            if dated:
                locator = dates.AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
                axes.xaxis.set_major_locator(locator)
                axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
            elif not rows.at_name:
                axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
        _model(panels[0], rows, at, own, name)
        _residuals(panels[-1], rows, at, own)
    for axes in grid[-1]:
        axes.set_xlabel(short(rows.at_name or "row", 40), **PLAIN)


def _model(axes: Axes, rows: FitRows, at: Array, own: Rows, name: str) -> None:
    if rows.measured is None or rows.modelled is None:
        return
    measured, modelled = drawable(rows.measured), drawable(rows.modelled)
    ends = [measured[own], measured[own]]
    if rows.sigma is not None and len(own) <= _MOST_BARS:
        reach = np.array([[-1], [1]]) * rows.sigma[own]
        ends = list(
            drawable(measured[own] * np.exp(reach.clip(-50, 50)) if rows.log else measured[own] + reach)
        )
        axes.vlines(at[own], ends[0], ends[1], color=GREY, lw=1, label="± sigma")
    low, high = min(ends[0].min(), modelled[own].min()), max(ends[1].max(), modelled[own].max())
    if rows.log and 0 < 3 * low < high:
        log_scale(axes, "y", low, high, ticks=6)
    else:
        linear_scale(axes, "y", low, high)
    size = 4.5 if len(own) <= _MOST_BARS else 2.5
    dots(axes, at, measured, own, color=INK if len(own) <= _MOST_BARS else GREY, ms=size, label="measured")
    marker, many = "_" * (len(own) == 1), len(own) > _MOST_BARS
    axes.plot(at[own], modelled[own], color=BLUE, lw=1.6, marker=marker, rasterized=many, label="modelled")
    axes.set_ylabel(short(name, 24), **PLAIN)


def _residuals(axes: Axes, rows: FitRows, at: Array, own: Rows) -> None:
    # One scale for all columns shows which of them the misfit comes from.
    residual = drawable(rows.residual)
    reach = float(np.abs(residual).max())
    linear_scale(axes, "y", -reach, reach)
    axes.axhline(0, color=GREY, lw=0.8)
    dots(axes, at, residual, own, color=BLUE, ms=4 if len(own) <= _MOST_BARS else 2.5)
    kind = "log residual" if rows.log else "residual"
    axes.set_ylabel(kind if rows.sigma is None else f"{kind} / sigma")


def _estimated_correlations(view: View) -> tuple[Array, list[str]]:
    """Return the correlations of the variables that have an error, and their names."""
    size = len(view.axes)
    given = view.result.get("correlation")
    matrix = np.full((size, size), np.nan) if given is None else np.asarray(given, dtype=float)
    kept = [index for index in view.free if np.isfinite(matrix[index, index])]
    return matrix[np.ix_(kept, kept)], [short(view.axes[index].name, 18) for index in kept]


def _correlations(part: SubFigure, matrix: Array, names: list[str]) -> None:
    axes = part.subplots()
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest")
    named = range(0, len(names), 1 + (len(names) - 1) // _MOST_NAMED)
    labels = [names[index] for index in named]
    axes.set_xticks(named, labels, rotation=40, ha="right", rotation_mode="anchor", **PLAIN)
    axes.set_yticks(named, labels, **PLAIN)
    axes.tick_params(labelsize=8.5, length=0)
    axes.spines[:].set_visible(False)
    axes.set_title("Correlations", fontsize=10)
    for (row, column), value in np.ndenumerate(matrix if len(names) <= _MOST_NUMBERED else np.empty((0, 0))):
        if np.isfinite(value):
            text = f"{round(value, 2) + 0.0:.2f}".replace("-", "\N{MINUS SIGN}")
            axes.text(column, row, text, ha="center", va="center", size=8, c="w" if abs(value) > 0.6 else INK)
    bar = part.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.04, 1)), ticks=[-1, 0, 1])
    bar.ax.tick_params(labelsize=8.5)
