"""The plot of a study. Importing this loads Matplotlib."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from mpiopt.bench.scores import deviations
from mpiopt.bench.study import ONE_BY_ONE, Row
from mpiopt.system.errors import unknown


def check_format(path: Path) -> None:
    """Refuse a file that Matplotlib could not write."""
    endings = [f".{name}" for name in FigureCanvasBase.get_supported_filetypes()]
    if path.suffix.lower() not in endings:
        raise unknown("ending of the --plot file", path.suffix, endings)


def draw(rows: Sequence[Row], path: Path) -> None:
    """Save the operational characteristics, or a series' deviations."""
    figure = _deviations(rows) if rows[0].scheme else _characteristics(rows)
    figure.suptitle(f"{rows[0].experiment.problem_class}, {len(rows[0].runs)} functions")
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.savefig(path, dpi=90)


def _characteristics(rows: Sequence[Row]) -> Figure:
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    longest = max(run.trials for row in rows for run in row.runs)
    for index, row in enumerate(rows):
        costs = sorted(run.trials for run in row.runs if run.hit)
        x, y = [*(costs[:1] or [1]), *costs, longest], [*range(len(costs) + 1), len(costs)]
        axes.step(x, y, where="post", linestyle=("-", "--", ":")[index // 10 % 3], label=row.title)
    axes.set(xscale="log", xlabel="trials", ylabel="problems solved")
    total = len(rows[0].runs)
    axes.set_ylim(-0.03 * total, 1.03 * total)  # The top is the whole class, however few were solved.
    axes.locator_params("y", integer=True, steps=[1, 2, 5, 10])
    return figure


def _deviations(rows: Sequence[Row]) -> Figure:
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    average, largest = figure.subplots(1, 2)
    for index, row in enumerate(rows):
        curves = deviations(row.runs)
        colour, style = f"C{index // 2}", "--" if row.scheme == ONE_BY_ONE else "-"
        average.plot(curves.trials, curves.average, color=colour, linestyle=style, label=row.title)
        largest.plot(curves.trials, curves.largest, color=colour, linestyle=style)
    for axes, name in ((average, "D_av, the mean distance"), (largest, "D_max, the largest distance")):
        axes.set(title=name, xlabel="trials, all problems", ylabel="share of the box", ylim=0)
        axes.locator_params("x", nbins=5)
    return figure
