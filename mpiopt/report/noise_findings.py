"""What a reader should know of a fit's noise, its outliers and its priors."""

import math

from mpiopt.report.wording import Finding
from mpiopt.results.notices import listed
from mpiopt.results.phi import Phi
from mpiopt.results.result import Summary
from mpiopt.results.scatter import PriorAtFit, Scatter
from mpiopt.results.uncertainty import Uncertainty

MOST_NAMED = 10
UNLIKELY = 1e-3
"""A chi-square with a lower chance than this, on its side of the mean, is not chance."""
SLIGHT_FACTOR = 1.1
"""Errors that are too large by less than this factor are not worth a warning."""
CONFLICT = 3.0
"""A fit that lies this many of its prior's deviations from it contradicts the prior."""


def noise_findings(summary: Summary, errors: Uncertainty) -> list[Finding]:
    """Return the warnings. A fit that has not converged gets only the one about a large misfit."""
    findings, scatter = [_chi_square(errors, summary.phi)], summary.scatter
    if scatter and errors.converged:
        findings += [_unlike(scatter, errors), _outliers(summary, scatter), _conflicts(summary, scatter)]
    return [finding for finding in findings if finding]


def noise_statistics(summary: Summary, errors: Uncertainty) -> list[str]:
    """Return a sentence each on the noise levels and the priors, for a fit that goes beyond least squares."""
    if not (scatter := summary.scatter):
        return []
    sentences = []
    if not scatter.is_plain:
        title = "Estimated factor on sigma" if scatter.relative else "Estimated sigma"
        if isinstance(scatter.sigma, dict):
            sentences.append(f"{title}: {_by_column(scatter.sigma)}.")
        elif not math.isnan(scatter.sigma):
            sentences.append(f"{title}: {scatter.sigma:.4g}.")
        details = [f"the loss {scatter.loss}"] * bool(scatter.loss)
        details += [f"{scatter.censored:,} censored value{'s' * (scatter.censored > 1)}"] * bool(
            scatter.censored
        )
        given = f", with {listed(details)}" if details else ""
        sentences.append(f"Log-likelihood: {scatter.log_likelihood:.8g}{given}.")
    narrowed = [prior for prior in scatter.priors if math.isfinite(errors.stderr[prior.variable])]
    if narrowed:
        shown = [f"{summary.history.names[prior.variable]} to {_share(prior, errors)}" for prior in narrowed]
        sentences.append(f"The data narrowed the priors' spread: {', '.join(shown)}.")
    return sentences


def _share(prior: PriorAtFit, errors: Uncertainty) -> str:
    percent = min(100 * float(errors.stderr[prior.variable]) / prior.deviation, 100.0)
    return f"{percent:.0f}%" if percent >= 10 else f"{percent:.2g}%"


def _chi_square(errors: Uncertainty, phi: Phi | None) -> Finding | None:
    if not errors.dof or math.isnan(ratio := errors.reduced_chi_square):
        return None
    from scipy.special import chdtr, chdtrc

    factor = math.sqrt(ratio)
    known = f" The errors take sigma as known; by the scatter, they would be {factor:.3g} times as large."
    if phi:  # it has a sentence of its own on the scatter, and none is due before the fit has its errors
        if errors.reason:
            return None
        known = " Here sigma is 1 / weight."
    if chdtrc(errors.dof, ratio * errors.dof) < UNLIKELY:
        text = f"The model lacks something, or sigma is too small.{known}"
        if phi and phi.regularising and phi.measured < sum(phi.groups.values()) / 2:
            text = "Most of it is the regularisation's: the data contradict the preferred values."
        return Finding("The misfit is larger than sigma allows", text)
    if chdtr(errors.dof, ratio * errors.dof) < UNLIKELY and ratio * SLIGHT_FACTOR**2 < 1:
        text = f"Chi-square is too low for chance: sigma is too large, or the data have been smoothed.{known}"
        text += "" if phi else " If sigma is only relative, set estimate_sigma."
        return Finding("The misfit is smaller than sigma allows", text)
    return None


def _unlike(scatter: Scatter, errors: Uncertainty) -> Finding | None:
    if not scatter.unlike:
        return None
    which, remedy = scatter.among, "Give each its own sigma, which with estimate_sigma is only relative."
    if which == "columns":
        remedy = "Set estimate_sigma to weigh each by its own noise."
    if errors.sigma_estimated:
        text = (
            f"{_by_column(scatter.unlike)}. The errors allow for that, but the fit weighs the {which} alike."
        )
    else:
        text = f"In units of their sigma: {_by_column(scatter.unlike)}. The errors take sigma as known."
    return Finding(f"The {which} scatter differently", f"{text} {remedy}")


def _outliers(summary: Summary, scatter: Scatter) -> Finding | None:
    if not (count := len(scatter.outliers)):
        return None
    measurements = summary.history._measurements
    largest = sorted(scatter.outliers.items(), key=lambda item: -abs(item[1]))[:MOST_NAMED]
    shown = [
        f"{measurements.describe(entry) if measurements else f'residual {entry + 1}'} by {abs(size):.3g}"
        for entry, size in largest
    ]
    shown += [f"and {count - MOST_NAMED:,} more, which --json lists"] * (count > MOST_NAMED)
    remedy = (
        "The loss limits their pull on the fit."
        if scatter.loss
        else 'If they are faults, mend them or set loss to "cauchy", since they pull the fit.'
    )
    title = "One measurement stands out" if count == 1 else f"{count:,} measurements stand out"
    return Finding(title, f"Outliers, in standard deviations: {'; '.join(shown)}. {remedy}")


def _conflicts(summary: Summary, scatter: Scatter) -> Finding | None:
    shown = []
    for prior in scatter.priors:
        axis = summary.history._axes[prior.variable]
        if abs(prior.distance) > CONFLICT:
            shown.append(f"{axis.name} lies {abs(prior.distance):.3g} standard deviations from its prior")
    text = f"{'; '.join(shown[:MOST_NAMED])}. The prior, the model or the data are wrong."
    return Finding("The data contradict a prior", text) if shown else None


def _by_column(levels: dict[str, float]) -> str:
    shown = [f"{name} {level:.4g}" for name, level in levels.items()]
    return ", ".join(shown[:MOST_NAMED]) + f" and {len(shown) - MOST_NAMED} more" * (len(shown) > MOST_NAMED)
