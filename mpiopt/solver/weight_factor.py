"""The search for the weight factor of a regularised fit, which takes one step after each descent."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from mpiopt.box.space import Coordinates
from mpiopt.data.regularisation import Regularisation
from mpiopt.job.settings import Settings
from mpiopt.results.uncertainty import Array, Covariance
from mpiopt.solver.phases import Searcher
from mpiopt.system.errors import InputError

Mask = NDArray[np.bool_]

REACH = 1e4
"""The most that one step multiplies or divides the factor by. Rounding spoils the linear model beyond it."""
NOTHING_LEFT = 0.01
"""A target that no factor reaches is given up once phi is within this share of what any factor gives."""
MOST_STEPS = 20
MOST_VAIN = 3
"""So many steps between a factor too small and one too large may fail to bring phi nearer to its range."""
MOST_STUCK = 1
"""So many steps in a row may leave phi as it was, although the linear model promised a change."""


class Regularised(Searcher, Protocol):
    """What the weight factor's search uses of its solver."""

    def reweigh(self, factor: float) -> None: ...


class WeightFactor:
    """Sets the factor anew after each descent, until the measurements' phi is in its range.

    The same events give the same factors, so a journal replays through the steps.
    """

    def __init__(self, solver: Regularised, settings: Settings) -> None:
        self._solver, self._steps = solver, _Steps()
        self._kept_at: Coordinates | None = None
        self._reported: float | None = None
        if self._rule and (settings.method != "auto" or solver.task.noisy):
            raise InputError(
                "regularisation sets its weight between descents, so it needs the method 'auto', and a "
                "problem that is not declared noisy."
            )

    def must_wait(self) -> bool:
        """Take a step if one is due. Return true if it has to wait for the trials that are out."""
        solver = self._solver
        if not (rule := self._rule) or solver.scale.surveying or not solver.search.is_confirmed(1):
            return False
        if (x := solver.best()[0][0]) == self._kept_at or not (found := self._rows()):
            return False
        if rule.low <= _phi(*found) <= rule.high:
            self._steps = _Steps()
        elif solver.pending:
            return True
        elif factor := self._steps.next(rule, *found, solver.search.covariance()):
            solver.reweigh(factor)
            self._kept_at = None
            return False
        self._kept_at = x
        return False

    def note_factor(self) -> None:
        """Write the factor to the journal, if it is new."""
        if (rule := self._rule) and rule.factor != self._reported:
            self._reported = rule.factor
            self._solver.note("factor", {"factor": rule.factor})

    def remarks(self) -> list[str]:
        """Say so if the measurements' phi is outside its range."""
        if not (rule := self._rule) or not (found := self._rows()) or rule.low <= _phi(*found) <= rule.high:
            return []
        target, steps = f"its target of {rule.low:g} to {rule.high:g}", self._steps
        if not steps.gave_up:
            return [f"the measurements' phi has not yet reached {target}"]
        if steps.is_bracketed:
            why = "each weight factor that was tried left it higher or lower"
        elif steps.too_small:
            why = f"it stays lower with weight factors up to {rule.most:g}"
        else:
            why = f"it stays higher with weight factors down to {rule.least:g}"
        return [f"regularisation cannot bring the measurements' phi to {target}: {why}"]

    @property
    def _rule(self) -> Regularisation | None:
        likelihood = self._solver.evaluations.judge.likelihood
        return likelihood.regularisation if likelihood else None

    def _rows(self) -> tuple[Array, Mask] | None:
        """Return the rows at the best point, and which of them regularise."""
        judge, best = self._solver.evaluations.judge, self._solver.best()
        if not (judge.likelihood and best) or (rows := judge.with_rows(*best[0]).residuals) is None:
            return None
        return rows, np.array([group in judge.likelihood.factors for group in judge.likelihood.row_groups()])


