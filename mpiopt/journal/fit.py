"""What a journal says of a fit: what its residuals mean, and the measurements themselves."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpiopt.job.comparison import Comparison
from mpiopt.results.measurements import Measurements, Vector

_VECTORS = ("column", "at", "values", "sigma")
_FACTS = ("at_name", "dates", "log")


def describe_fit(comparison: Comparison | None) -> dict[str, Any] | None:
    """Return what tells this fit from another. A problem that is no fit gives None."""
    return {"digest": comparison.digest(), "sigma": comparison.sigma_given} if comparison else None


def other_data(old: dict[str, Any] | None, new: dict[str, Any] | None) -> bool:
    """Tell whether two descriptions are of fits whose residuals mean different things."""
    return bool(old and new and old["digest"] != new["digest"])


def write_measurements(measurements: Measurements, store: Callable[[Vector], Any]) -> dict[str, Any]:
    """Return measurements as an entry of a line. `store` makes that of a vector."""
    vectors = {name: getattr(measurements, name) for name in _VECTORS}
    entry = {name: getattr(measurements, name) for name in ("names", "left_out", *_FACTS)}
    return entry | {name: store(vector) for name, vector in vectors.items() if vector is not None}


def read_measurements(entry: dict[str, Any], load: Callable[[Any], Vector | None]) -> Measurements | None:
    """Undo `write_measurements`. Return None if a vector is lost."""
    vectors: dict[str, Any] = {name: load(entry[name]) for name in _VECTORS if name in entry}
    if any(vector is None for vector in vectors.values()):
        return None
    names, left_out = tuple(map(str, entry["names"])), tuple(map(int, entry["left_out"]))
    column = vectors["column"] = vectors["column"].astype(np.int64)
    whole = len(set(map(len, vectors.values()))) == 1 and len(names) == len(left_out)
    if not (whole and 0 <= column.min() <= column.max() < len(names)):
        raise ValueError("its measurements do not fit together")
    return Measurements(names=names, left_out=left_out, **vectors, **{name: entry[name] for name in _FACTS})
