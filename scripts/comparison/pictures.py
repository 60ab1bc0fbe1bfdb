"""The pictures of docs/evidence/peers.md."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from comparison.plan import LEADERS, SAMPLE_SIZE, Results, cap_of
from comparison.solvers import TITLES
from comparison.suites import GAPS, GKLS, SUITES

COLOURS = dict(zip(TITLES, ["black", *(f"C{i}" for i in range(len(TITLES) - 1))], strict=True))


def operational_characteristics(results: Results, path: Path) -> None:
    """Draw the share of each GKLS class that is solved within a number of evaluations."""
    figure = Figure(figsize=(11, 6), layout="constrained")
    panels = figure.subplots(2, 4, sharex=True, sharey=True)
    for axes, suite in zip(panels.T.flat, GKLS, strict=True):
        for name in TITLES:
            if runs := results.runs(name, suite):
                counts = np.geomspace(10, cap_of(name, suite), 200)
                hits = np.sort([hits[0] for hits in runs if hits])
                _curve(axes, name, counts, np.searchsorted(hits, counts, "right") / len(runs))
                if name not in LEADERS:
                    axes.lines[-1].set(lw=0.8, label=f"{TITLES[name]} (first {SAMPLE_SIZE})")
        axes.set(title=f"GKLS {GKLS[suite].title}", xscale="log")
    for axes in panels[1]:
        axes.set_xlabel("evaluations")
    for axes in panels[:, 0]:
        axes.set_ylabel("share solved")
    _save(figure, path)


def data_profiles(results: Results, path: Path) -> None:
    """Draw the share of all gaps that is reached within a number of evaluations for each variable."""
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    for axes, suite in zip(panels, ("bbob", "nist", "held-bbob"), strict=True):
        tasks = [make() for make in SUITES[suite].tasks.values()]
        budgets = np.geomspace(1, tasks[0].budget / len(tasks[0].bounds), 200)
        for name in TITLES:
            if runs := results.runs(name, suite):
                costs = [n / len(task.bounds) for task, hits in zip(tasks, runs, strict=True) for n in hits]
                reached = np.searchsorted(np.sort(costs), budgets, "right")
                _curve(axes, name, budgets, reached / (len(runs) * len(GAPS)))
        axes.set(title=SUITES[suite].title, xscale="log", xlabel="evaluations for each variable")
    panels[0].set_ylabel("share of gaps reached")
    _save(figure, path)


def _curve(axes: Axes, name: str, x: np.ndarray, y: np.ndarray) -> None:
    ours = name == "auto"
    axes.plot(x, y, color=COLOURS[name], lw=2.4 if ours else 1.5, zorder=2 + ours, label=TITLES[name])
    axes.grid(alpha=0.3)


def _save(figure: Figure, path: Path) -> None:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=80)
