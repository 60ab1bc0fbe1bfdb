"""Choosing a part of very many known points: the best, and a fair sample of the rest."""

import hashlib
import heapq
from array import array
from collections.abc import Iterable
from typing import NamedTuple

from mpiopt.job.problem import Task
from mpiopt.results.result import Evaluated
from mpiopt.search.pareto.front import Front
from mpiopt.system.heartbeat import Heartbeat

MOST_POINTS = 50_000
"""A problem's search gets so many. It takes them in within seconds."""

BEST_SHARE = 0.25


class _Entry(NamedTuple):
    lot: bytes
    """A digest of the point. The lowest make a sample that is the same in every run."""
    position: int
    point: Evaluated


class Selection:
    """Takes known points in batches, and holds no more than `MOST_POINTS` between them."""

    def __init__(self, task: Task, heartbeat: Heartbeat) -> None:
        self._heartbeat = heartbeat
        self._sign = -1.0 if task.maximize else 1.0
        self._pareto = task.objective.pareto
        self._kept: dict[bytes, _Entry] = {}
        self._failed: dict[bytes, bool] = {}

    @property
    def offered(self) -> int:
        """The number of distinct points so far."""
        return len(self._failed)

    def add(self, points: Iterable[Evaluated]) -> None:
        """Take a batch. Of results at one point, the first that did not fail counts."""
        for point in points:
            lot = hashlib.blake2b(array("d", point[0]).tobytes(), digest_size=12).digest()
            if self._failed.get(lot, True):
                position = self._kept[lot].position if lot in self._kept else len(self._failed)
                self._kept[lot] = _Entry(lot, position, point)
                self._failed[lot] = point[1].cause is not None
        if len(self._kept) > MOST_POINTS:
            entries = list(self._kept.values())
            self._kept = {entry.lot: entry for entry in self._best(entries)}
            others = sorted(entry for entry in entries if entry.lot not in self._kept)
            self._kept |= {entry.lot: entry for entry in others[: MOST_POINTS - len(self._kept)]}

    def points(self) -> list[Evaluated]:
        """Return the chosen points, in the order in which they came."""
        return [entry.point for entry in sorted(self._kept.values(), key=lambda entry: entry.position)]

    def _best(self, entries: list[_Entry]) -> list[_Entry]:
        count = int(BEST_SHARE * MOST_POINTS)
        if self._pareto and (feasible := [entry for entry in entries if entry.point[1].feasible]):
            front: Front[_Entry] = Front()
            for entry in self._heartbeat.over(feasible, "finding the front of known points", len(feasible)):
                front.offer([self._sign * value for value in entry.point[1].objectives], entry)
            # Of a front that is too large, the best in each objective stays, with a sample.
            ends = [front.items[column] for column in front.values.argmin(axis=1)]
            return ends + sorted(front.items)[: MOST_POINTS - count]
        return heapq.nsmallest(
            count, (entry for entry in entries if not entry.point[1].cause), key=self._merit
        )

    def _merit(self, entry: _Entry) -> tuple[bool, float, int]:
        outcome = entry.point[1]
        size = self._sign * outcome.value if outcome.feasible else outcome.violation
        return not outcome.feasible, size, entry.position
