"""The non-dominated set of a problem with several objectives."""

from collections.abc import Sequence
from itertools import compress
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

Item = TypeVar("Item")


class Front(Generic[Item]):
    """The items whose values no other's beat, kept up to date. Of equal ones, the first stays."""

    def __init__(self) -> None:
        self.items: list[Item] = []
        self._values = np.empty((0, 0))
        self._sorted: list[Item] | None = None

    @property
    def values(self) -> NDArray[np.float64]:
        """A row for each objective, and a column for each item."""
        return self._values[:, : len(self.items)]

    def offer(self, values: Sequence[float], item: Item) -> bool:
        """Take an item unless it is beaten, drop those that it beats, and tell whether it was taken."""
        column = np.array(values)[:, None]
        if not self.items:
            self._values = np.empty((len(column), 16))
        if (self.values <= column).all(axis=0).any():
            return False
        if not (kept := np.asarray((self.values < column).any(axis=0))).all():
            survivors = self.values[:, kept]
            self.items = list(compress(self.items, kept.tolist()))
            self.values[:] = survivors
        if len(self.items) == self._values.shape[1]:
            self._values = np.hstack([self._values, self._values])
        self._values[:, len(self.items)] = values
        self.items.append(item)
        self._sorted = None
        return True

    def in_order(self) -> list[Item]:
        """Return the items in rising order of the first objective."""
        if self._sorted is None:
            order = np.lexsort(self.values[::-1]).tolist() if self.items else []
            self._sorted = [self.items[i] for i in order]
        return self._sorted


def non_dominated(values: NDArray[np.float64]) -> list[int]:
    """Return the rows that no other row beats or repeats, in rising order of the first column."""
    front: Front[int] = Front()
    for row, numbers in enumerate(values.tolist()):
        front.offer(numbers, row)
    return front.in_order()
