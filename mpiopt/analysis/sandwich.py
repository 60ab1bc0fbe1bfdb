"""The covariance of a fit that is not plain least squares with one noise level.

It is the sandwich inv(H) M inv(H), where H is the curvature of the cost and M the variance of its gradient.
Both come from evaluations that have been made already.
"""

import math

import numpy as np

from mpiopt.analysis.residuals import LEAST_DOF, Residuals, gram, leverages, matrix_power
from mpiopt.data.likelihood import Entries
from mpiopt.data.losses import Loss, Sides
from mpiopt.results.uncertainty import TOO_FEW, Array, ErrorScale

TRUSTED_COUNT = 50
"""With this many residuals, their own moments of psi count as much as those of normal noise."""


def sandwich(residuals: Residuals, scale: ErrorScale) -> ErrorScale:
    """Return the scale with the sandwich in it, or with the reason why there is none."""
    likelihood, known = residuals.likelihood, residuals.likelihood.sigma_known
    (sigmas, weights, unit), (data, priors) = residuals.weighting, residuals.slopes
    z, total = residuals.misfits / sigmas, max(residuals.dof(residuals.live), 1.0)
    curvatures, variances, shared = np.zeros(len(z)), np.zeros(len(z)), np.zeros((data.shape[1],) * 2)
    several, weighted = len(residuals.groups) > 1, _deviations_if_weighted(residuals)
    for name, own in residuals.groups.items():
        deviation, dof = 1.0, residuals.dof(own)
        if not known and dof < LEAST_DOF and likelihood.estimate_sigma and several:
            reason = (
                f"the model can meet every value of {name!r}, so its noise is unknown; give sigma instead"
            )
            return scale._replace(reason=reason)
        if not known and dof < LEAST_DOF and not residuals.unlike:
            return scale._replace(reason=TOO_FEW)
        if not known:
            deviation = residuals.unbiased(own if dof >= LEAST_DOF else residuals.live) / sigmas[own[0]]
            deviation = min(deviation, weighted.get(name, math.inf))
        curvatures[own], variances[own] = _moments(residuals, own, z[own], deviation)
        if not (known or likelihood.loss.is_robust) and (sides := residuals.sides_of(own)) is not None:
            shared += _lost_to_level(data[own], z[own], sides) * weights[own[0]]
    prior = priors.T @ priors
    if not known and several:
        variances *= _allowances(residuals, weights**2 * variances, total)
    curvature = matrix_power(gram(data, weights * curvatures) + prior - shared, -0.5)
    middle = curvature @ (gram(data, weights**2 * variances) + prior - shared) @ curvature
    return scale._replace(
        reason="",
        dof=scale.dof if known else round(total),
        variance=unit * float(np.trace(middle)) / len(middle),
        mix=curvature @ matrix_power(middle, 0.5),
        curvature=curvature / math.sqrt(unit),
    )


def _allowances(residuals: Residuals, variances: Array, total: float) -> Array:
    """Return Banerjee's factor on each entry's variance, as a level from few values is uncertain itself.

    The errors of many such levels cancel. So, as in Satterthwaite's formula, a group's degrees of freedom are
    divided by its share of the gradient's variance.
    """
    from scipy.special import stdtrit  # A worker imports this module, and must not load SciPy.

    (data, priors), factors = residuals.slopes, np.ones(len(variances))
    shares = leverages(data, variances, priors)
    for own in residuals.groups.values():
        dof = max(residuals.dof(own), 1.0)
        dof /= min(max(shares[own].sum(), dof / total), 1.0)
        factors[own] = (stdtrit(dof, 0.975) / stdtrit(total, 0.975)) ** 2
    return factors


def _deviations_if_weighted(residuals: Residuals) -> dict[str, float]:
    """Return each group's deviation after a weighted linear fit, where the fit itself was unweighted.

    A rough group pulls that fit away from a precise one, whose residuals then overstate its noise.
    """
    unlike, groups, misfits = residuals.unlike, residuals.groups, residuals.misfits
    deviations = dict(unlike) if residuals.likelihood.is_plain else {}
    data, weights = residuals.slopes[0], np.zeros(len(misfits))
    for _ in range(3 if len(deviations) == len(groups) and all(deviations.values()) else 0):
        least, roughest = 1e-4 * max(deviations.values()), max(unlike.values())
        for name, own in groups.items():
            weights[own] = max(deviations[name], least) ** -2
        rest = misfits - data @ (matrix_power(gram(data, weights), -1.0) @ (weights * misfits @ data))
        for name, own in groups.items():
            # The weighted fit may take all of its freedom from this group.
            dof = len(own) - residuals.fitted
            if dof >= residuals.fitted and unlike[name] < roughest:
                deviations[name] = float(np.linalg.norm(rest[own])) / math.sqrt(dof)
    return deviations


def _moments(residuals: Residuals, own: Entries, z: Array, deviation: float) -> tuple[Array, Array]:
    """Return for each entry the expected derivative of psi, and the variance of psi."""
    loss, sides = residuals.likelihood.loss, residuals.sides_of(own)
    variance, curvature = loss.moments(deviation)
    psi, slopes = loss.terms(z, sides)[1], loss.curvatures(z, sides)
    outlying = ~np.isin(own, residuals.kept(own))
    usual = ~outlying & (residuals.sides[own] == 0)
    if loss.is_robust and not residuals.likelihood.sigma_known and usual.any():
        trust = usual.sum() / (usual.sum() + TRUSTED_COUNT)
        # The fit has drawn the residuals in. This is Huber's correction for small samples.
        left = max(residuals.dof(own), LEAST_DOF) / usual.sum()
        correction = 1 + (1 - left) * slopes[usual].var() / max(slopes[usual].mean(), curvature) ** 2
        variance += trust * (correction**2 * np.square(psi[usual]).mean() / left - variance)
        curvature += trust * (max(slopes[usual].mean(), 0.0) - curvature)
    curvatures = np.where(usual, curvature, np.maximum(slopes, 0.0))
    return curvatures, np.where(outlying, psi**2, curvatures * variance / curvature)


def _lost_to_level(data: Array, z: Array, sides: Sides) -> Array:
    """Return the curvature that is lost to an unknown level, which censoring ties to the variables."""
    psi, curvatures = Loss().terms(z, sides)[1], Loss().curvatures(z, sides)
    cross = (curvatures * z + psi) @ data
    lost: Array = np.outer(cross, cross) / ((curvatures * z + psi) @ z)
    return lost
