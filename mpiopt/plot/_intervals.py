"""The profiles behind a fit's intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.interpolate import PchipInterpolator

from mpiopt.plot._style import (
    BLUE,
    PAGE_HEIGHT,
    PAGE_WIDTH,
    PALE,
    PLAIN,
    RED,
    SLATE,
    add_legend,
    linear_scale,
    log_scale,
    new_figure,
    notice,
    paper_grid,
    tidy,
    unit_below,
    with_unit,
)
from mpiopt.plot._view import View
from mpiopt.results.intervals import Interval, State
from mpiopt.system.errors import InputError, unknown

MOST_PROFILES = 15


def intervals(result: Any, names: Sequence[str | int] | None = None, width: float = PAGE_WIDTH) -> Figure:
    """Draw each profile with its threshold. An interval is the range over which its profile lies below that.

    The dots are where the other variables were fitted again, and the curve is interpolated between them.

    Parameters
    ----------
    result : result of a fit with `intervals`, or the path of its journal
    names : sequence of variables or recorded outputs
        By default the first 15 that have an interval.
    width : float
        In inches. The default is a page's; a column's is about 3.4.
    """
    view = View(result)
    found, variables = view.analysis.intervals, {axis.name: axis for axis in view.axes}
    if not found:
        raise InputError("this search has no intervals: run it again with intervals=True, or --intervals.")
    chosen = list(found)[:MOST_PROFILES] if names is None else _chosen(view, names)
    if not (chosen := [name for name in chosen if len(found[name].profile) > 1]):
        return notice("No profile has been traced.")
    rows, across = paper_grid(len(chosen), width, narrowest=1.65)
    if len(chosen) == 1:
        width = min(width, PAGE_WIDTH / 2)
    figure = new_figure(min(0.7 + 1.6 * rows, max(PAGE_HEIGHT, 1.2 * rows)), width)
    for number, name in enumerate(chosen):
        axes, variable = tidy(figure.add_subplot(rows, across, number + 1)), variables.get(name)
        log = variable is not None and variable.kind == "log"
        _profile(axes, found[name], log, view.analysis.level)
        label = with_unit(name, variable.unit if variable else "", 20)
        axes.set_xlabel(unit_below(label, 20), size=9, **PLAIN)
        axes.tick_params(labelleft=number % across == 0)
    figure.supylabel("\N{MINUS SIGN}2 ln likelihood ratio", size=9)
    add_legend(figure, *figure.axes, title=view.title)
    return figure


def _chosen(view: View, names: Sequence[str | int]) -> list[str]:
    chosen, variables = [], view.history.names
    for given in [names] if isinstance(names, str | int) else names:
        name = variables[given] if isinstance(given, int) and given in range(len(variables)) else given
        if name not in view.analysis.intervals:
            raise unknown("interval", given, view.analysis.intervals)
        chosen.append(str(name))
    return list(dict.fromkeys(chosen))


def _profile(axes: Axes, interval: Interval, log: bool, level: str) -> None:
    values, statistics = np.array(interval.profile).T
    values, first = np.unique(values, return_index=True)
    statistics, top = statistics[first].clip(min=0), 1.3 * interval.threshold
    # The signed root of the statistic is a straight line for a linear model, so few points describe it.
    places, roots = (
        np.log(values) if log else values,
        np.sign(values - interval.estimate) * np.sqrt(statistics),
    )
    fine = np.unique(np.linspace(places[:-1], places[1:], 40))
    curve = PchipInterpolator(places, roots)(fine) ** 2 if len(fine) else fine
    if len(fine) and interval.estimate in (values[0], values[-1]):  # From a bound it rises with a slope.
        curve = PchipInterpolator(places, statistics)(fine)
    fine = np.exp(fine) if log else fine
    shown = np.append(fine[curve <= top], interval.estimate)
    low, high = float(shown.min()), float(shown.max())
    if log and high > 4 * low:
        log_scale(axes, "x", low, high, ticks=4)
    else:
        linear_scale(axes, "x", low - (high - low) / 20, high + (high - low) / 20, ticks=3)
    linear_scale(axes, "y", 0, top, ticks=4)
    axes.plot(fine, curve, color=BLUE, lw=1.4, label="profile")
    axes.plot(values, statistics, "o", color=BLUE, ms=3)
    axes.axhline(interval.threshold, color=RED, lw=1, ls="--", label=f"{level} threshold")
    if not np.isnan(interval.limits[0]):
        ends = np.clip(interval.limits, *axes.get_xlim())
        axes.axvspan(ends[0], ends[1], color=PALE, alpha=0.3, lw=0, label="interval")
    for end, place, side in ((interval.lower, 0.02, "left"), (interval.upper, 0.98, "right")):
        if end.state is not State.FOUND:
            word = "not found" if end.state is State.FAILED else str(end.state)
            axes.text(place, 0.97, word, transform=axes.transAxes, ha=side, va="top", size=8, color=SLATE)
