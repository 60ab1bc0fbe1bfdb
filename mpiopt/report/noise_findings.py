"""What a reader should know of a fit's noise, its outliers and its priors."""

import math

from mpiopt.report.wording import Finding, by_column
from mpiopt.results.phi import Phi
from mpiopt.results.result import Summary
from mpiopt.results.scatter import Scatter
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
            f"{by_column(scatter.unlike)}. The errors allow for that, but the fit weighs the {which} alike."
        )
    else:
        text = f"In units of their sigma: {by_column(scatter.unlike)}. The errors take sigma as known."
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
    if count > MOST_NAMED:
        shown.append(f"and {count - MOST_NAMED:,} more, which --json lists")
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
