"""A fitted model over its measurements, with its band and its residuals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpiopt.plot._style import (
    BLUE,
    COLUMN_WIDTH,
    GREY,
    INK,
    PAGE_HEIGHT,
    PAGE_WIDTH,
    PLAIN,
    RED,
    add_legend,
    dots,
    drawable,
    linear_scale,
    log_scale,
    new_figure,
    notice,
    paper_grid,
    short,
    tidy,
    unit_below,
    with_unit,
)
from mpiopt.plot._view import Array, Rows, View
from mpiopt.results.curves import BestModel, Curve, Series, series_of, spans_decades
from mpiopt.results.measurements import Measurements
from mpiopt.system.errors import InputError, unknown
from mpiopt.tables.names import without_unit

MOST_PANELS = 8
_MOST_BARS = 300
_FEWEST_IN_A_PANEL = 3
_COLOURS = (BLUE, "#e08a00", "#1a9070", "#b0559a", "#56b4e9", "#8a6d3b")
"""For the sites or groups of one panel. They differ for colour-blind readers too."""
_OUTLIER: dict[str, Any] = {
    "ms": 9,
    "mfc": "none",
    "mec": RED,
    "mew": 1.1,
    "label": "outlier",
    "clip_on": False,
}


class Panel(NamedTuple):
    """The entries of one panel, by series. Without a time axis it shows modelled against measured."""

    name: str
    series: dict[Series, Rows]
    timed: bool

    @property
    def entries(self) -> Rows:
        return np.concatenate(list(self.series.values()))


def fit(result: Any, columns: Sequence[str] | None = None, width: float = PAGE_WIDTH) -> Figure:
    """Draw the best model over the measurements, with its confidence band, and the residuals below it.

    The model goes through the rows of its own table. Outliers have a ring, and a detection limit is a
    triangle that points to the true value. Data with no time axis are drawn as modelled against measured.

    Parameters
    ----------
    result : result of a fit, or the path of its journal
        If the objective returned the residuals themselves, there is no model to draw.
    columns : sequence of str
        Measured columns, experiments, or such as "cold.voltage". By default as many as fit on a page,
        which are those with most of the misfit.
    width : float
        In inches. The default is a page's; a column's is about 3.4.
    """
    view = View(result)
    if (rows := view.fit) is None:
        if view.history._measurements is None and len(view.ranked):
            raise InputError(
                "the best point has no residuals to draw: they need residuals=True or observed, and an "
                "evaluation of this search, since a known point may have its value alone."
            )
        return notice("No evaluation has given the residuals of a best point.")
    down, _ = paper_grid(MOST_PANELS, width, COLUMN_WIDTH)
    outliers = np.array(view.result.get("outliers", ()), dtype=np.intp)
    if not (measurements := rows.measurements):
        axes = tidy((figure := new_figure(2.6, width)).subplots())
        _row_scale(axes, rows.at)
        _residuals(axes, rows.at, drawable(rows.residual), {BLUE: np.arange(len(rows.at))}, outliers)
        axes.set_ylabel("residual", size=9)
        add_legend(figure, axes, title=view.title)
        return figure
    every = _panels(measurements, columns)
    misfits = [float(np.square((rows.residual / view.levels)[panel.entries]).sum()) for panel in every]
    most = len(every) if columns is not None else MOST_PANELS if down <= 4 else MOST_PANELS // 2
    panels = [every[position] for position in sorted(np.argsort(misfits, kind="stable")[-most:])]
    unknown_band = rows.modelled * np.nan
    model = view.analysis.model or BestModel(
        Curve(measurements.at, rows.modelled, unknown_band, unknown_band)
    )
    level = view.analysis.level
    down, across = paper_grid(len(panels), width, COLUMN_WIDTH if len(panels) <= MOST_PANELS else 2.2)
    each = min(0.8 * width / across + 0.3, 3.8)
    figure = new_figure(min(0.4 + each * down, max(PAGE_HEIGHT, 1.8 * down)), width)
    letters = int(7 * figure.get_figheight() / down)
    drawing = _Drawing(measurements, model, drawable(rows.residual), view.levels, outliers, level, letters)
    grid = figure.add_gridspec(2 * down, across, height_ratios=[3, 1] * down)
    for number, panel in enumerate(panels):
        row, column = divmod(number, across)
        drawing.draw(panel, *(tidy(figure.add_subplot(grid[2 * row + part, column])) for part in (0, 1)))
    if len(panels) < len(every):
        figure.supxlabel(f"The {len(panels)} of {len(every):,} panels with most of the misfit", size=8)
    figure.align_ylabels()
    add_legend(figure, *figure.axes, title=view.title)
    return figure


def _panels(measurements: Measurements, wanted: Sequence[str] | None) -> list[Panel]:
    """Give each column a panel. Columns with few entries and no time axis share one."""
    by_column: dict[str, dict[Series, Rows]] = {}
    for series, entries in series_of(measurements):
        by_column.setdefault(series[0], {})[series] = entries
    if wanted is not None:
        by_column = {name: by_column[name] for name in _matching(list(by_column), wanted)}
    panels, few = [], {}
    for name, own in by_column.items():
        timed = bool(measurements.at_name) and any(np.ptp(measurements.at[rows]) for rows in own.values())
        panel = Panel(name, own, timed)
        if timed:
            panels.append(panel)
        elif len(panel.entries) < _FEWEST_IN_A_PANEL:
            few[name, name] = panel.entries
        else:
            panels.append(Panel(name, {(name, ""): np.sort(panel.entries)}, timed=False))
    return [*panels, Panel(next(iter(few))[0] if len(few) == 1 else "", few, timed=False)] if few else panels


def _matching(names: list[str], wanted: Sequence[str]) -> list[str]:
    chosen = []
    for given in [wanted] if isinstance(wanted, str) else wanted:
        found = [name for name in names if given in (bare := without_unit(name), *bare.split(".", 1))]
        if not (found := [given] if given in names else found):
            raise unknown("column", given, names)
        chosen += found
    if not chosen:
        raise InputError("columns is empty; name some, or leave it out.")
    return list(dict.fromkeys(chosen))


@dataclass
class _Drawing:
    """What the panels of one figure share."""

    measurements: Measurements
    model: BestModel
    residual: Array
    noise: Array
    outliers: Rows
    level: str
    letters: int
    """The length of a label that fits beside a panel."""

    def draw(self, panel: Panel, above: Axes, below: Axes) -> None:
        """Draw the model in one panel, and its residuals in the other."""
        measurements = self.measurements
        position = measurements.names.index(panel.name) if panel.name else -1
        unit = measurements.units[position] if measurements.units and panel.name else ""
        # The colours tell a few sites or groups apart. More of them are all alike.
        apart = 1 < len(panel.series) <= len(_COLOURS)
        coloured = (
            dict(zip(_COLOURS, panel.series.values(), strict=False)) if apart else {BLUE: panel.entries}
        )
        if panel.timed:
            at = self._over_time(panel, above, below, coloured)
            above.set_ylabel(unit_below(with_unit(panel.name, unit, 24), self.letters), size=9, **PLAIN)
            below.set_xlabel(with_unit(measurements.at_name, measurements.at_unit, 40), size=9, **PLAIN)
        else:
            in_rows = len(panel.series) == 1 and not measurements.at_name
            at = measurements.at if in_rows else np.arange(1.0, len(measurements) + 1)
            self._against_measured(panel, above, coloured)
            _row_scale(below, at[panel.entries])
            label = "measured" if panel.name in ("", "observed") else f"measured {panel.name}"
            above.set_xlabel(with_unit(label, unit, 34), size=9, **PLAIN)
            above.set_ylabel(with_unit("modelled", unit), size=9, **PLAIN)
        _residuals(below, at, self.residual, coloured, self.outliers)
        kind = "log resid." if measurements.log else "residual"
        below.set_ylabel(kind if measurements.sigma is None else f"{kind}\n/ sigma", size=8)
        if apart:
            handles = [above.plot([], [], "o", color=colour, ms=4)[0] for colour in coloured]
            labels = [f" {short(label, 16)}" for _, label in panel.series]  # no name may start with "_"
            legend = above.legend(handles, labels, fontsize=7.5, handletextpad=0, labelspacing=0.2)
            for text in legend.get_texts():
                text.set(**PLAIN)

    def _over_time(self, panel: Panel, above: Axes, below: Axes, coloured: dict[str, Rows]) -> Array:
        """Draw the curves and the measurements, and return each entry's place on the horizontal axis."""
        measurements, entries = self.measurements, panel.entries
        day = 86400.0 if measurements.dates else 1.0
        origin = dates.date2num(np.datetime64(0, "s")) * measurements.dates  # type: ignore[no-untyped-call]
        at = measurements.at / day + origin
        curves = [self.model.curve(series, own) for series, own in panel.series.items()]
        places = np.concatenate([curve.at for curve in curves]) / day + origin
        for axes in (above, below):
            if spans_decades(at[entries]) and places.min() > 0:
                log_scale(axes, "x", places.min(), places.max(), ticks=6)
            else:
                linear_scale(axes, "x", places.min(), places.max(), ticks=6)
            if measurements.dates:
                locator = dates.AutoDateLocator(minticks=3, maxticks=6)  # type: ignore[no-untyped-call]
                axes.xaxis.set_major_locator(locator)
                axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        above.tick_params(labelbottom=False)
        above.xaxis.offsetText.set_visible(False)
        bars = self._error_bars(entries)
        seen = drawable(np.concatenate([bars.ravel(), *(curve.modelled for curve in curves)]))
        band = np.concatenate([seen, *(end for curve in curves for end in (curve.low, curve.high))])
        self._value_scale(above, "y", seen, band)
        colours = list(coloured) * (len(curves) // len(coloured))
        for (x, modelled, low, high), colour in zip(curves, colours, strict=True):
            style: dict[str, Any] = {"color": colour, "rasterized": len(x) > 3000}
            x = x / day + origin
            if np.isfinite(low).any():
                label = f"{self.level} band"
                above.fill_between(x, drawable(low), drawable(high), alpha=0.22, lw=0, label=label, **style)
            marker = "_" if x[0] == x[-1] else ""
            above.plot(x, drawable(modelled), lw=1.4, marker=marker, label="modelled", zorder=2.5, **style)
        if np.ptp(bars, axis=0).any():
            above.vlines(at[entries], bars[0], bars[1], color=GREY, lw=1, label="± sigma")
        for colour, own in coloured.items():
            ink = colour if len(coloured) > 1 else INK if len(own) <= _MOST_BARS else GREY
            self._marks(above, at, drawable(measurements.values), own, ink, "v^")
        return np.asarray(at)

    def _against_measured(self, panel: Panel, axes: Axes, coloured: dict[str, Rows]) -> None:
        entries = panel.entries
        measured, modelled = drawable(self.measurements.values), drawable(self.model.measured.modelled)
        bars = self._error_bars(entries)
        seen = np.append(bars, modelled[entries])
        for which in "xy":
            self._value_scale(axes, which, seen, seen)
        axes.plot(axes.get_xlim(), axes.get_xlim(), color=GREY, lw=0.8, ls="--", label="1 : 1")
        if np.ptp(bars, axis=0).any():
            axes.hlines(modelled[entries], bars[0], bars[1], color=GREY, lw=1, label="± sigma")
        for colour, own in coloured.items():
            self._marks(axes, measured, modelled, own, colour, "<>")

    def _error_bars(self, entries: Rows) -> Array:
        """Return the lower and the upper ends, which are the measurements themselves if no bars are drawn."""
        measurements, reach = self.measurements, np.zeros((2, len(entries)))
        if measurements.sigma is not None and len(entries) <= _MOST_BARS:
            exact = 1 if measurements.censored is None else measurements.censored[entries] == 0
            weight = 1.0 if measurements.weight is None else measurements.weight[entries]
            sigma = (measurements.sigma * self.noise)[entries] / np.where(weight, weight, np.inf)
            reach += np.array([[-1], [1]]) * sigma * exact
        values = drawable(measurements.values[entries])
        return drawable(values * np.exp(reach.clip(-50, 50)) if measurements.log else values + reach)

    def _value_scale(self, axes: Axes, which: str, seen: Array, band: Array) -> None:
        """Span the values, and the band as far as it leaves them half of the room."""
        low, high = float(seen.min()), float(seen.max())
        if self.measurements.log and 0 < 3 * low < high:
            room = (high / low) ** 0.5
            ends = max(np.nanmin(band), low / room), min(np.nanmax(band), high * room)
            log_scale(axes, which, *ends, ticks=6)
        else:
            room = (high - low) / 2
            ends = max(np.nanmin(band), low - room), min(np.nanmax(band), high + room)
            linear_scale(axes, which, *ends, ticks=6)

    def _marks(self, axes: Axes, x: Array, y: Array, entries: Rows, colour: str, arrows: str) -> None:
        censored = self.measurements.censored
        sides = np.zeros(len(entries)) if censored is None else censored[entries]
        size = 4 if len(entries) <= _MOST_BARS else 2.5
        dots(axes, x, y, entries[sides == 0], color=colour, ms=size, label="measured")
        for side, marker, word in zip((-1, 1), arrows, ("below", "above"), strict=True):
            style = {"marker": marker, "ms": 5.5, "mfc": "white", "mec": colour, "mew": 1}
            dots(axes, x, y, entries[sides == side], **style, label=f"{word} a limit")
        dots(axes, x, y, np.intersect1d(entries, self.outliers), **_OUTLIER)


def _row_scale(axes: Axes, rows: Array) -> None:
    linear_scale(axes, "x", rows.min(), rows.max())
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.set_xlabel("row", size=9)


def _residuals(axes: Axes, at: Array, residual: Array, coloured: dict[str, Rows], outliers: Rows) -> None:
    reach = 1.15 * max(float(np.abs(residual[own]).max()) for own in coloured.values())
    linear_scale(axes, "y", -reach, reach, ticks=3)
    axes.axhline(0, color=GREY, lw=0.8)
    for colour, own in coloured.items():
        dots(axes, at, residual, own, color=colour, ms=3.5 if len(own) <= _MOST_BARS else 2)
        dots(axes, at, residual, np.intersect1d(own, outliers), **_OUTLIER)
