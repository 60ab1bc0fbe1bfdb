"""Tikhonov regularisation whose weight is set by the misfit that the measurements are to have."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple


class Regularisation(NamedTuple):
    """Some groups of rows, all multiplied by one `factor` between `least` and `most`.

    The factor is right when, at the minimum, the other rows' sum of squares is between `low` and `high`.
    """

    groups: tuple[str, ...]
    factor: float
    least: float
    most: float
    low: float
    high: float

    def at(self, factor: float | None) -> "Regularisation":
        """Return it with another factor, if one is given, or with the limit that is nearest to that."""
        return self._replace(factor=min(max(factor or self.factor, self.least), self.most))

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> "Regularisation":
        """Invert `_asdict`. Raise ValueError, TypeError or KeyError if the data are damaged."""
        numbers = [float(entry[name]) for name in cls._fields[1:]]
        if not all(0 < number < math.inf for number in numbers):
            raise ValueError("its regularisation has a number that is not above zero")
        return cls(tuple(map(str, entry["groups"])), *numbers)
