"""What the figures share: colours, scales, and labels that stay plain text."""

import io
import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator, ScalarFormatter

from mpiopt.box.variables import Axis, brief, is_number
from mpiopt.plot._view import Array, Rows
from mpiopt.system.errors import InputError
from mpiopt.system.text import printable

WIDTH = 10.0
PAGE_WIDTH, PAGE_HEIGHT, COLUMN_WIDTH = 7.0, 9.0, 3.3
"""The room on a journal's page, in inches."""
BLUE, PALE, RED, GREY, GOLD, INK = "#1f5fa8", "#8fb4dc", "#d1352b", "#9aa1a9", "#ffc21a", "#1c2430"
SLATE = "#5b6470"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Keeps Matplotlib from reading a name's dollar signs and backslashes as mathematics."""
STAR: dict[str, Any] = {"marker": "*", "ms": 14, "mfc": GOLD, "mec": INK, "ls": "", "zorder": 5}
LARGEST = 1e100
"""Larger values, which are penalties, are drawn as this: Matplotlib's scales overflow near 1e308."""
_CELLS = 70
_TICK_SIZE = 8.5


class Picture(Figure):
    """A figure that a notebook can show although pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


class _SpacedTicks(MaxNLocator):
    """Round ticks, of which some are left out where their labels would run into each other."""

    def __call__(self) -> Any:
        side: Any = self.axis
        ticks, (low, high) = np.asarray(super().__call__()), side.get_view_interval()
        if side.axis_name != "x" or len(ticks := ticks[(low <= ticks) & (ticks <= high)]) < 2:
            return ticks
        letters = max(map(len, side.get_major_formatter().format_ticks(ticks))) + 1
        points_between = 72 * side.axes.bbox.width / side.figure.dpi * (ticks[1] - ticks[0]) / (high - low)
        return ticks[:: math.ceil(0.6 * _TICK_SIZE * letters / max(points_between, 1.0))]


def new_figure(height: float, width: float = WIDTH) -> Figure:
    """Make an empty figure; sizes are in inches."""
    return Picture(figsize=(width, height), layout="constrained")


def notice(text: str) -> Figure:
    """Make a figure that says why there is nothing to draw."""
    figure = new_figure(1.0)
    figure.text(0.5, 0.5, text, ha="center", va="center")
    return figure


def tidy(axes: Axes) -> Axes:
    """Give a panel the common look."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=_TICK_SIZE)
    for side in (axes.xaxis, axes.yaxis):
        side.offsetText.set_fontsize(_TICK_SIZE)
    return axes


def add_legend(figure: Figure, *panels: Axes, title: str = "") -> None:
    """Explain the panels' marks above the figure, below any title."""
    marks: dict[str, Any] = {}
    for handles, labels in (panel.get_legend_handles_labels() for panel in panels):
        for label, handle in zip(labels, handles, strict=True):
            marks.setdefault(label, handle)
    if not marks:
        return
    width = figure.get_figwidth()
    legend = figure.legend(
        marks.values(),
        marks,
        loc="outside upper center",
        ncols=max(2, int(width / 1.1)),
        frameon=False,
        fontsize=9.5 if width > PAGE_WIDTH else 8.5,
        handlelength=1.4,
        columnspacing=1.2,
        title=textwrap.fill(short(title, 200), int(12 * width)) or None,
        title_fontproperties={"size": 10, "weight": "bold"},
    )
    legend.get_title().set(**PLAIN)


def paper_grid(count: int, width: Any, narrowest: float) -> tuple[int, int]:
    """Return the rows and columns for so many panels."""
    if not is_number(width) or not 2 <= width <= 30:
        raise InputError(f"width is in inches, from 2 to 30, not {brief(width)}.")
    across = min(count, max(1, int(width / narrowest)))
    return (rows := math.ceil(count / across)), math.ceil(count / rows)


def unit_below(label: str, letters: int) -> str:
    """Give a label's unit a line of its own, if there is room for only so many letters."""
    return "\n(".join(label.rsplit(" (", 1)) if len(label) > letters else label


def with_unit(name: str, unit: str, letters: int = 28) -> str:
    """Label an axis. A name from a table's header may have its unit already."""
    return short(name, letters) + (f" ({short(unit, 16)})" if unit and not name.endswith((")", "]")) else "")


def short(text: object, letters: int = 28) -> str:
    """Return a name on one line, cut in the middle if long, for names often differ only at their ends."""
    line = printable(str(text))
    return line if len(line) <= letters else f"{line[: letters // 2]}…{line[1 - letters // 2 :]}"


def drawable(values: Array) -> Array:
    """Return values that every scale can take."""
    return np.where(np.abs(values) < 1e-300, 0.0, np.clip(values, -LARGEST, LARGEST))


def time_unit(seconds: float) -> tuple[float, str]:
    """Return the length and the name of a unit that suits a span of time."""
    for length, name in ((86400.0, "days"), (3600.0, "hours"), (60.0, "minutes")):
        if seconds >= 3 * length:
            return length, name
    return 1.0, "seconds"


