"""The correlations of a fit's variables."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mpiopt.plot._style import INK, PAGE_WIDTH, PLAIN, new_figure, notice, short
from mpiopt.plot._view import Array, View

_MOST_NUMBERED = 12
_MOST_NAMED = 40


def correlations(result: Any) -> Figure:
    """Draw the correlations of those variables of a fit that have a standard error.

    Parameters
    ----------
    result : result of a fit, or the path of its journal
    """
    matrix, names = estimated_correlations(View(result))
    if len(names) < 2:
        return notice("Fewer than two variables have a standard error.")
    side = min(1.2 + 0.42 * len(names), PAGE_WIDTH - 0.6)
    _draw(figure := new_figure(side, side + 0.6), matrix, names)
    return figure


def estimated_correlations(view: View) -> tuple[Array, list[str]]:
    """Return the correlations of the variables that have an error, and their names."""
    size = len(view.axes)
    given = view.result.get("correlation")
    matrix = np.full((size, size), np.nan) if given is None else np.asarray(given, dtype=float)
    kept = [index for index in view.free if np.isfinite(matrix[index, index])]
    return matrix[np.ix_(kept, kept)], [short(view.axes[index].name, 18) for index in kept]


def _draw(figure: Figure, matrix: Array, names: list[str]) -> None:
    axes = figure.subplots()
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest")
    named = range(0, len(names), 1 + (len(names) - 1) // _MOST_NAMED)
    labels = [names[index] for index in named]
    axes.set_xticks(named, labels, rotation=40, ha="right", rotation_mode="anchor", **PLAIN)
    axes.set_yticks(named, labels, **PLAIN)
    axes.tick_params(labelsize=8.5, length=0)
    axes.spines[:].set_visible(False)
    for (row, column), value in np.ndenumerate(matrix if len(names) <= _MOST_NUMBERED else np.empty((0, 0))):
        if np.isfinite(value):
            text = f"{round(value, 2) + 0.0:.2f}".replace("-", "\N{MINUS SIGN}")
            axes.text(column, row, text, ha="center", va="center", size=8, c="w" if abs(value) > 0.6 else INK)
    bar = figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.04, 1)), ticks=[-1, 0, 1])
    bar.ax.tick_params(labelsize=8.5)