class _Steps:
    """A search for the factor, with which the measurements' phi rises.

    Each step aims at the middle of the range by the last Jacobian, and stays between the factors that have
    proved too small and too large.
    """

    def __init__(self) -> None:
        self.too_small, self.too_large, self.gave_up = 0.0, math.inf, False
        self._count, self._vain, self._least_miss = 0, 0, math.inf
        self._stuck, self._promised_from = 0, math.nan

    @property
    def is_bracketed(self) -> bool:
        return self.too_small > 0 and self.too_large < math.inf

    def next(
        self, rule: Regularisation, rows: Array, regularises: Mask, found: Covariance | None
    ) -> float | None:
        """Return the next factor to try, given the rows at a minimum, or None if no other can do better."""
        phi, aim = _phi(rows, regularises), (rule.low + rule.high) / 2
        if phi < aim:
            self.too_small = rule.factor
        else:
            self.too_large = rule.factor
        miss = abs(math.log(phi or math.ulp(0)) - math.log(aim))
        self._vain = self._vain + 1 if self.is_bracketed and miss > 0.9 * self._least_miss else 0
        self._count, self._least_miss = self._count + 1, min(self._least_miss, miss)
        is_stuck = not self.is_bracketed and _alike(phi, self._promised_from)
        self._stuck, self._promised_from = self._stuck + 1 if is_stuck else 0, math.nan
        end = rule.at(rule.factor * REACH if phi < aim else rule.factor / REACH).factor / rule.factor
        if not found or found.jacobian is None:
            ratio = end ** min(1.0, self._count / 4)
        elif (ratio := _linear_step(_linear_phi(found, rows, regularises), aim, end)) != 1:
            self._promised_from = phi
        elif self.is_bracketed or not _alike(phi, _limit(found, rows, regularises, rising=phi < aim)):
            ratio = end  # the factor is so far off that phi changes only beyond one step's reach
        is_futile = self._vain > MOST_VAIN or self._stuck > MOST_STUCK or self._count > MOST_STEPS
        self.gave_up = math.isclose(ratio, 1) or is_futile
        if self.gave_up:
            return None
        is_inside = self.too_small < rule.factor * ratio < self.too_large
        return rule.factor * ratio if is_inside else math.sqrt(self.too_small * self.too_large)


def _phi(rows: Array, regularises: Mask) -> float:
    return float(np.square(rows[~regularises]).sum())


def _alike(phi: float, other: float) -> bool:
    return abs(phi - other) <= NOTHING_LEFT * phi


def _off_bounds(found: Covariance) -> Mask:
    return np.asarray(found.factor.any(axis=1) | found.null.any(axis=1))


def _limit(found: Covariance, rows: Array, regularises: Mask, rising: bool) -> float:
    """Return the measurements' phi once the linear model fits only the rows that are gaining weight."""
    assert found.jacobian is not None
    # Regularisation draws variables off their bounds, while the measurements press them on.
    gaining = regularises if rising else ~regularises
    slopes = found.jacobian if rising else found.jacobian[:, _off_bounds(found)]
    slopes = slopes / (np.linalg.norm(slopes, axis=0) + 1e-300)
    return _phi(rows - slopes @ np.linalg.lstsq(slopes[gaining], rows[gaining], rcond=1e-6)[0], regularises)


def _linear_phi(found: Covariance, rows: Array, regularises: Mask) -> Callable[[float], float]:
    """Return the measurements' phi at the linear model's minimum, as a function of the factor's ratio."""
    assert found.jacobian is not None
    moving = found.jacobian[:, _off_bounds(found)]
    basis, singular, _ = np.linalg.svd(
        moving / (np.linalg.norm(moving, axis=0) + 1e-300), full_matrices=False
    )
    basis = basis[:, singular > 1e-10 * singular.max(initial=0.0)]
    # In these directions both parts of the fit are diagonal, as in the generalised SVD.
    shares, turn = np.linalg.eigh(basis[~regularises].T @ basis[~regularises])
    shares, measured, preferred = shares.clip(0, 1), basis[~regularises] @ turn, basis[regularises] @ turn
    pull, pull_back = rows[~regularises] @ measured, rows[regularises] @ preferred

    def phi(ratio: float) -> float:
        step = -(pull + ratio**2 * pull_back) / (shares + ratio**2 * (1 - shares))
        return float(np.square(rows[~regularises] + measured @ step).sum()) or math.ulp(0)

    # The descent has ended near that minimum, not on it, so the curve is scaled to meet the true phi.
    now, linear_now = _phi(rows, regularises), phi(1.0)
    return lambda ratio: phi(ratio) / linear_now * now


def _linear_step(phi: Callable[[float], float], aim: float, end: float) -> float:
    """Return the ratio between 1 and `end` at which phi meets its aim, or else comes as near as it can."""
    from scipy.optimize import brentq

    now, last = phi(1.0), phi(end)
    if (now - aim) * (last - aim) > 0:
        if _alike(now, last):
            return 1.0
        aim = last + math.copysign(NOTHING_LEFT / 10 * min(now, last), now - last)
    return float(end ** brentq(lambda share: phi(end**share) - aim, 0, 1))
