"""A result as the arrays that figures are drawn from."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpiopt.box.variables import Axis, brief
from mpiopt.journal.contents import Contents, load_contents
from mpiopt.results.analysis import Analysis
from mpiopt.results.digits import common_digits
from mpiopt.results.history import History
from mpiopt.results.measurements import FitRows, fit_rows
from mpiopt.results.result import make_result
from mpiopt.system.errors import InputError

Array = NDArray[np.float64]
Rows = NDArray[np.intp]


_NEAR_IN_ERRORS = 10


class Near(NamedTuple):
    """The values and the ranges that the trials span which fit nearly as well as the best."""

    best: float
    ceiling: float
    axes: list[Axis]


class View:
    """One problem. `values` has a column for each objective, and NaN in every row that is not feasible."""

    def __init__(self, result: Any) -> None:
        if isinstance(result, str | os.PathLike):
            path, (result, *others) = result, results_in(load_contents(result))
            if others:
                raise InputError(
                    f"this figure shows one problem, but {path} holds a series: draw one of its problems "
                    "with `mpiopt report JOURNAL --problem NAME`."
                )
        if isinstance(result, list | tuple):
            raise InputError("this figure shows one problem: pass one result of the series, as results[0].")
        if not isinstance(history := getattr(result, "history", None), History):
            raise InputError(f"a figure needs the result or the journal of a search, not {brief(result)}.")
        self.result, self.history, self.name = result, history, str(result.name)
        self.axes, self.title = history._axes, history._title
        self.analysis = history._analysis or Analysis()
        self.free = [i for i, axis in enumerate(self.axes) if axis.low < axis.high]
        self.sign = -1.0 if history._maximize else 1.0
        self.pareto = np.ndim(result.fun) == 2
        self.estimated = result.get("fun_stderr", 0) > 0
        """Whether the best value is the mean of a noisy objective's repeats."""
        self.x, self.feasible = history.x, history.feasible
        self.failed = np.array(list(map(bool, history.cause)), dtype=bool)
        self.infeasible = ~self.feasible & ~self.failed
        fun = history.fun
        self.values: Array = np.where(self.feasible[:, None], fun if fun.ndim == 2 else fun[:, None], np.nan)

    def __len__(self) -> int:
        return len(self.x)

    @cached_property
    def ranked(self) -> Rows:
        """The feasible rows, best first by the first objective."""
        rows = np.flatnonzero(self.feasible)
        return rows.take(np.argsort(self.sign * self.values[rows, 0], kind="stable"))

    @cached_property
    def answer(self) -> Array:
        """The coordinates of the best feasible point or of the front, which may be known points."""
        if self.pareto:
            # Without a feasible point, `x` holds the least violating one.
            return self.coordinates(self.result.x if self.result.success or self.feasible.any() else [])
        return self.coordinates([it.x for it in self.result.minima[:1]])

    @cached_property
    def fit(self) -> FitRows | None:
        """The measured and modelled values at the best point, if it has residuals."""
        return fit_rows(self.history._measurements, self.result.get("residuals"))

    @cached_property
    def levels(self) -> Array:
        """The estimated noise level of each residual, which is 1 where there is none."""
        if not (self.fit and self.fit.measurements):
            return np.ones(1)
        return self.fit.measurements.levels(self.result.get("estimated_sigma", 1.0))

    @cached_property
    def spans(self) -> list[Axis]:
        """The variables, with those ranges cut to the best value's size in which it would be lost."""
        if self.pareto or len(self.ranked) < 10:
            return list(self.axes)
        best = self.x[self.ranked[0]]
        # A value that has only come close to zero has no size of its own.
        scatter = np.median(np.abs(self.x[self.ranked[:10]] - best), axis=0)
        return [
            replace(axis, low=max(axis.low, x - 2 * abs(x)), high=min(axis.high, x + 2 * abs(x)))
            if axis.kind == "real"
            and 10 * error < abs(x)
            and 1e3 * abs(x) < axis.high - axis.low < 1e9 * abs(x)
            else axis
            for axis, x, error in zip(self.axes, best.tolist(), scatter.tolist(), strict=True)
        ]

    @cached_property
    def near(self) -> Near | None:
        """The part of the box that the data do not rule out by far, if this is a fit with errors."""
        if (linear := self.analysis.linear) is None or not len(self.ranked):
            return None
        best = float(self.values[self.ranked[0], 0])
        if not (rise := _NEAR_IN_ERRORS**2 * self.analysis.variance) > 1e-9 * best > 0:
            return None
        rows = self.ranked[self.values[self.ranked, 0] <= best + rise]
        reach = 3 * np.linalg.norm(linear.factor, axis=1)
        points = np.vstack([self.x[rows], self.answer[0] - reach, self.answer[0] + reach])
        axes = [
            replace(axis, low=max(axis.low, low), high=min(axis.high, high))
            if low < high and not axis.levels
            else axis
            for axis, low, high in zip(self.axes, points.min(axis=0), points.max(axis=0), strict=True)
        ]
        return Near(best, float(self.values[rows, 0].max(initial=best + rise / 10)), axes)

    def coordinates(self, points: Any) -> Array:
        """Return a row for each point given in the form that the objective gets."""
        rows = [
            [axis.coordinate(point[axis.name]) for axis in self.axes] if isinstance(point, Mapping) else point
            for point in points
        ]
        return np.array(rows, dtype=float).reshape(len(rows), len(self.axes))

    def unit(self, index: int, x: Array) -> Array:
        """Map coordinates of one free variable to [0, 1], as the search does."""
        axis = self.axes[index]
        if axis.kind == "log":
            return np.asarray((np.log(x) - np.log(axis.low)) / (np.log(axis.high) - np.log(axis.low)))
        if axis.levels:
            return ((x - axis.low) / axis.step + 0.5) / axis.levels
        return (x - axis.low) / (axis.high - axis.low)

    def records(self, along: Array, objective: int = 0) -> tuple[Array, Array]:
        """Return where the best value improved, and to what, with the rows in rising order of `along`."""
        rows = np.flatnonzero(self.feasible)
        rows = rows[np.argsort(along[rows], kind="stable")]
        best = np.minimum.accumulate(self.sign * self.values[rows, objective])
        rows = rows[best < np.concatenate([[np.inf], best[:-1]])]
        return along[rows], self.values[rows, objective]

    def label(self, objective: int = 0) -> str:
        """Name an objective."""
        return f"objective {objective + 1}" if self.pareto else "value"

    def value_text(self, value: float, objective: int = 0, digits: int = 8) -> str:
        """Write a value with so many digits beyond those that nearly all values have in common."""
        return f"{value:.{min(digits + self._value_digits[objective], 15)}g}"

    @cached_property
    def _value_digits(self) -> list[int]:
        if not len(self.ranked):
            return [0] * np.size(self.result.fun)
        ends = np.quantile(self.sign * self.values[self.ranked], [0, 0.9], axis=0, method="higher")
        return [common_digits(best, usual) for best, usual in ends.T.tolist()]


def views(results: Any) -> list[View]:
    """Take one result, the results of a series, or the path of a journal."""
    if isinstance(results, str | os.PathLike):
        results = results_in(load_contents(results))
    listed = results if isinstance(results, list | tuple) else [results]
    if not listed:
        raise InputError("a figure needs a result, but the list is empty.")
    return [View(result) for result in listed]


def results_in(contents: Contents) -> list[Any]:
    """Return a result for each problem of a journal."""
    results = []
    for summary, record in zip(contents.summaries, contents.journal.current, strict=True):
        if summary.feasible and not summary.minima and not summary.pareto:  # as in a run that has not ended
            summary = replace(summary, minima=[(summary.best[0][0], summary.best[0][1].value)])
        results.append(make_result(summary, record.space))
    return results
