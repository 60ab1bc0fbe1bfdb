"""The answer of a noisy search: the mean of repeats that had no part in choosing their point."""

import functools
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest

import numpy as np

from mpiopt.box.space import Space
from mpiopt.results.history import Ledger
from mpiopt.results.outcome import Outcome, Recorded

REPEAT = "repeat"
"""The stage of the trials that estimate the point believed best."""
AVERAGED_DIFFERENCE = "averaged difference"
"""That of the trials that measure the slopes of a noisy fit."""
FEWEST_REPEATS = 4
ENOUGH_REPEATS = 10
"""So many repeats replace an earlier estimate, however many that had."""
CLEAR_IN_ERRORS = 3.0
"""Two estimates that are this far apart differ beyond doubt."""
LENDING_BATCHES = 3
"""A few draws may agree by luck, so their scatter is checked against that of so many earlier estimates."""
QUIETER = 10.0
"""A scatter that is this many times lower than the earlier ones is no luck: the noise is lower there."""


@dataclass
class _Batch:
    """Successive repeats of one point. `row` is the latest."""

    key: bytes
    row: int = -1
    draws: list[Outcome] = field(default_factory=list)
    mean: Outcome = field(default_factory=Outcome)
    stderr: float = math.nan
    deviation: float = 0.0
    freedom: int = 0

    def add(self, row: int, outcome: Outcome, earlier: Sequence["_Batch"]) -> None:
        self.draws.append(outcome := replace(outcome, residuals=None))
        values = np.array([it.value for it in self.draws if not math.isnan(it.value)])
        if not math.isnan(outcome.value):
            self.row, self.mean = row, replace(outcome, value=_mean(values))
        columns = zip_longest(*(it.constraints for it in self.draws))
        means = (_mean(np.array([it for it in column if it is not None])) for column in columns)
        self.mean = replace(self.mean, constraints=tuple(means))
        if vectors := [draw.outputs for draw in self.draws if draw.outputs is not None]:
            self.mean = replace(self.mean, outputs=np.asarray(sum(map(np.asarray, vectors))) / len(vectors))
        if len(values) > 1:
            self.freedom = len(values) - 1
            self.deviation = math.hypot(*(values - self.mean.value)) / math.sqrt(self.freedom)
            pooled = _pooled([self, *earlier]) if len(values) < ENOUGH_REPEATS else 0.0
            if 0 < QUIETER * self.deviation < pooled:
                pooled = 0.0
            self.stderr = max(_student(self.freedom) * self.deviation, pooled) / math.sqrt(len(values))


def _pooled(batches: Sequence[_Batch]) -> float:
    freedom = sum(it.freedom for it in batches)
    return math.hypot(*(it.deviation * math.sqrt(it.freedom / freedom) for it in batches))


def _mean(values: np.ndarray) -> float:
    # Equal values give exactly that value, and huge ones do not overflow.
    return float(values[0] + ((values - values[0]) / len(values)).sum())


@functools.cache
def _student(freedom: int) -> float:
    """Widen an error that rests on few draws, so that two errors still cover the mean 19 times in 20."""
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.97725)) / 2


class NoisyLedger(Ledger):
    """A ledger whose best row is the latest point to be estimated, unless that proved clearly worse.

    Taking the lowest estimate would bring the luck back. Until there is an estimate, the best draw stands.
    """

    def __init__(self, space: Space, maximize: bool) -> None:
        super().__init__(space, maximize)
        self._latest = _Batch(b"")
        self._earlier: _Batch | None = None
        self._chosen: _Batch | None = None
        self._recent: deque[_Batch] = deque(maxlen=LENDING_BATCHES)

    def append(
        self, key: bytes, outcome: Outcome, worker: int, start: float, seconds: float, stage: str = ""
    ) -> int:
        row = super().append(key, outcome, worker, start, seconds, stage)
        if stage == REPEAT and not (outcome.cause or outcome.partial):
            if key != self._latest.key:
                self._recent.append(self._latest)
                self._earlier, self._latest = self._chosen, _Batch(key)
            latest = self._latest
            latest.add(row, outcome, self._recent)
            if latest.freedom and not latest.deviation:
                latest.stderr = max(latest.stderr, self._error_of_equal_draws(latest))
            self._chosen = self._latest if self._latest_wins() else self._earlier
        if self._chosen:
            self.best, self.least = self._chosen.row, self._sign * self._chosen.mean.value
        return row

    @property
    def stderr(self) -> float:
        """The standard error of the best value, or NaN if it is a single draw."""
        return self._chosen.stderr if self._chosen else math.nan

    @property
    def assured(self) -> float:
        """A value that the best point's mean is at least as good as, negated when maximising."""
        if self._chosen and len(self._chosen.draws) >= FEWEST_REPEATS:
            return self.least + 2 * self.stderr
        return math.inf

    def record(self, row: int, recorded: dict[str, Recorded]) -> None:
        super().record(row, recorded)
        if (chosen := self._chosen) and self.point(chosen.row) == self.point(row):
            chosen.mean = replace(chosen.mean, recorded=chosen.mean.recorded | recorded)

    def best_outcome(self) -> Outcome:
        """Return the mean outcome at the best point."""
        return self._chosen.mean if self._chosen else super().best_outcome()

    def _error_of_equal_draws(self, batch: _Batch) -> float:
        """Allow for the values that a count, or a yes or no, may have given instead.

        Such an objective gives the same value at other points too. What n draws have not shown may still
        have a chance of 3 / n, and two errors cover that.
        """
        history = self.history()
        gaps = np.abs(history.fun - batch.mean.value)
        if not (history.x[gaps == 0] != self.point(batch.row)).any() or not (gaps > 0).any():
            return 0.0
        return 1.5 * float(gaps[gaps > 0].min()) / (batch.freedom + 1)

    def _latest_wins(self) -> bool:
        latest, earlier = self._latest, self._earlier
        if math.isnan(latest.stderr) or not latest.mean.feasible:
            return False
        if earlier is None:
            return True
        gain = self._sign * (earlier.mean.value - latest.mean.value)
        clear = CLEAR_IN_ERRORS * math.hypot(latest.stderr, earlier.stderr)
        enough = len(latest.draws) >= max(FEWEST_REPEATS, min(len(earlier.draws) / 2, ENOUGH_REPEATS))
        return gain > clear or (enough and gain >= -clear)
