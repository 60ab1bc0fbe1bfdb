"""Values that an objective was seen to change by itself, such as a counter or a log among its arguments.

A second run in the same process, as in a notebook, finds them changed although the problem is the same. The
journal keeps the digests that they had at first, which are those that a new process has again.
"""

import os
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from mpiopt.job.problem import Task
from mpiopt.journal.dependencies.values import NUMBER, Values
from mpiopt.journal.records import Journal


class _State(NamedTuple):
    digest: str | None = None
    size: int | None = None


_ANY = "any"

_left_as: dict[tuple[int, int, str], dict[str, str | None]] = defaultdict(dict)
"""By journal file and problem, the digest with which the last run left each label that it changed."""


class OwnState:
    """A counter, or a collection that began empty, may have any value. Anything else must be as the run left
    it, for the user may have changed another part of it.
    """

    def __init__(self, journal: Journal, tasks: Sequence[Task], walks: Sequence[Sequence[Values]]) -> None:
        status = os.stat(journal.path)
        self._own = [_left_as[status.st_dev, status.st_ino, task.name] for task in tasks]
        self._before = [_states(own) for own in walks]
        records = (journal.records.get(task.name) for task in tasks)
        self._first = [own.description["objective"].get("values") if own else None for own in records]

    def digests(self, index: int) -> dict[str, str]:
        """Return a problem's digests, with those of its own state as the journal has them."""
        digests = {label: state.digest for label, state in self._before[index].items()}
        if (first := self._first[index]) is None:
            self._own[index].clear()
        else:
            own = self._own[index].items()
            digests |= {label: first.get(label) for label, left in own if left in (_ANY, digests.get(label))}
        return {label: digest for label, digest in digests.items() if digest}

    def note(self, walks: Sequence[Sequence[Values]]) -> None:
        """Remember the values that changed in the course of a run."""
        for own, before, after in zip(self._own, self._before, map(_states, walks), strict=True):
            for label in {label for label, _ in before.items() ^ after.items()}:
                old, new = before.get(label, _State()), after.get(label, _State())
                counter = new.size == NUMBER and (old.size == NUMBER or old.digest is None)
                log = bool(new.size) and new.size != NUMBER and (old.size == 0 or own.get(label) == _ANY)
                own[label] = _ANY if counter or log else new.digest


def _states(walks: Sequence[Values]) -> dict[str, _State]:
    states: dict[str, _State] = {}
    for walk in walks:
        for label, digest in walk.digests.items():
            earlier = states.setdefault(label, _State(digest, walk.sizes.get(label))).digest
            if earlier != digest:  # two things have this label, so it is no mere counter
                states[label] = _State(f"{earlier}{digest}")
    return states