def variable_scale(axes: Axes, which: str, variable: Axis, panels: int, labelled: bool = True) -> None:
    """Make the side "x" or "y" of a panel span a variable's range; so many panels share the figure's side."""
    ticks = 9 if panels == 1 else 3 if panels > 4 and which == "x" else 5
    side = getattr(axes, f"{which}axis")
    low, high = variable.low, variable.high
    if variable.kind == "log":
        log_scale(axes, which, low, high, ticks=ticks - 1)
    else:
        margin = max(0.5 * variable.step if variable.levels else 0.0, 0.04 * (high - low))
        axes.set(**{f"{which}lim": (low - margin, high + margin)})
        whole = variable.kind in ("integer", "choice")
        side.set_major_locator(MaxNLocator(ticks, integer=whole, steps=[1, 2, 5, 10]))
        side.set_major_formatter(_linear_labels())
    if variable.kind == "choice":
        positions = range(0, variable.levels, math.ceil(variable.levels / 8))
        labels = [short(variable.labels[i], 14) for i in positions]
        slanted = which == "x" and sum(map(len, labels)) > 14
        slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
        side.set_ticks(positions, labels, **PLAIN, **slant)
    if labelled:
        side.set_label_text(with_unit(variable.name, variable.unit, 22), **PLAIN)
    else:
        side.set_tick_params(label1On=False)
        side.offsetText.set_visible(False)


def value_scale(axes: Axes, which: str, best: float, worst: float, beside_zero: float = 0.0) -> None:
    """Make a side span two values: on a log scale if they are decades apart, whatever their signs.

    If one of them is zero, `beside_zero` is the smallest value to be told from it.
    """
    side = getattr(axes, f"{which}axis")
    low, high = sorted(drawable(np.array([best, worst])).tolist())
    near, far = sorted([abs(low), abs(high)])
    near = near or abs(beside_zero)
    if low > 0 and high > 30 * low:
        log_scale(axes, which, low, high, ticks=7)
    elif 0 < 100 * near < far and (high < 0 or abs(best) < abs(worst)):
        # Linear around zero, and logarithmic from the decade of the smaller end outwards.
        first, last = math.floor(math.log10(max(near, far / LARGEST))), math.ceil(math.log10(far))
        getattr(axes, f"set_{which}scale")("symlog", linthresh=10.0**first, linscale=1 + (last - first) / 8)
        decades = [10.0**power for power in range(first, last + 1, math.ceil((last - first) / 7))]
        side.set_major_locator(FixedLocator([*(-it for it in reversed(decades)), 0, *decades]))
        side.set_major_formatter(FuncFormatter(_tick))
        side.set_minor_locator(NullLocator())
        scale = side.get_transform()
        ends = _widened(*scale.transform([low, high]))
        axes.set(**{f"{which}lim": tuple(scale.inverted().transform(ends))})
    else:
        linear_scale(axes, which, low, high)


def linear_scale(axes: Axes, which: str, one: float, other: float, ticks: int = 7) -> None:
    """Make a side span two values, which may be equal."""
    side, far = getattr(axes, f"{which}axis"), max(abs(one), abs(other))
    room = 0.0 if abs(other - one) > 1e-12 * far else 0.05 * far or 1.0
    axes.set(**{f"{which}lim": _widened(min(one, other) - room, max(one, other) + room)})
    side.set_major_locator(_SpacedTicks(ticks, steps=[1, 2, 5, 10]))
    side.set_major_formatter(_linear_labels())


def visible(axes: Axes, x: Array, y: Array, rows: Rows) -> Rows:
    """Keep, of the rows in each small cell of a panel, the first: the others would lie under its mark.

    So a figure's cost is bounded, yet unlike a random sample, this loses no lone trial. The panel's scales
    and limits must be set.
    """
    across, up = (axes.transScale + axes.transLimits).transform(np.column_stack([x[rows], y[rows]])).T
    inside = np.flatnonzero((across >= 0) & (across < 1) & (up >= 0) & (up < 1))
    cells = (across[inside] * _CELLS).astype(int) * _CELLS + (up[inside] * _CELLS).astype(int)
    first = np.full(_CELLS**2, len(rows))
    np.minimum.at(first, cells, inside)
    return np.asarray(rows.take(np.sort(first[first < len(rows)])))


def dots(axes: Axes, x: Array, y: Array, rows: Rows, **style: Any) -> None:
    """Mark some rows, if there are any, all alike."""
    if len(rows):
        shown = visible(axes, x, y, rows)
        style = {"ls": "", "marker": "o", "ms": 3, "mew": 0, **style}
        axes.plot(x[shown], y[shown], **style, rasterized=True)


def log_scale(axes: Axes, which: str, low: float, high: float, ticks: int) -> None:
    """Make a side span two positive values, with about so many ticks."""
    side = getattr(axes, f"{which}axis")
    getattr(axes, f"set_{which}scale")("log")
    ends = np.clip(_widened(math.log10(low), math.log10(high)), -307, 307)
    axes.set(**{f"{which}lim": tuple(10.0**ends)})
    powers = range(math.ceil(ends[0]), math.floor(ends[1]) + 1)
    if len(powers) > ticks // 2:
        side.set_major_locator(FixedLocator([10.0**it for it in powers[:: math.ceil(len(powers) / ticks)]]))
    elif high > 8 * low:
        near = range(math.floor(ends[0]), math.floor(ends[1]) + 1)
        digits = (1, 2, 5) if 3 * (ends[1] - ends[0]) < ticks else (1, 3)
        side.set_major_locator(FixedLocator([digit * 10.0**power for power in near for digit in digits]))
    else:
        side.set_major_locator(MaxNLocator(3))
    side.set_major_formatter(FuncFormatter(_tick))
    side.set_minor_locator(NullLocator())


def _linear_labels() -> ScalarFormatter:
    formatter = ScalarFormatter(useMathText=False)
    formatter.set_powerlimits((-4, 5))
    return formatter


def _tick(value: float, position: int | None) -> str:
    digits, _, power = f"{value:.5g}".partition("e")
    return (f"{digits}e{int(power)}" if power else digits).replace("-", "\N{MINUS SIGN}")


def _widened(low: float, high: float) -> tuple[float, float]:
    return low - 0.05 * (high - low), high + 0.05 * (high - low)
