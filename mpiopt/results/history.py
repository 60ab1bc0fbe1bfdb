"""The evaluations of one problem, stored compactly."""

import copy
import math
import re
import struct
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import replace
from itertools import chain, count, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpiopt.box.space import Space
from mpiopt.results.analysis import Analysis
from mpiopt.results.curves import Curves
from mpiopt.results.intervals import PREDICTION, PROFILE
from mpiopt.results.measurements import Measurements
from mpiopt.results.outcome import Cause, Outcome, Recorded
from mpiopt.results.recorded import Column, recorded_columns
from mpiopt.results.vectors import Outputs
from mpiopt.system.errors import missing_extra

_pack_facts = struct.Struct("4d").pack


class History:
    """One row for each evaluation, in the order in which the search took them.

    Attributes
    ----------
    names : tuple of str
        The variables, in the order of the columns of `x`.
    x : ndarray, (n, N)
        The points. A choice is given by its position in the list of choices.
    fun : ndarray, (n,), or (n, k) with several objectives
        The values; NaN where the evaluation failed or a constraint kept it from being made.
    constraints : ndarray, (n, m)
        The inequalities' values, in the order in which they are checked, and then the nonlinear equalities'.
        NaN where one was not computed.
    equalities : ndarray, (n, p)
        Those last columns alone.
    feasible : ndarray of bool, (n,)
        True where the evaluation succeeded and every constraint is known to hold.
    cause, message : list of str
        Empty unless the evaluation failed. The cause is "not finite", "error", "crash" or "timeout".
    worker : ndarray of int, (n,)
        The worker's number, which under MPI is its rank.
    start, end : ndarray, (n,)
        Seconds since the search began, leaving out the pauses between resumed runs.
    stage : list of str
        What proposed the point: a stage of `auto`, "x0", or "untried" if the search had only repeats to
        offer. Empty for the points of a published method, and where it was not recorded. The analysis
        that follows a fit's search has the stages "profile" and "prediction".
    searched : ndarray of bool, (n,)
        False in the rows of that analysis.
    outputs : ndarray, (n, m)
        From `evaluate` on a fit: the model's value for each measurement. Otherwise it has no columns.
    experiment : list of str
        The experiment that was run, or empty. `x` and `fun` are then those of the whole point that it was
        run for, and `fun` is NaN unless all the experiments have been run there.
    recorded : dict
        A column for each output given to `current_trial().record`: an array with NaN where it is missing,
        or, if any entry is text, a list of str.
    """

    _stages: Sequence[str] = ()  # pickles of the first release have none
    _experiments: Sequence[str] = ()
    _outputs: NDArray[np.float64] | None = None
    _limits: Sequence[str] = ()
    """For each inequality its formula, or nothing if it is none."""
    _measurements: Measurements | None = None
    _analysis: Analysis | None = None
    _title = ""

    def __init__(self, space: Space, maximize: bool = False) -> None:
        self.names = space.names
        # Labels stand in for the user's own choices, which may not survive the way to another rank.
        self._axes = [replace(axis, choices=axis.labels) if axis.choices else axis for axis in space.axes]
        self._maximize = maximize
        self._points = bytearray()
        self._facts = bytearray()
        # Most outcomes are a value alone, which needs no object.
        self._details: dict[int, Outcome] = {}

    def __len__(self) -> int:
        return len(self._facts) // 32

    def __repr__(self) -> str:
        return f"<History of {len(self)} evaluations>"

    @property
    def x(self) -> NDArray[np.float64]:
        return np.frombuffer(self._points).reshape(-1, len(self.names))

    @property
    def fun(self) -> NDArray[np.float64]:
        objectives = self._ragged("objectives")
        return objectives if objectives.shape[1] else self._column(0)

    @property
    def constraints(self) -> NDArray[np.float64]:
        return np.hstack([self._ragged("constraints"), self.equalities])

    @property
    def equalities(self) -> NDArray[np.float64]:
        return self._ragged("equalities")

    @property
    def feasible(self) -> NDArray[np.bool_]:
        feasible = ~np.isnan(self._column(0))
        for row, outcome in self._details.items():
            feasible[row] = outcome.feasible and outcome.has_value
        return feasible

    @property
    def cause(self) -> list[str]:
        return self._texts({row: str(it.cause) for row, it in self._details.items() if it.cause})

    @property
    def message(self) -> list[str]:
        return self._texts({row: it.message for row, it in self._details.items() if it.cause})

    @property
    def worker(self) -> NDArray[np.int64]:
        return self._column(1).astype(np.int64)

    @property
    def start(self) -> NDArray[np.float64]:
        return self._column(2)

    @property
    def end(self) -> NDArray[np.float64]:
        return self._column(2) + self._column(3)

    @property
    def stage(self) -> list[str]:
        return list(self._stages) or [""] * len(self)

    @property
    def searched(self) -> NDArray[np.bool_]:
        return np.array([stage not in (PROFILE, PREDICTION) for stage in self.stage], dtype=bool)

    @property
    def outputs(self) -> NDArray[np.float64]:
        return np.empty((len(self), 0)) if self._outputs is None else self._outputs

    @property
    def experiment(self) -> list[str]:
        return list(self._experiments) or [""] * len(self)

    @property
    def recorded(self) -> dict[str, Column]:
        return recorded_columns(self._details, len(self))

    def to_frame(self) -> Any:
        """Return a pandas frame with a column for each variable and each attribute."""
        try:
            import pandas
        except ImportError:
            raise missing_extra("History.to_frame", "pandas", "plot") from None
        return pandas.DataFrame(self._table())

    def _table(self) -> dict[str, Any]:
        """Return the columns by name. A variable keeps its name; ours gives way with an underscore."""
        table: dict[str, Any] = dict(zip(self.names, self.x.T, strict=True))
        for axis in self._axes:
            if axis.kind == "choice":
                table[axis.name] = [axis.labels[int(position)] for position in table[axis.name]]
            elif axis.kind == "integer":
                table[axis.name] = table[axis.name].astype(np.int64)
        fun = self.fun
        ours: dict[str, Any] = {"fun": fun} if fun.ndim == 1 else _numbered("fun", fun)
        others = count(1)
        for column, name in zip(self._ragged("constraints").T, chain(self._limits, repeat("")), strict=False):
            ours[free_name(name or f"constraint_{next(others)}", ours)] = column
        ours |= _numbered("equality", self.equalities)
        ours |= {
            key: getattr(self, key)
            for key in ("feasible", "cause", "message", "worker", "start", "end", "stage")
        }
        ours |= {"experiment": self.experiment} if self._experiments else {}
        for name, column in (*ours.items(), *self.recorded.items(), *self._modelled()):
            table[free_name(name, table)] = column
        return table

    def _modelled(self) -> Iterator[tuple[str, NDArray[np.float64]]]:
        measurements = self._measurements
        for entry, column in enumerate(self.outputs.T):
            if measurements and measurements.grouped and measurements.label is not None:
                name = measurements.label[entry]
            else:
                name = measurements.describe(entry) if measurements else f"residual_{entry + 1}"
            yield re.sub(r"'| \([^()]*line \d+\)$", "", name), column

    def _column(self, index: int) -> NDArray[np.float64]:
        return np.frombuffer(self._facts)[index::4]

    def _ragged(self, field: str) -> NDArray[np.float64]:
        rows = {row: values for row, it in self._details.items() if (values := getattr(it, field))}
        table = np.full((len(self), max(map(len, rows.values()), default=0)), math.nan)
        for row, values in rows.items():
            table[row, : len(values)] = values
        return table

    def _texts(self, texts: dict[int, str]) -> list[str]:
        return [texts.get(row, "") for row in range(len(self))]


