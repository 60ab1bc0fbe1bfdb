"""Pairing the rows of pandas objects by their index. pandas is never imported unless it made them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mpiopt.data.returned import TooFewValues, invalid
from mpiopt.results.outcome import EvaluationFailure
from mpiopt.system.errors import InputError

_BY_POSITION = "To pair by position instead, return .to_numpy()."


def index_of(given: Any) -> Any:
    """Return the index of a series or a data frame, and None for anything else."""
    index = getattr(given, "index", None)
    return index if hasattr(index, "get_indexer") else None


def indexes_of(observed: Any) -> dict[Any, Any]:
    """Return the measurements' index under None, or for a dict of series each one's under its name."""
    columns = observed if isinstance(observed, Mapping) else {None: observed}
    return {name: index for name, column in columns.items() if (index := index_of(column)) is not None}


def aligned(given: Any, indexes: Mapping[Any, Any], who: str, notes: list[str]) -> Any:
    """Return a series, a data frame or a dict of them with the rows that the measurements have."""
    index = indexes.get(None)
    if (
        isinstance(given, Mapping)
        and index is not None
        and index.is_unique
        and all(key in given for key in index)
    ):
        return [given[key] for key in index]
    if isinstance(given, Mapping) or (index is None and hasattr(given, "columns")):
        return {name: _aligned(given[name], indexes.get(name, index), who, notes) for name in given}
    return _aligned(given, index, who, notes)


def in_rows_of(given: Any, indexes: Mapping[Any, Any], name: str) -> Any:
    """Align an argument that is shaped like the measurements. A series by the names of the columns stays."""
    ours, theirs = indexes.get(None), index_of(given)
    if theirs is not None and not (ours is not None and theirs.isin(ours).any()):
        return given
    try:
        return aligned(given, indexes, name, []) if indexes else given
    except EvaluationFailure as failure:
        raise InputError(failure.message.removesuffix(_BY_POSITION).strip()) from None


def _aligned(given: Any, ours: Any, who: str, notes: list[str]) -> Any:
    if ours is None or (theirs := index_of(given)) is None or theirs.equals(ours):
        return given
    alike = len(ours) == len(theirs)
    shuffled = alike and (_is_default(ours) or _is_default(theirs)) and ours.isin(theirs).all()
    # The numbers that pandas gives by itself are no labels, unless the other side has kept them too.
    if (_is_default(theirs) and (alike or _kind(ours) != "f")) or (_is_default(ours) and not shuffled):
        if shuffled:
            notes.append(
                f"the index of observed is out of order, and {who} gave none, so rows pair by position."
            )
        return given
    if _kind(ours) == _kind(theirs) == "M" and (ours.tz is None) != (theirs.tz is None):
        notes.append(
            f"of the indexes of observed and of {who} only one has a time zone; both are taken in it."
        )
        return _aligned(given.tz_localize(None), ours.tz_localize(None), who, notes)
    if _kind(ours) != _kind(theirs) and not ours.isin(theirs).any():
        notes.append(
            f"the indexes of observed and of {who} are of different kinds, so rows pair by position."
        )
        return given
    if not theirs.is_unique:
        if len(ours) != len(theirs) or not ours.sort_values().equals(theirs.sort_values()):
            raise invalid(f"the index that {who} gave repeats, and is not that of observed. {_BY_POSITION}")
        return given.iloc[_stable_order(theirs)[np.argsort(_stable_order(ours))]]
    if ((rows := theirs.get_indexer(ours)) >= 0).all():
        if shuffled:
            notes.append(f"the index that {who} gave is out of order, and pairs the rows. {_BY_POSITION}")
        return given.iloc[rows]
    if theirs.dtype.kind in "fMm" and _kind(ours) == _kind(theirs) and len(theirs) > 1:
        return _interpolated(given.sort_index(), ours, who)
    raise TooFewValues(
        f"{who} gave no row for {ours[int((rows < 0).argmax())]}, which observed has. {_BY_POSITION}"
    )


def _interpolated(given: Any, ours: Any, who: str) -> Any:
    origin, span = given.index[0], given.index[-1] - given.index[0]
    wanted, at = (np.asarray((index - origin) / span, dtype=float) for index in (ours, given.index))
    if not (wanted.min() >= -1e-9 and wanted.max() <= 1 + 1e-9):
        raise TooFewValues(
            f"the index that {who} gave goes from {origin} to {given.index[-1]}, and that of observed from "
            f"{ours.min()} to {ours.max()}; the model is never extrapolated. {_BY_POSITION}"
        )
    if not hasattr(given, "columns"):
        return np.interp(wanted, at, given.to_numpy(dtype=float))
    numbers = given.select_dtypes("number")
    return {name: np.interp(wanted, at, numbers[name].to_numpy(dtype=float)) for name in numbers}


def _is_default(index: Any) -> bool:
    return index.name is None and index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def _kind(index: Any) -> str:
    """Return "f" for numbers, "M" for dates, "m" for durations and "O" for anything else."""
    return {"i": "f", "u": "f", "f": "f", "M": "M", "m": "m"}.get(index.dtype.kind, "O")


def _stable_order(index: Any) -> Any:
    return np.argsort(index.to_numpy(), kind="stable")
