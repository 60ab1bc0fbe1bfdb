"""What a reader should know of a fit, beside its standard errors."""

from collections.abc import Sequence

import numpy as np

from mpiopt.report.noise_findings import noise_findings
from mpiopt.report.wording import Finding, first_few
from mpiopt.results.digits import variable_text
from mpiopt.results.measurements import FitRows
from mpiopt.results.notices import listed
from mpiopt.results.pattern import follows_pattern
from mpiopt.results.result import Summary
from mpiopt.results.uncertainty import Uncertainty

MOST_NAMED, MOST_UNDETERMINED = 3, 20
SLIGHT = 1e-3
"""A misfit below this share of the measurements' own spread may be rounding or interpolation alone."""


def fit_findings(summary: Summary) -> list[Finding]:
    """Return the warnings about a fit. Any other problem has none."""
    measured = summary.history._measurements
    texts = measured.warnings() if measured else []
    findings = [Finding("Check how the data were read", f"Warning: {text}") for text in texts]
    if not (found := summary.uncertainty) or not summary.feasible:
        return findings
    if found.reason:
        findings.append(Finding("No standard errors", f"{found.reason[0].upper()}{found.reason[1:]}."))
    findings += _undetermined(summary.history.names, found)
    if found.rivals:
        findings.append(Finding("Another minimum fits about as well", _rivals(summary, found)))
    findings += noise_findings(summary, found)
    if not found.reason and summary.fit and (names := _patterned(summary.fit)):
        text = (
            f"Those of {listed(names, MOST_NAMED)} stay on one side for many rows. The model lacks "
            "something, or a better fit is yet to be found. The errors assume independent residuals, so they "
            "may be too small."
        )
        findings.append(Finding("The residuals follow a pattern", text))
    return findings


def _undetermined(names: Sequence[str], found: Uncertainty) -> list[Finding]:
    """Name the variables that have no effect, and apart from them those whose effects cancel."""
    findings = []
    if idle := [names[index] for index in found.no_effect]:
        verb, it = ("has", "it") if len(idle) == 1 else ("have", "them")
        text = (
            f"{listed(idle, MOST_UNDETERMINED)} {verb} no effect here. If that is unexpected, the fit lies "
            f"on a plateau: give {it} a first guess, narrower bounds or a log scale. Otherwise fix {it}."
        )
        findings.append(Finding("A variable does not change the model", text))
    if linked := [names[index] for index in found.undetermined if index not in found.no_effect]:
        how = "trades off with other variables" if len(linked) == 1 else "trade off with each other"
        remedy = "Fix it" if len(linked) == 1 else "Fix some of them"
        text = (
            f"{listed(linked, MOST_UNDETERMINED)} {how}, so other values fit as well. {remedy}, or add data "
            "that tell them apart."
        )
        findings.append(Finding("The data cannot determine every variable", text))
    return findings


def _patterned(fit: FitRows) -> list[str]:
    """Return the measured columns whose residuals have a high lag-1 autocorrelation."""
    if not fit.measurements:
        return []
    names, column, order = [], np.array(fit.column), np.argsort(fit.at, kind="stable")
    for name in dict.fromkeys(fit.column):
        own = order[column[order] == name]
        residuals, measured = fit.residual[own], fit.measurements.values[own]
        notable = np.abs(fit.modelled[own] - measured).mean() > SLIGHT * np.ptp(measured) > 0
        if notable and follows_pattern(residuals):
            names.append(name)
    return names


def _rivals(summary: Summary, found: Uncertainty) -> str:
    free = [(index, axis) for index, axis in enumerate(summary.history._axes) if axis.low < axis.high]
    places = [
        f"{value:.6g} at " + ", ".join(f"{axis.name} = {variable_text(axis, x[i], 4)}" for i, axis in free)
        for x, value in found.rivals
    ]
    shown = first_few(places, MOST_NAMED, "and {} more")
    return f"{'; '.join(shown)}. The errors describe the best minimum alone."