def free_name(name: str, columns: Container[str]) -> str:
    """Add underscores to the name of a new column until no other has it."""
    while name in columns:
        name += "_"
    return name


def _numbered(stem: str, table: NDArray[np.float64]) -> dict[str, Any]:
    return {f"{stem}_{i}": column for i, column in enumerate(table.T, start=1)}


class Ledger:
    """The growing side of a history, which also knows the best row."""

    def __init__(self, space: Space, maximize: bool) -> None:
        self.count = 0
        self.failures = 0
        self.breakdowns = 0
        """The failures other than a NaN or an infinity: errors, crashes and time-outs."""
        self.best = -1
        """The best feasible row, or else the least violating one; -1 if all have failed."""
        self.least = math.inf
        """The best feasible value, negated when maximising."""
        self.width = 0
        """The number of objectives, once an outcome has had several."""
        self.equality_count = 0
        """The number of nonlinear equalities, once an outcome has had some."""
        self.output_count = 0
        """The number of a fit's outputs, once an outcome has had some."""
        self.columns: tuple[str, ...] = ()
        """The `columns` of a fit's outcomes."""
        self.parts: tuple[tuple[str, int], ...] = ()
        """Their `parts`."""
        self.notes: tuple[str, ...] = ()
        """The `notes` of the latest outcome that has outputs."""
        self._outputs: dict[int, tuple[Outputs, Curves | None]] = {}
        """Kept apart from the details, since they are too large for a history, which goes to every rank."""
        self._violation = (math.inf, math.inf)
        self.space = space
        self._sign = -1.0 if maximize else 1.0
        self._points = bytearray()
        self._facts = bytearray()
        self._stages: list[str] = []
        self._details: dict[int, Outcome] = {}

    def append(
        self, key: bytes, outcome: Outcome, worker: int, start: float, seconds: float, stage: str = ""
    ) -> int:
        """Add a row and return its number. The key is `Space.key` of the point."""
        row = self.count
        self.count = row + 1
        self._points += key
        self._stages.append(stage)
        value = outcome.value
        self._facts += _pack_facts(value, worker, start, seconds)
        if outcome.outputs is not None:
            self._outputs[row], self.output_count = (outcome.outputs, outcome.curves), len(outcome.outputs)
            self.notes, self.parts = outcome.notes, outcome.parts or self.parts
        if outcome.outputs is not None or outcome.curves:
            outcome = replace(outcome, outputs=None, residuals=None, curves=None)
        if outcome.columns:
            self.columns = outcome.columns
        constrained = outcome.constraints or outcome.equalities or outcome.partial
        if outcome.cause or constrained or outcome.gradient or outcome.objectives or outcome.recorded:
            self._details[row] = outcome
            self.width = self.width or len(outcome.objectives)
            self.equality_count = self.equality_count or len(outcome.equalities)
            if outcome.cause:
                self.failures += 1
                self.breakdowns += outcome.cause is not Cause.NOT_FINITE
                return row
            if not outcome.feasible:
                if self.least == math.inf and not outcome.undecided and violation(outcome) < self._violation:
                    self.best, self._violation = row, violation(outcome)
                return row
            if outcome.objectives:
                value = outcome.objectives[0]
        if self._sign * value < self.least:
            self.best, self.least = row, self._sign * value
        return row

    def record(self, row: int, recorded: dict[str, Recorded]) -> None:
        """Add to the outputs that were recorded at a row."""
        outcome = self.outcome(row)
        self._details[row] = replace(outcome, outputs=None, curves=None, recorded=outcome.recorded | recorded)

    def judge_anew(self, judge: Callable[[Sequence[float], Outcome], Outcome]) -> None:
        """Replace each outcome by what a function makes of its point and of it, and find the best again."""
        old = copy.copy(self)
        vars(self).update(vars(type(self)(self.space, self._sign < 0)))
        for row, (_, worker, start, seconds) in enumerate(struct.iter_unpack("4d", old._facts)):
            x = old.point(row)
            self.append(
                self.space.key(*x), judge(x, old.outcome(row)), worker, start, seconds, old.stage(row)
            )

    def point(self, row: int) -> tuple[float, ...]:
        """Return the coordinates of a row."""
        width = len(self.space.axes)
        return struct.unpack_from(f"{width}d", self._points, 8 * width * row)

    def stage(self, row: int) -> str:
        """Return what proposed a row's point."""
        return self._stages[row]

    def outcome(self, row: int) -> Outcome:
        """Return the outcome of a row. That of a fit has its outputs, but not the rows made of them."""
        outcome = self._details.get(row) or Outcome(*struct.unpack_from("d", self._facts, 32 * row))
        if row in self._outputs:
            outputs, curves = self._outputs[row]
            return replace(outcome, outputs=outputs, curves=curves, columns=self.columns)
        return outcome

    def best_outcome(self) -> Outcome:
        """Return what is known at the best row."""
        return self.outcome(self.best)

    @property
    def stderr(self) -> float:
        """The standard error of the best value, which only a noisy objective has."""
        return math.nan

    @property
    def assured(self) -> float:
        """What a target is compared with: the best feasible value, negated when maximising."""
        return self.least

    def history(self, measurements: Measurements | None = None) -> History:
        """Return the rows so far, as a copy that later rows do not change."""
        history = History(self.space, self._sign < 0)
        history._points, history._facts = self._points.copy(), self._facts.copy()
        history._details, history._stages = self._details.copy(), self._stages.copy()
        history._measurements = measurements and measurements.with_notes(self.notes)
        return history


def violation(outcome: Outcome) -> tuple[float, float]:
    """Order infeasible outcomes: passing more of the ordered checks comes first, then the worst excess."""
    return -len(outcome.constraints) - len(outcome.equalities), outcome.violation
