"""Whole numbers near given ones that meet linear equalities, found without branch and bound."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

BEAMS = 100, 3000
"""How many partial solutions are kept, at the first try and at the second."""
WINDOW = np.arange(-5.0, 6.0)
"""The values that are tried for one unknown, around its best one."""
ROUNDING = 1e-11


def nearby_solution(matrix: Array, totals: Array, tops: Array, aim: Array) -> Array | None:
    """Return whole numbers from 0 to `tops` with matrix @ z = totals that are near `aim`, if any are found.

    This is a beam search. It sets one unknown after another, and keeps the partial solutions that would be
    nearest if the other unknowns were continuous. Distances are in shares of the ranges.
    """
    # The unknown with the smallest coefficients is the likeliest to come out whole, so it goes last.
    order = np.argsort(-np.abs(matrix).max(axis=0), kind="stable")
    for beam in BEAMS:
        if (found := _search(matrix[:, order], totals, tops[order], aim[order], beam)) is not None:
            return found[np.argsort(order)]
    return None


def _search(matrix: Array, totals: Array, tops: Array, aim: Array, beam: int) -> Array | None:
    slack = ROUNDING * (np.abs(matrix) @ tops)
    chosen, left, spent = np.empty((1, 0)), totals[None], np.zeros(1)
    for k, column in enumerate(matrix.T):
        later, rows = matrix[:, k + 1 :] * tops[k + 1 :], column != 0
        # The later unknowns must be able to supply what is left of each total.
        supply = np.array(
            [np.minimum(later, 0).sum(axis=1) - slack, np.maximum(later, 0).sum(axis=1) + slack]
        )
        ends = (left - supply[:, None])[..., rows] / column[rows]
        low = np.ceil(ends.min(axis=0).max(axis=1, initial=0.0))
        high = np.floor(ends.max(axis=0).min(axis=1, initial=tops[k]))
        best = aim[k] + tops[k] * _shares(matrix[:, k:], left, tops[k:], aim[k:])[:, 0]
        values = np.clip(np.round(best), low, high)[:, None] + WINDOW
        parents, tried = np.nonzero((low[:, None] <= values) & (values <= high[:, None]))
        value = values[parents, tried]
        left = left[parents] - np.outer(value, column)
        spent = spent[parents] + ((value - aim[k]) / tops[k]) ** 2
        rest = _shares(matrix[:, k + 1 :], left, tops[k + 1 :], aim[k + 1 :])
        kept = np.argsort(spent + (rest * rest).sum(axis=1), kind="stable")
        # Few of them leave the last unknown a whole number, so that one gets them all.
        kept = kept if k == len(aim) - 2 else kept[:beam]
        chosen, left, spent = np.c_[chosen[parents[kept]], value[kept]], left[kept], spent[kept]
    return chosen[0] if len(chosen) else None


def _shares(matrix: Array, totals: Array, tops: Array, aim: Array) -> Array:
    """Return, for each row of totals, the shortest continuous move from `aim` that meets them."""
    moves: Array = (totals - matrix @ aim) @ np.linalg.pinv(matrix * tops).T
    return moves
