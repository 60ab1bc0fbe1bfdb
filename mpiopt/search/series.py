"""One queue over many problems (Barkalov and Strongin, rule 18)."""

from collections.abc import Sequence
from heapq import heapify, heappop, heappush
from typing import Generic, Protocol, TypeVar

Asked = TypeVar("Asked", covariant=True)


class Member(Protocol[Asked]):
    """A search, or something that wraps one."""

    def ask(self) -> Asked | None: ...

    def priority(self) -> float: ...


class Series(Generic[Asked]):
    """A heap of the members' best normalised characteristics.

    A member that has nothing to hand out leaves the heap until `refresh` is called for it. Ties go to the
    member that has been asked least, so that at the start the workers spread over all the problems.
    """

    def __init__(self, members: Sequence[Member[Asked]], asked: Sequence[int] = ()) -> None:
        self._members = members
        self._asked = list(asked) or [0] * len(members)
        self._current = [(-member.priority(), self._asked[i], i) for i, member in enumerate(members)]
        self._heap = sorted(self._current)

    def ask(self) -> Asked | None:
        """Return what the best member hands out, or None if none has anything."""
        while self._heap:
            entry = heappop(self._heap)
            index = entry[2]
            if entry is self._current[index] and (asked := self._members[index].ask()) is not None:
                self._asked[index] += 1
                self.refresh(index)
                return asked
        return None

    def refresh(self, index: int) -> None:
        """Rank a member again, after it has been told a result."""
        entry = self._current[index] = (-self._members[index].priority(), self._asked[index], index)
        heappush(self._heap, entry)
        if len(self._heap) > 4 * len(self._members):
            self._heap = [entry for entry in self._heap if entry is self._current[entry[2]]]
            heapify(self._heap)
