"""The one place where evaluations become a `Summary`, for a live solver and for a journal alike."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mpiopt.analysis.noise import assess_noise, assess_noisy_model
from mpiopt.analysis.summary import Asked, analyse
from mpiopt.box.space import Coordinates
from mpiopt.data.likelihood import Likelihood
from mpiopt.job.constraints.limits import NO_LIMITS
from mpiopt.job.judge import Judge
from mpiopt.results.estimates import NoisyLedger
from mpiopt.results.history import Ledger
from mpiopt.results.intervals import Findings
from mpiopt.results.outcome import Outcome
from mpiopt.results.phi import Phi
from mpiopt.results.result import Evaluated, Summary
from mpiopt.results.uncertainty import ALL_HOLD, NEAR_INEQUALITY, Covariance, ErrorScale, assess
from mpiopt.results.vectors import LostVector
from mpiopt.solver.active import name_constraints


def summarise(
    ledger: Ledger,
    judge: Judge,
    method: str,
    best: Sequence[Evaluated],
    minima: list[tuple[Coordinates, float]],
    covariance: Covariance | None,
    asked: Asked,
    findings: Findings,
    known: Ledger | None = None,
    **facts: Any,
) -> Summary:
    """Sum up a ledger of judged outcomes. `facts` are the fields of a summary that need no working out."""
    noisy, uncertainty, scatter = isinstance(ledger, NoisyLedger), None, None
    ledgers = [ledger, known] if known else [ledger]
    if likelihood := judge.likelihood:
        likelihood = likelihood.only(ledger.columns or (best[0][1].columns if best else ()))
        best = [(x, _with_residuals(outcome, likelihood)) for x, outcome in best]
        answers = minima or [(x, outcome.value) for x, outcome in best if outcome.feasible]
        if noisy and covariance:  # The mean of the draws' costs has the model's noise in it.
            answers = [(x, covariance.cost) for x, _ in answers]
        at_best = covariance if covariance and answers and covariance.covers(*answers[0]) else None
        if at_best and likelihood.one_sided:
            at_best = at_best._replace(reason=_reason_with_inequalities(at_best, likelihood, best[0][1]))
        scale = ErrorScale(0, 1.0)
        if answers and noisy:
            scatter, scale = assess_noisy_model(likelihood, best[0], at_best, ledgers)
        elif answers:
            scatter, scale = assess_noise(likelihood, best[0], at_best, ledgers)
        uncertainty = assess(at_best, answers, ledger.space, scale, likelihood.sigma_known, method == "auto")
    summary = Summary(
        best=list(best),
        minima=minima,
        history=ledger.history(likelihood.measurements if likelihood else None),
        nfail=ledger.failures,
        noisy=noisy,
        fun_stderr=ledger.stderr,
        uncertainty=uncertainty,
        scatter=scatter,
        covariance=covariance,
        **facts,
    )
    if likelihood:
        summary.analysis = summary.history._analysis = analyse(summary, ledgers, likelihood, asked, findings)
        summary.phi = _phi(likelihood, *best[0]) if best else None
    name_constraints(summary, judge.limits or NO_LIMITS)
    return summary


def _reason_with_inequalities(covariance: Covariance, likelihood: Likelihood, outcome: Outcome) -> str:
    """Say why there are no errors. The search sees only rows, and takes their kinks for the model's."""
    data = likelihood.measurements
    if not data or data.censored is None or data.weight is None or outcome.outputs is None:
        return covariance.reason
    counts, is_inequality = data.weight > 0, data.censored != 0
    if is_inequality[counts].all() and not likelihood.priors and outcome.value < 1e-12:
        return ALL_HOLD
    gaps = np.abs(data.residuals(np.asarray(outcome.outputs)))[counts & is_inequality]
    return NEAR_INEQUALITY if covariance.reason and (gaps < 1).any() else covariance.reason


def _phi(likelihood: Likelihood, x: Coordinates, outcome: Outcome) -> Phi | None:
    measurements = likelihood.measurements
    if not (measurements and measurements.grouped and likelihood.sigma_known) or outcome.outputs is None:
        return None
    groups = dict.fromkeys([*likelihood.quantities, *(prior.group for prior in likelihood.priors.each)], 0.0)
    rows = likelihood.rows(x, np.asarray(outcome.outputs)).tolist()
    for group, row in zip(likelihood.row_groups(), rows, strict=True):
        if row:
            groups[group] += row**2
    return Phi(groups, rule.groups, rule.factor) if (rule := likelihood.regularisation) else Phi(groups)


def _with_residuals(outcome: Outcome, likelihood: Likelihood) -> Outcome:
    """Read an outcome's outputs, and put the data's own residuals in place of the search's rows."""
    if outcome.outputs is None:
        return outcome
    try:
        outputs = np.asarray(outcome.outputs)
    except LostVector:
        return replace(outcome, outputs=None, residuals=None)
    with np.errstate(all="ignore"):
        return replace(outcome, outputs=outputs, residuals=likelihood.residuals(outputs))
