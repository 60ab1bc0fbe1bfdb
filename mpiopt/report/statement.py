"""A short statement of a fit's data, model and method, which can go into a paper."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from mpiopt.data.likelihood import Likelihood
from mpiopt.results.measurements import Measurements
from mpiopt.results.notices import counted, listed
from mpiopt.results.result import Summary

_LOSSES = {"huber": "Huber's loss", "soft_l1": "the soft L1 loss", "cauchy": "Cauchy's loss"}


def statement(summary: Summary, likelihood: Likelihood, model: str, run: Mapping[str, Any]) -> str:
    """Describe a fit that has residuals. `run` is the first line of the journal's latest run."""
    history = summary.history
    free = [axis for axis in history._axes if axis.low < axis.high]
    data = (
        _data(history._measurements)
        if history._measurements
        else counted(len(summary.fit.at) if summary.fit else 0, "residual")
    )
    sentences = [
        f"The model {model}, with {counted(len(free), 'free parameter')}, was fitted within bounds to "
        f"{data}.",
        *_criterion(likelihood),
        f"The search used mpiopt {run.get('release', '')} (method {run['method']}), with "
        f"{counted(len(history), 'evaluation')} in all.",
    ]
    if summary.descents and summary.descents.ended:
        ended, at_best = summary.descents.ended, summary.descents.at_best
        sentences.append(f"Of {counted(ended, 'local descent')}, {at_best:,} ended at the best value.")
    return " ".join([*sentences, *_uncertainty(summary)])


def _data(measurements: Measurements) -> str:
    used = np.ones(len(measurements), dtype=bool) if measurements.weight is None else measurements.weight > 0
    names, own = measurements.quantities()
    text = counted(int(used.sum()), "measurement")
    if names != ("observed",):
        text += f" of {listed([names[position] for position in np.unique(own[used])])}"
    if experiments := list(dict.fromkeys(measurements.experiments)):
        text += f" in {counted(len(experiments), 'experiment')}"
    files = [] if measurements.file is None else list(filter(None, dict.fromkeys(measurements.file.tolist())))
    return f"{text}, from {listed(list(map(os.path.basename, files)))}" if files else text


def _criterion(likelihood: Likelihood) -> list[str]:
    measurements = likelihood.measurements
    differences = "differences of the logarithms" if measurements and measurements.log else "residuals"
    weighted = likelihood.sigma_given or (measurements and measurements.weight is not None)
    loss = f"{_LOSSES[likelihood.loss_name]} of the" if likelihood.loss.is_robust else "the squared"
    sentences = [f"The misfit was the sum of {loss} {'weighted ' * bool(weighted)}{differences}."]
    if likelihood.sigma_known:
        sentences.append("The measurement errors were taken as independent, and their sizes as known.")
    else:
        several = likelihood.estimate_sigma and len(likelihood.quantities) > 1
        level = "a noise level for each quantity" if several else "their size"
        sentences.append(
            f"The measurement errors were taken as independent, with {level} estimated from the fit."
        )
    if likelihood.sides is not None:
        count = int(np.count_nonzero(likelihood.sides))
        sentences.append(f"Values beyond a detection limit ({count:,}) entered the likelihood as censored.")
    if likelihood.priors:
        logs = [any(log for *_, log in prior.terms) for prior in likelihood.priors.each]
        kinds = {"normal prior": logs.count(False), "log-normal prior": logs.count(True)}
        priors = listed([counted(number, kind) for kind, number in kinds.items() if number])
        sentences.append(f"The estimate maximises the posterior under {priors}.")
    return sentences


def _uncertainty(summary: Summary) -> list[str]:
    errors, analysis = summary.uncertainty, summary.analysis
    if not errors or errors.reason:
        return []
    sandwich = ", by a sandwich estimate" * (errors.mix is not None)
    sentences = [f"Standard errors and bands come from the model linearised at the best fit{sandwich}."]
    if any(not math.isnan(interval.limits[0]) for interval in analysis.intervals.values()):
        student = f"Student's t on {errors.dof:,} degrees of freedom"
        threshold = student if errors.sigma_estimated else "chi-square on one degree of freedom"
        threshold += ", scaled to that estimate" * bool(sandwich)
        level = analysis.level
        sentences.append(
            f"The {level} intervals are profile likelihood intervals, with the threshold from {threshold}."
        )
    if errors.undetermined:
        names = [summary.history.names[position] for position in errors.undetermined]
        sentences.append(f"The data did not determine {listed(names)}.")
    return sentences
