"""From the residuals at a fit's best point to its noise levels, its likelihood and the size of its errors."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from mpiopt.analysis.residuals import Residuals
from mpiopt.analysis.sandwich import sandwich
from mpiopt.analysis.summary import evaluations_around
from mpiopt.data.likelihood import Likelihood
from mpiopt.results.history import Ledger
from mpiopt.results.result import Evaluated
from mpiopt.results.scatter import PriorAtFit, Scatter
from mpiopt.results.uncertainty import FAILED_NEARBY, TOO_FEW, Array, Covariance, ErrorScale
from mpiopt.results.vectors import LostVector

LOST = "the model's values next to the best fit are lost"
NEEDS_SIGMA = "a noisy model has them for plain least squares, or with sigma known and no robust loss"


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
    parts = dict(part for ledger in ledgers for part in ledger.parts)

    def judge(around: Sequence[Evaluated]) -> tuple[Scatter, ErrorScale]:
        with np.errstate(all="ignore"):
            residuals = Residuals(likelihood, best, covariance, around, variables, size, parts)
            return _scatter(residuals), _error_scale(residuals)

    try:
        return judge(evaluations_around(ledgers, covariance) if covariance else [])
    except LostVector:
        return judge([])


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


def _error_scale(residuals: Residuals) -> ErrorScale:
    """Return what turns the search's curvature into errors. For plain least squares that is one number."""
    likelihood, x = residuals.likelihood, residuals.x
    counted, priors = residuals.measured(residuals.live), likelihood.prior_rows(x)
    dof = len(counted) + np.count_nonzero(likelihood.priors.slopes(x).any(axis=1)) - residuals.fitted
    chi_square = float(np.square(residuals.misfits[counted]).sum() + priors @ priors)
    scale = _plain_scale(likelihood, int(dof), residuals.cost, chi_square)
    if not residuals.fitted or (likelihood.is_plain and (likelihood.sigma_known or not residuals.unlike)):
        return scale
    if not residuals.around:
        return scale if likelihood.is_plain else scale._replace(reason=LOST)
    with contextlib.suppress(ValueError):  # as NumPy raises where a slope is no number
        if math.isfinite((found := sandwich(residuals, scale)).variance) or found.reason:
            return found
    return scale._replace(reason=FAILED_NEARBY)


def _scatter(residuals: Residuals) -> Scatter:
    """Return what the summary says of the noise."""
    likelihood, measurements = residuals.likelihood, residuals.likelihood.measurements
    sigma: dict[str, float] | float = math.nan
    sigmas = np.ones(len(residuals.misfits))
    if likelihood.estimate_sigma and not set(residuals.columns) <= {"", "observed"}:
        sigma = {name: residuals.deviation(own) for name, own in residuals.columns.items()}
        for name, own in residuals.columns.items():
            sigmas[own] = sigma[name]
    elif not likelihood.sigma_known:
        sigmas[:] = sigma = residuals.deviation(residuals.live)
    return Scatter(
        sigma=sigma,
        relative=likelihood.sigma_given or bool(measurements and measurements.weight is not None),
        log_likelihood=_log_likelihood(residuals, sigmas),
        outliers=residuals.outliers,
        unlike=residuals.unlike if not (measurements and measurements.grouped) else {},
        among=residuals.among,
        priors=[
            PriorAtFit(position, (residuals.x[position] if log else 1.0) / prior.weight, float(row))
            for prior, row in zip(likelihood.priors.each, likelihood.prior_rows(residuals.x), strict=True)
            if not prior.group
            for position, _, log in prior.terms
        ],
        loss=likelihood.loss_name if likelihood.loss.is_robust else "",
        censored=int(np.count_nonzero(residuals.sides)),
        is_plain=likelihood.is_plain and not likelihood.estimate_sigma,
    )


def _log_likelihood(residuals: Residuals, sigmas: Array) -> float:
    likelihood, live = residuals.likelihood, residuals.live
    if not (sigmas[live].all() and len(live)):
        return math.inf
    densities = likelihood.loss.log_densities(residuals.misfits / sigmas, likelihood.sides)
    # The density is that of the measurements themselves, so each has the derivative of its residual.
    slopes = np.where(residuals.sides == 0, likelihood.slopes_by_data(len(sigmas)) / sigmas, 1.0)
    return float(densities[live].sum() + np.log(slopes[live]).sum())
