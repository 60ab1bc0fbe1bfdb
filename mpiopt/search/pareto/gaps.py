"""Single trials where the front is thin or lags behind."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np

from mpiopt.search.core.request import Request
from mpiopt.search.core.sample import Array
from mpiopt.search.pareto.archive import Archive, Scale
from mpiopt.search.pareto.surrogate import Surrogate
from mpiopt.search.protocol import Domain

TOURNAMENT = 8
NEWEST = 2
CANDIDATES = 48
ROUNDS = 3
NEIGHBOURS = 60
"""A candidate is compared with so many of the nearest points of the front."""
RADII = 1e-6, 0.14
"""The shortest and the longest usual step, as shares of the cube's diagonal."""
JUMP = 0.1
"""The share of trials that change one variable blindly, which no local model would suggest."""
DRAWS = 8
TRADE = 0.01
"""A gain in one objective is not worth a loss in another that is larger by the inverse of this."""
CORRECTIONS = 5
"""The most trials that bring one point back onto the equalities."""


@dataclass(eq=False)
class Attempt:
    """A pending point, the front's row that it set out from, and its expected objectives.

    A point that corrects another has the number of corrections so far, and what the other's violation was.
    """

    x: Array
    anchor: int
    expected: Array | None = None
    corrections: int = 0
    violation: float = math.inf


