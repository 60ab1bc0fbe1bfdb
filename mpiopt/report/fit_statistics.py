"""The sentences that follow a fit's variables: on its misfit, its noise and its correlations."""

import math
from collections.abc import Sequence

import numpy as np

from mpiopt.report.wording import by_column, first_few
from mpiopt.results.notices import counted, listed
from mpiopt.results.phi import Phi
from mpiopt.results.result import Summary
from mpiopt.results.scatter import Scatter
from mpiopt.results.uncertainty import Uncertainty

MOST_GROUPS, MOST_PAIRS, MOST_VARIABLES = 30, 3, 8


def fit_statistics(summary: Summary) -> list[str]:
    """Return sentences on the reduced chi-square, the noise, the priors and the strongest correlations."""
    if not (errors := summary.uncertainty):
        return []
    sentences = phi_sentences(summary.phi) if summary.phi else []
    if not math.isnan(ratio := errors.reduced_chi_square):
        freedom = f", on {counted(errors.dof, 'degree')} of freedom" if errors.dof else ""
        sentences.append(f"Reduced chi-square: {ratio:.4g}{freedom}.")
        if summary.phi and not errors.reason:
            size = f"{math.sqrt(ratio):.3g} times as large"
            sentences.append(
                f"The errors take each weight as 1 / sigma; by the scatter, they would be {size}."
            )
    if scatter := summary.scatter:
        sentences += _noise(scatter) + _narrowed_priors(summary.history.names, scatter, errors)
    return sentences + _correlations(summary.history.names, errors)


def phi_sentences(phi: Phi) -> list[str]:
    """Return the groups' parts of phi, largest first, and the weight factor of any regularisation."""
    if not phi.groups:
        return []
    parts = [f"{group} {part:.6g}" for group, part in sorted(phi.groups.items(), key=lambda part: -part[1])]
    shown = first_few(parts, MOST_GROUPS, "and {:,} more, which --json lists")
    sentences = [f"Phi by group: {', '.join(shown)}."]
    if phi.regularising:
        rest = sum(phi.groups.values()) - phi.measured
        sentences.append(
            f"The value is the measurements' phi. Regularisation adds {rest:.6g}, with a weight factor of "
            f"{phi.factor:.4g}."
        )
    return sentences


def sensitivity_sentences(summary: Summary) -> list[str]:
    """Name the column that each variable moves most, with its share of the information on that variable."""
    columns, names = list(summary.analysis.shares), summary.history.names
    moving = list(summary.analysis.shares_by_variable().items())
    leading: dict[str, list[str]] = {}
    for index, shares in moving[:MOST_VARIABLES]:
        leading.setdefault(columns[shares.argmax()], []).append(f"{names[index]} ({shares.max():.0%})")
    parts = [f"{listed(variables, MOST_VARIABLES)} by {column}" for column, variables in leading.items()]
    more = "; --json has the rest" if len(moving) > MOST_VARIABLES else ""
    return [f"Measured best: {'; '.join(parts)}{more}."] if parts else []


def _noise(scatter: Scatter) -> list[str]:
    """Give the noise levels and the likelihood of a fit that goes beyond least squares."""
    if scatter.is_plain:
        return []
    sentences = []
    title = "Estimated factor on sigma" if scatter.relative else "Estimated sigma"
    if isinstance(scatter.sigma, dict):
        sentences.append(f"{title}: {by_column(scatter.sigma)}.")
    elif not math.isnan(scatter.sigma):
        sentences.append(f"{title}: {scatter.sigma:.4g}.")
    details = [f"the loss {scatter.loss}"] if scatter.loss else []
    if scatter.censored:
        details.append(counted(scatter.censored, "censored value"))
    given = f", with {listed(details)}" if details else ""
    return [*sentences, f"Log-likelihood: {scatter.log_likelihood:.8g}{given}."]


def _narrowed_priors(names: Sequence[str], scatter: Scatter, errors: Uncertainty) -> list[str]:
    shown = []
    for prior in scatter.priors:
        if math.isfinite(error := float(errors.stderr[prior.variable])):
            percent = min(100 * error / prior.deviation, 100.0)
            share = f"{percent:.0f}%" if percent >= 10 else f"{percent:.2g}%"
            shown.append(f"{names[prior.variable]} to {share}")
    return [f"The data narrowed the priors' spread: {', '.join(shown)}."] if shown else []


def _correlations(names: Sequence[str], errors: Uncertainty) -> list[str]:
    matrix, shown = errors.correlation, []
    pairs = np.argwhere(np.triu(np.isfinite(matrix), 1))
    for i, j in pairs[np.argsort(-np.abs(matrix[tuple(pairs.T)]), kind="stable")[:MOST_PAIRS]]:
        digits = 4 if abs(matrix[i, j]) > 0.99 else 2
        shown.append(f"{names[i]} and {names[j]} {round(matrix[i, j], digits) + 0.0:+.{digits}f}")
    title = "Strongest correlations" if len(pairs) > MOST_PAIRS else "Correlations"
    return [f"{title}: {', '.join(shown)}."] if shown else []
