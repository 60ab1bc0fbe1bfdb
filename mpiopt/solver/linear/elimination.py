"""Solving linear equalities for some of their variables, and refusing those that nothing in the box meets."""

from contextlib import nullcontext
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from mpiopt.box.linear import LinearEqualities
from mpiopt.box.space import Space
from mpiopt.results.notices import listed
from mpiopt.solver.linear.whole_steps import nearby_solution
from mpiopt.system.errors import InputError
from mpiopt.system.quiet import quiet_stdout

Array = NDArray[np.float64]

ROUNDING = 1e-12
"""Sums that agree to this share of their terms are equal."""
PROGRAM_ERROR = 1e-9
"""The solution of a linear programme is trusted to this share of a range."""
LARGEST_TERM = 1e150
"""The product of two such terms is still a float."""
MOST_NODES = 5000
"""Limits branch and bound. A limit of time would give other points on another machine."""
_INFEASIBLE = 2


class Elimination:
    """`x[dependent] = offsets + slopes @ x`, where `slopes` is zero in the dependent variables' own columns.

    Attributes
    ----------
    low, high
        The least and the greatest value that each variable can take, given the equalities.
    steps
        The step of each discrete variable, and 0 for the others.
    corners
        Points that meet the equalities, among which each variable takes both of its extremes.
    """

    def __init__(self, equalities: LinearEqualities, space: Space) -> None:
        self._matrix, self._totals, self._names = equalities.matrix, equalities.totals, equalities.names
        self._axes = axes = space.axes
        self.low = np.array(space.rounded([axis.low for axis in axes]))
        self.high = np.array(space.rounded([axis.high for axis in axes]))
        self.steps = np.array([axis.step if axis.levels else 0.0 for axis in axes])
        self.involved = self._matrix.any(axis=0)
        self._check_sizes()
        self._check_each_row()
        self._narrow()
        self._eliminate(np.ones(len(axes), dtype=bool))
        self.corners = self._extremes()
        self._eliminate(self.low < self.high)

    def on_steps(self, x: Array) -> Array:
        """Move a point into the box and to the nearest value of each discrete variable."""
        x = np.clip(x, self.low, self.high)
        for i in np.flatnonzero(self.steps):
            x[i] = self._axes[i].at_level(self._axes[i].level(float(x[i])))
        return x

    def nearest_on_steps(self, x: Array) -> Array | None:
        """Return the point that meets everything with the least changes, or nearly so."""
        n, units = len(x), self._units
        moving = self.involved & (self.low < self.high)
        if self.steps[moving].all():
            tops, aim = ((np.array([self.high, x]) - self.low) / units)[:, moving]
            totals = self._totals - self._matrix @ self.low
            levels = nearby_solution((self._matrix * units)[:, moving], totals, np.round(tops), aim)
            if levels is not None:
                x = np.where(self.involved, self.low, x)
                x[moving] += levels * units[moving]
                return self.on_steps(x)
        weights = units / np.where(self.low < self.high, self.high - self.low, units)
        eye, aim = np.eye(n), (x - self.low) / units
        rows = np.block([[eye, -eye], [-eye, -eye]])
        found = self._solve(
            np.concatenate([np.zeros(n), weights]), A_ub=rows, b_ub=np.concatenate([aim, -aim])
        )
        return None if found.x is None else self._point(found.x)

    def _check_sizes(self) -> None:
        for row, column in np.argwhere(self._matrix):
            size, axis = abs(float(self._matrix[row, column])), self._axes[column]
            if not 1 / LARGEST_TERM <= size <= LARGEST_TERM / max(-axis.low, axis.high, 1.0):
                raise InputError(
                    f"{self._names[row]} has a term in {axis.name!r} that is too "
                    f"{'small' if size < 1 / LARGEST_TERM else 'large'} to compute with: its coefficient is "
                    f"{size:g}, and its bounds are {axis.low:g} and {axis.high:g}. Use other units."
                )

    def _check_each_row(self) -> None:
        ends = np.array([self._matrix * self.low, self._matrix * self.high])
        least, most = np.sort(ends, axis=0).sum(axis=2)
        slack = ROUNDING * (np.abs(ends).min(axis=0).sum(axis=1) + np.abs(self._totals))
        for row in np.flatnonzero((self._totals < least - slack) | (self._totals > most + slack)):
            raise InputError(
                f"{self._names[row]} contradicts the bounds: within them its terms add up to between "
                f"{least[row]:.12g} and {most[row]:.12g}, and never to {self._totals[row]:.12g}."
            )

    def _narrow(self) -> None:
        """Cut off most of what single rows rule out, so that needlessly wide bounds cost no precision."""
        for terms, total in list(zip(self._matrix, self._totals, strict=True)) * len(self._totals):
            at = np.flatnonzero((terms != 0) & (self.steps == 0))
            ends = np.sort([terms * self.low, terms * self.high], axis=0)
            slack = ROUNDING * (_sums_of_others(np.abs(ends)) + abs(total)) * [[1], [-1]]
            allowed = np.sort((total - _sums_of_others(ends) + slack)[:, at] / terms[at], axis=0)
            low, high = np.clip(allowed, self.low[at], self.high[at])
            self.low[at], self.high[at] = np.clip(
                [2 * low - high, 2 * high - low], self.low[at], self.high[at]
            )

    def _eliminate(self, free: NDArray[np.bool_]) -> None:
        """Gauss-Jordan elimination. It solves first for the continuous variables with most room."""
        count = len(self._totals)
        matrix = self._matrix * free
        totals = self._totals - (self._matrix * ~free) @ self.low
        # The sizes of the terms that went into each entry tell a true zero from a small number.
        sizes, sums = np.abs(matrix), np.abs(self._totals) + np.abs(self._matrix * ~free) @ np.abs(self.low)
        sources, pivots = np.eye(count, dtype=bool), dict[int, int]()
        awkward = np.array([axis.kind == "log" for axis in self._axes]) * 1.0
        awkward += [axis.rounding is not None for axis in self._axes]
        room = (self.high - self.low) * 0.1**awkward + 1e-100
        for _ in range(count):
            rest = np.abs(matrix) * [[row not in pivots] for row in range(count)]
            if not rest.any():
                break
            scores = rest * room * (self.steps == 0)
            if scores.any():
                scores /= (rest * room).max(axis=1, keepdims=True) + 1e-300
            else:  # the finest step is the likeliest to come out whole
                scores = np.divide(1.0, rest * self.steps, out=scores, where=rest > 0)
            row, column = np.argwhere(scores >= scores.max() * (1 - PROGRAM_ERROR))[-1].tolist()
            pivots[row], pivot = column, matrix[row, column]
            matrix[row], totals[row] = matrix[row] / pivot, totals[row] / pivot
            sizes[row], sums[row] = sizes[row] / abs(pivot), sums[row] / abs(pivot)
            factors = matrix[:, column] * (np.arange(count) != row)
            matrix, totals = matrix - np.outer(factors, matrix[row]), totals - factors * totals[row]
            sizes, sums = sizes + np.outer(np.abs(factors), sizes[row]), sums + np.abs(factors) * sums[row]
            sources |= np.outer(factors != 0, sources[row])
            matrix[np.abs(matrix) <= ROUNDING * sizes] = 0.0
        for row in range(count):
            if row not in pivots and abs(totals[row]) > ROUNDING * sums[row] and free.all():
                raise InputError(
                    f"{listed(list(compress(self._names, sources[row])))} contradict each other."
                )
        rows, self.dependent = list(pivots), np.array(list(pivots.values()), dtype=np.intp)
        self.slopes, self.offsets = -matrix[rows], totals[rows]
        self.slopes[:, self.dependent] = 0.0

    def _extremes(self) -> Array:
        """Tighten the bounds by linear programmes, and return their solutions."""
        n = len(self.low)
        first = self._solve(np.zeros(n))
        if first.x is None:
            stepped = " with whole steps" if self.steps[self.involved].any() else ""
            verdict = "there is no point" if first.status == _INFEASIBLE else "no point could be found"
            meets = "meets" if len(self._names) == 1 else "meets all of"
            raise InputError(f"{verdict}{stepped} within the bounds that {meets} {listed(self._names)}.")
        corners, ends = [self._point(first.x)], np.array([self.low, self.high])
        error = PROGRAM_ERROR * (self.high - self.low)
        for i in np.flatnonzero(self.involved):
            for side, sign in enumerate((1.0, -1.0)):
                if any(corner[i] == ends[side, i] for corner in corners):
                    continue
                if (found := self._solve(sign * np.eye(n)[i])).success:
                    corners.append(self._point(found.x))
                    if abs(corners[-1][i] - ends[side, i]) > error[i]:
                        ends[side, i] = corners[-1][i]
        self.low, self.high = ends[0], np.where(ends[1] - ends[0] > error * (self.steps == 0), *ends[::-1])
        return np.asarray(np.clip(corners, self.low, self.high))

    @property
    def _units(self) -> Array:
        widths = self.high - self.low
        return np.where(self.steps > 0, self.steps, np.where(widths > 0, widths, 1.0))

    def _solve(self, costs: Array, **inequalities: Array) -> Any:
        """Solve a programme in the variables' steps or ranges. Any further unknowns are at least zero."""
        units, extra = self._units, len(costs) - len(self.low)
        matrix = (np.eye(len(units))[self.dependent] - self.slopes) * units
        totals = self.offsets + self.slopes @ self.low - self.low[self.dependent]
        scales = np.abs(matrix).max(axis=1)
        tops = np.round((self.high - self.low) / units)
        whole = (self.steps > 0) & self.involved
        # HiGHS's branch and bound prints a line of its own at times, whatever its options.
        with quiet_stdout() if whole.any() else nullcontext():
            return linprog(
                costs,
                A_eq=np.pad(matrix / scales[:, None], [(0, 0), (0, extra)]),
                b_eq=totals / scales,
                bounds=[(0, top) for top in tops] + [(0, None)] * extra,
                integrality=np.pad(whole, (0, extra)).astype(int),
                options={
                    "mip_max_nodes": MOST_NODES,
                    "mip_rel_gap": 0,
                    "primal_feasibility_tolerance": 1e-10,
                },
                **inequalities,
            )

    def _point(self, solution: Array) -> Array:
        x = self.low + solution[: len(self.low)] * self._units
        return self.on_steps(np.where(self.high - x <= ROUNDING * (self.high - self.low), self.high, x))


def _sums_of_others(terms: Array) -> Array:
    """Return each row's sum without each of its terms. Subtracting a huge term would lose the others."""
    padded = np.pad(terms, [(0, 0), (1, 1)])
    sums: Array = padded.cumsum(axis=1)[:, :-2] + padded[:, ::-1].cumsum(axis=1)[:, -3::-1]
    return sums
