"""A covariance-adapting evolution strategy that never waits for a generation to finish."""

import math
from collections import deque

import numpy as np

from mpiopt.search.core.grid import Grid
from mpiopt.search.core.sample import Array, Sample


class Evolution:
    """One run of CMA-ES with negative weights, with the settings of Hansen's tutorial (2016).

    It uses only the order of the samples, so noise, ripples, steps and the edge of a failing region do not
    mislead it as they do a quadratic model. Whichever samples come back first make the next generation; those
    drawn earlier, or moved by a wall, count as injected points (Hansen, 2011).

    Attributes
    ----------
    width
        The largest standard deviation of the draws.
    feasible
        The number of draws that were feasible.
    """

    def __init__(self, grid: Grid, mean: Array, sigma: float, size: int, rng: np.random.Generator) -> None:
        self.best: Sample | None = None
        self.finished = False
        self.trials = self.feasible = self.pending = 0
        self.size = size
        self.width = sigma
        self._grid, self._rng, self._template = grid, rng, mean
        self._mean, self._sigma = mean[grid.ordered], sigma
        n = len(self._mean)
        self._covariance, self._root, self._whiten = np.eye(n), np.eye(n), np.eye(n)
        self._path, self._sigma_path = np.zeros(n), np.zeros(n)
        self._draws: list[Array] = []
        self._generation: list[Sample] = []
        self._leaders: deque[tuple[int, float]] = deque(maxlen=10 + 30 * n // size)

        weights = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
        good, bad = weights[: size // 2], weights[size // 2 :]
        mass = self._mass = float(good.sum() ** 2 / (good @ good))
        self._c_sigma = (mass + 2) / (n + mass + 5)
        self._damping = 1 + 2 * max(0.0, math.sqrt((mass - 1) / (n + 1)) - 1) + self._c_sigma
        self._c_path = (4 + mass / n) / (n + 4 + 2 * mass / n)
        one = self._c_one = 2 / ((n + 1.3) ** 2 + mass)
        many = self._c_many = min(1 - one, 2 * (mass - 1.75 + 1 / mass) / ((n + 2) ** 2 + mass))
        bad_mass = float(bad.sum() ** 2 / (bad @ bad))
        negative = min(1 + one / many, 1 + 2 * bad_mass / (mass + 2), (1 - one - many) / (n * many))
        self._weights = np.concatenate([good / good.sum(), -negative * bad / bad.sum()])

    def ask(self) -> Array:
        """Draw a point. Draws come in mirrored pairs, which cancels some of their luck."""
        if not self._draws:
            grid = self._grid
            steps = self._rng.standard_normal(((self.size + 1) // 2, len(self._mean))) @ self._root.T
            points = np.tile(self._template, (2 * len(steps), 1))
            points[:, grid.ordered] = self._mean + self._sigma * np.concatenate([steps, -steps])
            self._draws = list(points[: self.size])
        self.trials += 1
        self.pending += 1
        return self._grid.snap(self._draws.pop())

    def tell(self, sample: Sample) -> None:
        """Take an evaluated draw."""
        self.pending -= 1
        self.feasible += sample.feasible
        if self.best is None or sample.rank < self.best.rank:
            self.best = sample
        self._generation.append(sample)
        if len(self._generation) == self.size and not self.finished:
            self._adapt(sorted(self._generation, key=lambda member: member.rank))
            self._generation, self._draws = [], []

    def _adapt(self, generation: list[Sample]) -> None:
        n, parents = len(self._mean), self.size // 2
        steps = (
            np.array([member.x for member in generation])[:, self._grid.ordered] - self._mean
        ) / self._sigma
        lengths = np.maximum(np.linalg.norm(steps @ self._whiten, axis=1), 1e-9)
        cuts = np.minimum(1.0, (math.sqrt(n) + 2 * n / (n + 2)) / lengths)
        steps *= cuts[:, None]
        shift = self._weights[:parents] @ steps[:parents]
        self._mean = self._mean + self._sigma * shift

        c = self._c_sigma
        self._sigma_path *= 1 - c
        self._sigma_path += math.sqrt(c * (2 - c) * self._mass) * (shift @ self._whiten)
        stride = math.sqrt(self._sigma_path @ self._sigma_path / n) / (1 - 1 / (4 * n) + 1 / (21 * n * n))
        self._sigma *= math.exp(min(1.0, c / self._damping * (stride - 1)))
        c = self._c_path
        self._path *= 1 - c
        if stride < 1.4 + 2 / (n + 1):
            self._path += math.sqrt(c * (2 - c) * self._mass) * shift

        weights = self._weights.copy()
        weights[parents:] *= n / (lengths * cuts)[parents:] ** 2
        self._covariance *= 1 - self._c_one - self._c_many * float(self._weights.sum())
        self._covariance += self._c_one * np.outer(self._path, self._path)
        self._covariance += self._c_many * (steps.T * weights) @ steps
        variances, directions = np.linalg.eigh(self._covariance)
        deviations = np.sqrt(np.maximum(variances, 1e-14 * variances[-1]))
        self._root, self._whiten = directions * deviations, (directions / deviations) @ directions.T
        self._sigma = min(self._sigma, 0.5 / float(deviations[-1]))
        self.width = self._sigma * float(deviations[-1])

        leaders, middle = self._leaders, generation[parents]
        leaders.append(generation[0].rank)
        half = len(leaders) // 2
        stalled = len(leaders) == leaders.maxlen and (
            sorted(list(leaders)[half:])[half // 2] >= sorted(list(leaders)[:half])[half // 2]
        )
        flat = len(leaders) > 2 and leaders[-1] == leaders[-2] == leaders[-3] == middle.rank
        self.finished = stalled or flat or not self.width > 1e-12
