"""The best model with its pointwise confidence band, from the runs that measured the Jacobian."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from mpiopt.results.analysis import Analysis
from mpiopt.results.curves import BestModel, Curve
from mpiopt.results.history import Ledger
from mpiopt.results.outcome import Outcome
from mpiopt.results.result import Summary
from mpiopt.results.vectors import LostVector, Outputs, Vector, blocks


def best_model(
    summary: Summary, ledgers: Sequence[Ledger], around: Sequence[Outcome], analysis: Analysis
) -> BestModel | None:
    """Return the best point's values and curves. `around` are the outcomes at `analysis.linear.points`."""
    if not ((fit := summary.fit) and (measured := fit.measurements)):
        return None
    x = tuple(summary.best[0][0])
    rows = ((ledger, row) for ledger in ledgers for row in range(ledger.count) if ledger.point(row) == x)
    curves = next((ledger.outcome(row).curves for ledger, row in rows), None)

    def banded(at: Vector, values: Vector, nearby: Sequence[Vector | None]) -> Curve:
        found = [vector for vector in nearby if vector is not None]
        if analysis.linear is None or len(found) < len(nearby):
            return Curve(at, values, values * math.nan, values * math.nan)
        # Where logarithms are compared, the band is even on a log scale, and so stays positive.
        there: Callable[[Vector], Vector] = np.log if measured.log else np.asarray
        back: Callable[[Vector], Vector] = np.exp if measured.log else np.asarray
        with np.errstate(all="ignore"):
            parts = (np.array([vector[rows] for vector in found]) for rows in blocks(len(at), len(found)))
            reach = analysis.quantile * np.concatenate(
                [analysis.linear.stderr(there(part)) for part in parts]
            )
            reach[np.isinf(reach)] = math.nan
            return Curve(at, values, back(there(values) - reach), back(there(values) + reach))

    model = BestModel(banded(measured.at, fit.modelled, [_read(outcome.outputs) for outcome in around]))
    for series, kept in (curves or {}).items():
        if (numbers := _read(kept)) is not None:
            at, values = numbers.reshape(2, -1)
            others = [_read((outcome.curves or {}).get(series)) for outcome in around]
            model.own[series] = banded(at, values, [_at_places(at, other) for other in others])
    return model


def _read(vector: Outputs | None) -> Vector | None:
    try:
        return None if vector is None else np.asarray(vector)
    except LostVector:
        return None


def _at_places(at: Vector, curve: Vector | None) -> Vector | None:
    if curve is None:
        return None
    own_at, values = curve.reshape(2, -1)
    return values if np.array_equal(at, own_at) else np.interp(at, own_at, values, math.nan, math.nan)
