"""The master's verdict on what a worker gave."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mpiopt.box.space import Coordinates
from mpiopt.data.likelihood import Likelihood
from mpiopt.job.constraints.limits import Limits, failed
from mpiopt.results.outcome import Outcome
from mpiopt.results.vectors import LostVector

_LOST = "its outputs are lost, so it cannot be judged anew"


@dataclass(frozen=True)
class Judge:
    """A pure function from a raw outcome, as a journal keeps it, to the one that a ledger and a search see.

    All that may change on resuming without making an evaluation worthless belongs here.
    """

    likelihood: Likelihood | None = None
    equality_tolerance: float = 0.0
    limits: Limits | None = None

    def __call__(self, x: Coordinates, outcome: Outcome, *, value_only: bool = False) -> Outcome:
        """Judge an outcome, which stays as it is. With `value_only`, a value that it has is trusted."""
        if self.likelihood and self.likelihood.forecasts:
            outcome = _with_forecasts(outcome, self.likelihood.forecasts)
        if self.limits:
            outcome = self.limits.judge(x, outcome)
        if outcome.equalities:
            outcome = replace(outcome, tolerance=self.equality_tolerance)
        if outcome.outputs is None or (value_only and not math.isnan(outcome.value)):
            return outcome
        return self.with_rows(x, outcome)

    def anew(self, x: Coordinates, outcome: Outcome) -> Outcome:
        """Judge an outcome whose value came from another likelihood."""
        if outcome.outputs is None and outcome.has_value:
            return failed(outcome, _LOST)
        return self(x, replace(outcome, value=math.nan))

    def with_rows(self, x: Coordinates, outcome: Outcome) -> Outcome:
        """Give an outcome that has the outputs of a fit its `residuals` and their sum of squares."""
        if outcome.outputs is None or self.likelihood is None:
            return outcome
        try:
            outputs = np.asarray(outcome.outputs)
        except LostVector:
            if math.isnan(outcome.value):
                return failed(outcome, _LOST)
            return replace(outcome, outputs=None)
        with np.errstate(all="ignore"):
            rows = self.likelihood.only(outcome.columns).rows(x, outputs)
            value = float(np.square(rows).sum())
        if not math.isfinite(value):
            measurements = self.likelihood.measurements
            if measurements and measurements.log and outputs.min() <= 0:
                return failed(outcome, "the model gave a value that has no logarithm")
            return failed(outcome, "the sum of the squared residuals overflows")
        # Outputs that were recovered from the residuals of an older journal may differ in the last digit.
        if math.isclose(value, outcome.value, rel_tol=1e-13):
            value = outcome.value
        return replace(outcome, value=value, residuals=rows)


def _with_forecasts(outcome: Outcome, forecasts: Mapping[str, int]) -> Outcome:
    """Record the forecasts anew from the outputs, if others were named when the model ran."""
    if outcome.outputs is not None and outcome.recorded.keys() != forecasts.keys():
        with contextlib.suppress(LostVector):
            outputs = np.asarray(outcome.outputs)
            return replace(outcome, recorded={name: float(outputs[row]) for name, row in forecasts.items()})
    return outcome
