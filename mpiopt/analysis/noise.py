"""From the residuals at a fit's best point to its noise levels, its outliers and the size of its errors.

The search measures the curvature of its own rows, which gives the covariance only for plain least squares
with one noise level. Otherwise the covariance is the sandwich inv(H) M inv(H), where H is the curvature of
the cost and M the variance of its gradient. Both come from evaluations that have been made already.
"""

import contextlib
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mpiopt.analysis.outliers import are_unlike, find_outliers
from mpiopt.analysis.summary import evaluations_around
from mpiopt.data.likelihood import FLOOR, Entries, Likelihood
from mpiopt.data.losses import Loss, Sides
from mpiopt.data.noise_level import solve_level
from mpiopt.results.history import Ledger
from mpiopt.results.linearisation import slopes_between
from mpiopt.results.result import Evaluated
from mpiopt.results.scatter import PriorAtFit, Scatter
from mpiopt.results.uncertainty import FAILED_NEARBY, TOO_FEW, Array, Covariance, ErrorScale
from mpiopt.results.vectors import LostVector, blocks

LOST = "the model's values next to the best fit are lost"
NEEDS_SIGMA = "a noisy model has them for plain least squares, or with sigma known and no robust loss"
ROUNDING = 1e-7
"""Residuals below this share of the measurements' spread are no outliers, and no reason for advice."""
TRUSTED_COUNT = 50
"""With this many residuals, their own moments of psi count as much as those of normal noise."""


def assess_noise(
    likelihood: Likelihood, best: Evaluated, covariance: Covariance | None, ledgers: Sequence[Ledger]
) -> tuple[Scatter | None, ErrorScale]:
    """Judge the residuals at the best point. `covariance` is what the search measured there, if anything."""
    covariance, cost = None if covariance is None or covariance.reason else covariance, best[1].value
    variables = len(ledgers[0].space.free)
    if best[1].outputs is None:  # only its value is known
        dof = covariance.dof if covariance else ledgers[0].output_count - variables
        chi_square = cost if likelihood.is_plain else math.nan
        scale = _plain_scale(likelihood, dof, cost, chi_square)
        return None, scale if likelihood.is_plain else scale._replace(reason=LOST)
    values = np.concatenate([ledger.history().fun for ledger in ledgers])
    size = math.sqrt(np.median(np.append(values[values > 0], cost)) / len(best[1].outputs))
    around = evaluations_around(ledgers, covariance) if covariance else []
    with np.errstate(all="ignore"):
        try:
            noise = _Noise(likelihood, best, covariance, around, variables, size)
            return noise.scatter(), noise.error_scale()
        except LostVector:
            noise = _Noise(likelihood, best, covariance, [], variables, size)
            return noise.scatter(), noise.error_scale()


def assess_noisy_model(
    likelihood: Likelihood, best: Evaluated, covariance: Covariance | None, ledgers: Sequence[Ledger]
) -> tuple[Scatter | None, ErrorScale]:
    """Do the same where `best` is a mean of draws. The covariance has the misfit without their noise."""
    scatter, scale = assess_noise(likelihood, best, covariance, ledgers)
    if covariance is None or covariance.reason:
        return scatter, scale._replace(chi_square=math.nan)
    if not (likelihood.is_plain or (likelihood.sigma_known and not likelihood.loss.is_robust)):
        return scatter, scale._replace(reason=NEEDS_SIGMA)
    return scatter, _plain_scale(likelihood, scale.dof, covariance.cost, covariance.cost)


def _plain_scale(likelihood: Likelihood, dof: int, cost: float, chi_square: float) -> ErrorScale:
    if likelihood.sigma_known:
        return ErrorScale(dof, 1.0, chi_square)
    return ErrorScale(dof, cost / dof) if dof > 0 else ErrorScale(dof, math.nan, reason=TOO_FEW)