class Gaps:
    """Starts from a lonely point of the front, and takes the step that local models favour.

    A step's merit is its least Chebyshev lead over any point of the front, pending ones included. So it is
    large both in the middle of a gap and ahead of the front.
    """

    def __init__(self, archive: Archive, domain: Domain) -> None:
        self._archive = archive
        self._rng = np.random.default_rng(domain.dimension)
        self._choices = sorted(domain.unordered)
        self._free = np.ones(domain.dimension)
        self._free[self._choices] = 0.0
        self._spacing = self._free * archive.grid.spacing
        self._pending: list[Attempt] = []
        self._strayed: list[tuple[Attempt, int]] = []
        """The attempts that missed an equality and are to be corrected, with their rows."""
        self._misses: Counter[int] = Counter()
        self._scale: Scale | None = None
        self._scale_until = 0.0

    def ask(self) -> Request:
        """Return the next request. The front must not be empty."""
        self._pending.append(attempt := self._attempt())
        return Request(attempt.x, "gap").then(partial(self._take, attempt))

    def _attempt(self) -> Attempt:
        archive = self._archive
        if self._scale is None or len(archive) > self._scale_until:
            self._scale, self._scale_until = archive.scale(), 1.02 * len(archive)
        while self._strayed:
            if corrected := self._correct(*self._strayed.pop(), self._scale):
                return corrected
        expected = [attempt.expected for attempt in self._pending if attempt.expected is not None]
        values = (
            np.hstack([archive.front.values, np.transpose(expected)]) if expected else archive.front.values
        )
        others = self._scale(values.T)
        anchor, near = self._choose(others)
        attempt = None if self._rng.random() < JUMP else self._step(anchor, near, others[near], self._scale)
        return attempt or self._jump(anchor)

    def _take(self, attempt: Attempt, request: Request) -> None:
        row = self._archive.enter(request.x, request.outcome)
        self._pending.remove(attempt)
        if self._is_worth_correcting(attempt, row):
            self._strayed.append((attempt, row))
        elif self._archive.front.items[-1:] != [row]:
            self._misses[attempt.anchor] += 1

    def _is_worth_correcting(self, attempt: Attempt, row: int) -> bool:
        outcome, front = self._archive.outcomes[row], self._archive.front
        if all(abs(h) <= outcome.tolerance for h in outcome.equalities) or attempt.corrections == CORRECTIONS:
            return False
        # After the first correction the objectives hardly change, so a point that is beaten stays so.
        beaten = (front.values <= self._archive.objectives[row][:, None]).all(axis=0).any()
        return outcome.violation < attempt.violation / 2 and not (attempt.corrections and beaten)

    def _correct(self, attempt: Attempt, row: int, scale: Scale) -> Attempt | None:
        """Return the point on the equalities' models that is nearest to one that missed them."""
        archive = self._archive
        radius = max(math.dist(attempt.x, archive.points[attempt.anchor]), RADII[0])
        (x,) = Surrogate(archive, scale, row, radius, self._choices).onto_equalities(attempt.x[None])
        if x in archive:
            return None
        violation = archive.outcomes[row].violation
        return Attempt(x, attempt.anchor, archive.objectives[row], attempt.corrections + 1, violation)

    def _choose(self, others: Array) -> tuple[int, list[int]]:
        """Return the row with the most room around it, of a few, and its neighbours on the front."""
        rows = self._archive.front.items
        # A draw alone would long overlook a new piece of the front, which is at an end or among the newest.
        ends, newest = others[: len(rows)].argmin(axis=0), np.arange(len(rows))[-NEWEST:]
        drawn = np.concatenate([self._rng.integers(len(rows), size=TOURNAMENT), ends, newest])
        squares = sum((column - column[drawn, None]) ** 2 for column in others.T)
        assert isinstance(squares, np.ndarray)
        rank = min(others.shape[1], len(others) - 1)
        room = np.sqrt(np.partition(squares, rank, axis=1)[:, rank])
        winner = int((room / [1 + self._misses[rows[i]] for i in drawn]).argmax())
        count = min(NEIGHBOURS, len(others))
        near = np.flatnonzero(squares[winner] <= np.partition(squares[winner], count - 1)[count - 1])
        return rows[drawn[winner]], near[squares[winner, near].argsort(kind="stable")].tolist()

    def _step(self, anchor: int, near: list[int], others: Array, scale: Scale) -> Attempt | None:
        archive, rng, rows = self._archive, self._rng, self._archive.front.items
        centre = archive.points[anchor]
        mates = [rows[i] for i in near if i < len(rows) and rows[i] != anchor][: 2 * others.shape[1]]
        ways = (archive.points[mates] - centre) * self._free if mates else np.zeros((1, len(centre)))
        shortest, longest = np.sqrt(len(centre)) * np.array(RADII)
        radius = float(np.sqrt((ways * ways).sum(axis=1)).mean()) or longest
        radius = min(max(radius, shortest), longest) * 2 ** rng.uniform(-1, 1.5)
        model = Surrogate(archive, scale, anchor, radius, self._choices)
        others = _traded(others).T[:, None, :]

        points = (
            centre + rng.uniform(-0.5, 1, (CANDIDATES, 1)) * ways[rng.integers(len(ways), size=CANDIDATES)]
        )
        slopes = (
            model.predict(centre + np.diag(0.1 * radius * self._free))[0] - model.predict(centre[None])[0]
        )
        for round_ in range(ROUNDS):
            moved = points + self._moves(centre, slopes, radius / 2**round_)
            points = model.onto_equalities(archive.grid.snap(np.vstack([points[: CANDIDATES // 4], moved])))
            values, excess = model.predict(points)
            lead = (others - _traded(values).T[:, :, None]).max(axis=0).min(axis=1)
            order = np.lexsort((-lead, excess))
            ranked, values = points[order], values[order]
            points = ranked[np.arange(CANDIDATES) % 4]
        taken = {attempt.x.tobytes() for attempt in self._pending}
        for x, value in zip(ranked, values, strict=True):
            if x not in archive and x.tobytes() not in taken:
                return Attempt(x, anchor, scale.ideal + scale.span * np.clip(value, -10, 10))
        return None

    def _moves(self, centre: Array, slopes: Array, radius: float) -> Array:
        """Return steps of many lengths: half at random, and half downhill for a mix of the objectives."""
        rng, half = self._rng, CANDIDATES // 2
        downhill = -(rng.exponential(size=(half, slopes.shape[1])) ** 2) @ slopes.T
        downhill[((centre <= 0) & (downhill < 0)) | ((centre >= 1) & (downhill > 0))] = 0.0
        moves: Array = np.vstack([downhill, rng.standard_normal((half, len(centre)))]) * self._free
        moves /= np.sqrt((moves * moves).sum(axis=1, keepdims=True)) + 1e-300
        moves *= np.maximum(radius, self._spacing) * rng.random((CANDIDATES, 1))
        return moves

    def _jump(self, anchor: int) -> Attempt:
        """Change one variable to the least tried of a few values.

        Those along which the front spreads get half of the jumps, as its other pieces tend to lie that way.
        """
        archive, rng = self._archive, self._rng
        spread = archive.points[archive.front.items].std(axis=0)
        chances = spread / (spread.sum() or 1.0) + 1 / len(spread)
        axis = rng.choice(len(spread), p=chances / chances.sum())
        points = np.tile(archive.points[anchor], (DRAWS, 1))
        points[:, axis] = rng.random(DRAWS)
        points = archive.grid.snap(points)
        room = [((archive.points - x) ** 2).sum(axis=1).min() for x in points]
        return Attempt(points[np.argmax(room)], anchor)


def _traded(values: Array) -> Array:
    traded: Array = values + TRADE * values.sum(axis=1, keepdims=True)
    return traded
