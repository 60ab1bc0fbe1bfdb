"""The reproducible mode: any pool, with results delivered in the order asked."""

from collections import deque
from collections.abc import Callable

from mpiopt.pools.protocol import Pool, PoolWrapper
from mpiopt.results.trial import Trial


class OrderedPool(PoolWrapper):
    """Holds back a result that overtakes an earlier trial, after passing it to `save`."""

    def __init__(self, pool: Pool, save: Callable[[Trial], None]) -> None:
        super().__init__(pool)
        self._save = save
        self._order: deque[Trial] = deque()
        self._held: set[Trial] = set()

    def submit(self, trial: Trial) -> None:
        self._pool.submit(trial)
        self._order.append(trial)

    def collect(self, patience: float) -> Trial | None:
        if self._order[0] in self._held:
            self._held.remove(self._order[0])
            return self._order.popleft()
        while (trial := self._pool.collect(patience)) is not None:
            if trial is self._order[0]:
                return self._order.popleft()
            self._held.add(trial)
            self._save(trial)
        return None

    def abandon(self) -> bool:
        if self._held:
            # What has finished goes first, so that giving up on a slow trial loses nothing behind it.
            self._order = deque(sorted(self._order, key=lambda trial: trial not in self._held))
            return False
        return self._pool.abandon()