class _Noise:
    """The residuals at the best point, which has its outputs.

    `around` has the evaluations that `covariance` was measured from, its centre first, or is empty. `size` is
    that of a typical residual anywhere in the box.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        best: Evaluated,
        covariance: Covariance | None,
        around: Sequence[Evaluated],
        variables: int,
        size: float,
    ) -> None:
        self._likelihood, self._covariance, self._around = likelihood, covariance, around
        self._x, self._cost, outputs = best[0], best[1].value, np.asarray(best[1].outputs)
        self._misfits, self._residuals = likelihood.misfits(outputs), likelihood.residuals(outputs)
        self._sides = np.zeros(len(outputs), dtype=np.int64) if likelihood.sides is None else likelihood.sides
        self._fitted = covariance.factor.shape[1] if covariance else variables
        self._live = self._find_live()
        columns = likelihood.quantities or {"": np.arange(len(outputs))}
        self._columns = {name: own[self._live[own]] for name, own in columns.items() if self._live[own].any()}
        self._size = size
        self._outliers = self._find_outliers(list(self._columns.values()))
        self._unlike = self._find_unlike()
        self._by_column = likelihood.estimate_sigma or bool(self._unlike)
        if not self._by_column and len(self._columns) > 1 and not self._outliers_hide_unlike():
            self._outliers = self._find_outliers(self._sets)

    def scatter(self) -> Scatter:
        """Return what the summary says of the noise."""
        likelihood, measurements = self._likelihood, self._likelihood.measurements
        sigma: dict[str, float] | float = math.nan
        sigmas = np.ones(len(self._misfits))
        if likelihood.estimate_sigma and not set(self._columns) <= {"", "observed"}:
            sigma = {name: self._deviation(own) for name, own in self._columns.items()}
            for name, own in self._columns.items():
                sigmas[own] = sigma[name]
        elif not likelihood.sigma_known:
            sigmas[:] = sigma = self._deviation(np.flatnonzero(self._live))
        rows = likelihood.prior_rows(self._x)
        return Scatter(
            sigma=sigma,
            relative=likelihood.sigma_given or bool(measurements and measurements.weight is not None),
            log_likelihood=self._log_likelihood(sigmas),
            outliers=self._outliers,
            unlike=self._unlike if not (measurements and measurements.grouped) else {},
            priors=[
                PriorAtFit(position, (self._x[position] if log else 1.0) / prior.weight, float(row))
                for prior, row in zip(likelihood.priors.each, rows, strict=True)
                if not prior.group
                for position, _, log in prior.terms
            ],
            loss=likelihood.loss_name if likelihood.loss.is_robust else "",
            censored=int(np.count_nonzero(self._sides)),
            is_plain=likelihood.is_plain and not likelihood.estimate_sigma,
        )

    def error_scale(self) -> ErrorScale:
        """Return what turns the search's curvature into errors."""
        likelihood, priors = self._likelihood, self._likelihood.prior_rows(self._x)
        counted = self._kept(np.flatnonzero(self._live & (self._sides == 0)))
        dof = len(counted) + np.count_nonzero(likelihood.priors.slopes(self._x).any(axis=1)) - self._fitted
        chi_square = float(np.square(self._misfits[counted]).sum() + priors @ priors)
        scale = _plain_scale(likelihood, int(dof), self._cost, chi_square)
        if not self._fitted or (likelihood.is_plain and (likelihood.sigma_known or not self._unlike)):
            return scale
        if not self._around:
            return scale if likelihood.is_plain else scale._replace(reason=LOST)
        with contextlib.suppress(ValueError):  # as NumPy raises where a slope is no number
            if math.isfinite((found := self._sandwich(scale)).variance) or found.reason:
                return found
        return scale._replace(reason=FAILED_NEARBY)

    def _sandwich(self, scale: ErrorScale) -> ErrorScale:
        from scipy.special import stdtrit  # A worker imports this module, and must not load SciPy.

        likelihood, known = self._likelihood, self._likelihood.sigma_known
        (sigmas, weights, unit), (data, priors) = self._weighting, self._slopes
        z, total = self._misfits / sigmas, max(self._dof(np.flatnonzero(self._live)), 1.0)
        curvatures, variances, shared = np.zeros(len(z)), np.zeros(len(z)), np.zeros((data.shape[1],) * 2)
        for name, own in zip(self._columns, self._sets, strict=False):
            deviation, dof = 1.0, self._dof(own)
            if not known and dof < 0.5 and likelihood.estimate_sigma and len(self._sets) > 1:
                return scale._replace(reason=_fitted_exactly(name))
            if not known and dof < 0.5 and not self._unlike:
                return scale._replace(reason=TOO_FEW)
            if not known:
                deviation = self._unbiased(own if dof >= 0.5 else np.flatnonzero(self._live)) / sigmas[own[0]]
                deviation = min(deviation, self._rid_of_pull.get(name, math.inf))
            curvatures[own], variances[own] = self._moments(own, z[own], deviation)
            if not known and len(self._sets) > 1:
                # A level from few values is uncertain itself: Banerjee's allowance for that.
                variances[own] *= (stdtrit(max(dof, 1.0), 0.975) / stdtrit(total, 0.975)) ** 2
            if not (known or likelihood.loss.is_robust) and self._sides[own].any():
                shared += _lost_to_level(data[own], z[own], self._sides[own]) * weights[own[0]]
        prior = priors.T @ priors
        curvature = _power(_squared(data, weights * curvatures) + prior - shared, -0.5)
        middle = curvature @ (_squared(data, weights**2 * variances) + prior - shared) @ curvature
        return scale._replace(
            reason="",
            dof=scale.dof if known else round(total),
            variance=unit * float(np.trace(middle)) / len(middle),
            mix=curvature @ _power(middle, 0.5),
            curvature=curvature / math.sqrt(unit),
        )

    @cached_property
    def _rid_of_pull(self) -> dict[str, float]:
        """Each column's deviation after a weighted linear fit, where the fit itself was unweighted.

        A rough column pulls that fit away from a precise one, whose residuals then overstate its noise.
        """
        deviations = dict(self._unlike) if self._likelihood.is_plain else {}
        data, weights = self._slopes[0], np.zeros(len(self._misfits))
        for _ in range(3 if len(deviations) == len(self._columns) and all(deviations.values()) else 0):
            for name, own in self._columns.items():
                weights[own] = max(deviations[name], 1e-4 * max(deviations.values())) ** -2
            step = _power(_squared(data, weights), -1.0) @ (weights * self._misfits @ data)
            rest = self._misfits - data @ step
            for name, own in self._columns.items():
                # The weighted fit may take all of its freedom from this column.
                dof = len(own) - self._fitted
                if dof >= self._fitted and self._unlike[name] < max(self._unlike.values()):
                    deviations[name] = float(np.linalg.norm(rest[own])) / math.sqrt(dof)
        return deviations

    def _moments(self, own: Entries, z: Array, deviation: float) -> tuple[Array, Array]:
        """Return for each entry the expected derivative of psi, and the variance of psi."""
        loss, sides = self._likelihood.loss, self._sides[own]
        variance, curvature = loss.moments(deviation)
        psi, slopes = loss.terms(z, _or_none(sides))[1], loss.curvatures(z, _or_none(sides))
        outlying = ~np.isin(own, self._kept(own))
        usual = ~outlying & (sides == 0)
        if loss.is_robust and not self._likelihood.sigma_known and usual.any():
            trust = usual.sum() / (usual.sum() + TRUSTED_COUNT)
            variance += trust * (np.square(psi[usual]).mean() - variance)
            curvature += trust * (max(slopes[usual].mean(), 0.0) - curvature)
        curvatures = np.where(usual, curvature, np.maximum(slopes, 0.0))
        return curvatures, np.where(outlying, psi**2, curvatures * variance / curvature)

    @cached_property
    def _weighting(self) -> tuple[Array, Array, float]:
        """Each entry's noise level and weight in the cost, and the cost's rise for 1 of chi-square."""
        likelihood, count = self._likelihood, len(self._misfits)
        sigmas, weights = np.ones(count), np.ones(count)
        if likelihood.sigma_known or likelihood.is_plain:
            return sigmas, weights, 1.0
        levels, sizes = likelihood.levels(self._misfits), likelihood.uncensored_counts(count)
        total = sum(level.values for _, level in levels)
        for (own, level), size in zip(levels, sizes, strict=True):
            sigmas[own], weights[own] = level.sigma, size / sum(sizes) * total / level.values
        unit = self._cost / likelihood.loss.under_normal_noise[1] / total
        if likelihood.loss.has_joint_scale:
            unit *= levels[0][1].sigma / math.exp(levels[0][1].log_cost / 2)
        return sigmas, weights, unit or 1e-300

    @cached_property
    def _slopes(self) -> tuple[Array, Array]:
        """The derivatives of the standardised residuals and of the priors along the covariance's factor."""
        assert self._covariance is not None
        likelihood, factor, points = (
            self._likelihood,
            self._covariance.factor,
            np.array([x for x, _ in self._around]),
        )
        rows = (likelihood.rows(x, np.asarray(outcome.outputs)) for x, outcome in self._around)
        # The rows' slopes should be orthonormal. Where not, the search's longer differences are right.
        factor = factor @ _power(_squared(slopes_between(points, rows, factor)), -0.5)
        sigmas = self._weighting[0]
        misfits = (likelihood.misfits(np.asarray(outcome.outputs)) / sigmas for _, outcome in self._around)
        return slopes_between(points, misfits, factor), likelihood.prior_slopes(self._x) @ factor

    @cached_property
    def _leverages(self) -> Array:
        """The share of a degree of freedom that the fit takes from each residual."""
        likelihood = self._likelihood
        is_simple = likelihood.is_plain and (likelihood.sigma_known or len(self._columns) < 2)
        if is_simple or not (self._around and self._fitted):
            share = min(max(self._fitted - len(likelihood.priors), 0) / max(int(self._live.sum()), 1), 1.0)
            return np.full(len(self._live), share)
        (sigmas, weights, _), (data, priors) = self._weighting, self._slopes
        weights = weights * Loss().curvatures(self._misfits / sigmas, likelihood.sides)
        root = _power(_squared(data, weights) + priors.T @ priors, -0.5)
        squares = [np.square(data[block] @ root).sum(axis=1) for block in blocks(*data.shape)]
        leverages: Array = weights * np.concatenate(squares)
        return leverages

    @property
    def _sets(self) -> list[Entries]:
        """The entries whose scatter is estimated together."""
        return list(self._columns.values()) if self._by_column else [np.flatnonzero(self._live)]

    def _find_live(self) -> NDArray[np.bool_]:
        """Tell which residuals have a weight, and are not exactly zero both here and all around."""
        likelihood, live = self._likelihood, (self._misfits != 0) | (self._sides != 0)
        weighted = np.zeros(len(live), dtype=bool)
        weighted[np.concatenate(likelihood.sharing_a_level(len(live)))] = True
        for _, outcome in self._around:
            if (weighted & ~live).any():
                live |= likelihood.misfits(np.asarray(outcome.outputs)) != 0
        return live & weighted if self._around or (live & weighted).any() else weighted

    def _find_outliers(self, sets: list[Entries]) -> dict[int, float]:
        found: dict[int, float] = {}
        known = self._likelihood.sigma_known
        for own in sets:
            # A limit that the model meets is a residual of 0, which would make the others seem large.
            if len(own := own[(self._sides[own] == 0) | (self._residuals[own] != 0)]):
                least, fitted = 1.0 if known else self._rounding(own), self._leverages[own].sum()
                standing_out = find_outliers(
                    self._residuals[own], fitted, int(self._live.sum()), least, known
                )
                found |= {int(own[entry]): size for entry, size in standing_out.items()}
        return found

    def _find_unlike(self) -> dict[str, float]:
        if self._likelihood.estimate_sigma:
            return {}
        columns = {name: own for name, own in self._columns.items() if self._dof(own) >= 0.5}
        deviations = {name: self._unbiased(own) for name, own in columns.items()}
        if all(deviations[name] <= self._rounding(own) for name, own in columns.items()):
            return {}
        dof = np.array([self._dof(own) for own in columns.values()])
        return deviations if are_unlike(np.array(list(deviations.values())), dof) else {}

    def _outliers_hide_unlike(self) -> bool:
        """Tell whether the columns seem alike only because of an outlier in a precise one."""
        usual = [np.setdiff1d(self._measured(own), list(self._outliers)) for own in self._columns.values()]
        dof = np.array([self._dof(own) for own in usual])
        norms = np.array([np.linalg.norm(self._misfits[own]) for own in usual])
        return bool(self._outliers) and are_unlike(
            norms[dof >= 0.5] / np.sqrt(dof[dof >= 0.5]), dof[dof >= 0.5]
        )

    def _rounding(self, own: Entries) -> float:
        share = FLOOR if self._likelihood.loss.is_robust else ROUNDING
        return share * self._likelihood.spread(own) or ROUNDING * self._size

    def _kept(self, own: Entries) -> Entries:
        """Leave out the outliers if a loss has set them aside."""
        return own[~np.isin(own, list(self._outliers))] if self._likelihood.loss.is_robust else own

    def _deviation(self, own: Entries) -> float:
        """Return the most likely standard deviation of some residuals, under normal noise."""
        misfits, sides = self._misfits[kept := self._kept(own)], _or_none(self._sides[kept])
        if sides is None:
            return float(np.linalg.norm(misfits)) / math.sqrt(max(len(kept), 1))
        return solve_level(misfits, sides, Loss(), 0.0).sigma

    def _unbiased(self, own: Entries) -> float:
        return self._deviation(own) * math.sqrt(len(self._measured(own)) / self._dof(own))

    def _dof(self, own: Entries) -> float:
        return float((1 - self._leverages[self._measured(own)]).sum())

    def _measured(self, own: Entries) -> Entries:
        return self._kept(own[self._sides[own] == 0])

    def _log_likelihood(self, sigmas: Array) -> float:
        likelihood, live = self._likelihood, self._live
        if not (sigmas[live].all() and live.any()):
            return math.inf
        densities = likelihood.loss.log_densities(self._misfits / sigmas, likelihood.sides)
        # The density is that of the measurements themselves, so each has the derivative of its residual.
        slopes = np.where(self._sides == 0, likelihood.slopes_by_data(len(live)) / sigmas, 1.0)
        return float(densities[live].sum() + np.log(slopes[live]).sum())


def _lost_to_level(data: Array, z: Array, sides: Sides) -> Array:
    """Return the curvature that is lost to an unknown level, which censoring ties to the variables."""
    psi, curvatures = Loss().terms(z, sides)[1], Loss().curvatures(z, sides)
    cross = (curvatures * z + psi) @ data
    lost: Array = np.outer(cross, cross) / ((curvatures * z + psi) @ z)
    return lost


def _fitted_exactly(column: str) -> str:
    return f"the model can meet every value of {column!r}, so its noise is unknown; give sigma instead"


def _or_none(sides: Sides) -> Sides:
    return sides if sides is not None and sides.any() else None


def _squared(matrix: Array, weights: Array | None = None) -> Array:
    weights = np.ones(len(matrix)) if weights is None else weights
    return np.asarray(sum(matrix[rows].T * weights[rows] @ matrix[rows] for rows in blocks(*matrix.shape)))


def _power(matrix: Array, exponent: float) -> Array:
    """Raise a symmetric matrix to a power. Eigenvalues that rounding has left too low are lifted."""
    values, vectors = np.linalg.eigh(matrix)
    power: Array = vectors * np.maximum(values, max(1e-15 * values.max(), 1e-300)) ** exponent @ vectors.T
    return power
