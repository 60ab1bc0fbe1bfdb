"""Gauss-Newton steps on the means of a noisy model's residuals, with long differences."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpiopt.results.estimates import AVERAGED_DIFFERENCE, FEWEST_REPEATS, REPEAT
from mpiopt.results.uncertainty import Covariance
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.request import Request
from mpiopt.search.core.routine import Routine
from mpiopt.search.core.sample import Array
from mpiopt.search.core.walls import walls
from mpiopt.search.gauss_newton.step import LinearModel
from mpiopt.search.protocol import Domain

FIRST_ARM, LONGEST_ARM = 0.05, 0.45
"""How far a difference reaches to each side, in the unit cube."""
BEND = 0.15
"""An arm grows until its second difference is this share of its first, or stands out from the noise."""
RADIUS = 2.0
"""The longest step, in arms."""
GROWTH = 1.4
"""The factor by which the draws grow, after a step that the noise alone explains."""
RECENT = 100
"""The noise is judged by so many of the latest repeats."""


class AveragingDescent:
    """Each round repeats the centre, takes central differences along a set of arms, and steps.

    The arms turn to the Jacobian's principal directions, so that a weak one gets a long difference. Once the
    steps are only noise, each counts by its share of all the draws since, which averages them (Robbins and
    Monro, 1951). The repeats are also the estimates of `results/estimates.py`.

    Attributes
    ----------
    costs
        Those of the latest draws at a centre.
    noise_share
        The largest share of a variance that comes from the model's noise, and not from the data's.
    """

    def __init__(
        self, grid: Grid, domain: Domain, x: Array, covariance_from: Callable[..., Covariance]
    ) -> None:
        self.covariance: Covariance | None = None
        self.costs: list[float] = []
        self.noise_share = math.inf
        self._grid, self._sigma_known, self._covariance_from = grid, domain.sigma_known, covariance_from
        self._x, self._rng = x, np.random.default_rng(0)
        lengths = np.clip(np.array(domain.sizes(x.tolist())) / 3, 1e-3, FIRST_ARM)
        self._arms = np.diag(np.maximum(lengths, grid.spacing_at(x)))[:, grid.continuous]
        self._deviations: deque[Array] = deque(maxlen=RECENT)
        self._times, self._pooled = 1.0, 0
        """The draws at each end of an arm, and those at the centres that the present one is the mean of."""

    def run(self) -> Routine[None]:
        """Go on for ever, unless the start fails."""
        last = None
        while True:
            count = max(FEWEST_REPEATS, round(self._times * self._arms.shape[1]))
            yield (draws := [Request(self._x, REPEAT, repeat=True) for _ in range(count)])
            if len(draws := [draw for draw in draws if draw.usable]) > 1:
                last, self.costs = self._x, [draw.cost for draw in draws]
                yield from self._step(draws)
            elif last is None:
                return
            else:
                self._x = self._grid.snap((last + self._x) / 2)

    def _step(self, draws: list[Request]) -> Routine[None]:
        x, count, values = self._x, draws[0].count, np.mean([draw.values for draw in draws], axis=0)
        self._deviations += [(draw.values - values) / math.sqrt(1 - 1 / len(draws)) for draw in draws]
        noise = np.array(self._deviations) / math.sqrt(len(self._deviations))
        length = max(float(np.linalg.norm(noise[:, :count])), 1e-9 * math.sqrt(draws[0].cost), 1e-150)
        if (found := (yield from self._differences(values, count, length, len(draws)))) is None:
            return
        moves, changes, error = found
        sides, room = walls(self._grid, x)
        rows = np.vstack([changes[count:], sides @ moves])
        model = LinearModel(changes[:count], np.zeros((0, moves.shape[1])), rows)
        margins = 0.01 * np.linalg.norm(changes[count:], axis=1) + np.linalg.norm(noise[:, count:], axis=0)
        step = model.within(values[:count], np.r_[-values[count:] - margins, room], RADIUS)
        if step is None or (
            yield from self._change_level(values, moves, changes[:count], length, len(draws))
        ):
            return
        basis = np.linalg.qr(changes[:count])[0]
        by_chance = np.sum((noise[:, :count] @ basis) ** 2) * (
            1 / len(draws) + 1 / (self._pooled or len(draws))
        )
        is_noise = np.sum((changes[:count] @ step.move) ** 2) <= 3 * by_chance + 1e-6 * draws[0].cost
        self._pooled = (self._pooled if is_noise else 0) + len(draws)
        self._times *= GROWTH if is_noise else 1.0
        move = step.move * len(draws) / self._pooled
        self._x = self._grid.snap(x + moves @ move)
        if np.linalg.norm(step.move) < 1:
            misfit = _at(self._x, values + changes @ move, draws[0])
            self._assess(misfit, moves / error, changes / error, noise[:, :count], len(draws))

    def _differences(
        self, centre: Array, count: int, noise: float, repeats: int
    ) -> Routine[tuple[Array, Array, float] | None]:
        """Return each arm's move and change, and a change's error. Then fit the arms to what was found."""
        x, arms, times = self._x, self._arms, round(self._times)
        middles = np.clip(x[:, None], np.abs(arms), 1 - np.abs(arms))
        ends = [self._grid.snap(end) for end in np.hstack([middles + arms, middles - arms]).T]
        found = yield from self._means(ends, times, AVERAGED_DIFFERENCE)
        # The centre stands in for an end that fails.
        points = np.array([x if mean is None else end for end, mean in zip(ends, found, strict=True)])
        means = np.array([centre if mean is None else mean for mean in found])
        (up, down), (above, below) = np.split(points.T, 2, axis=1), np.split(means.T, 2, axis=1)
        moves, changes = (up - down) / 2, (above - below) / 2
        if not (measured := moves.any(axis=0)).all():
            self._arms = arms * np.where(measured, 1.0, 0.3)
            return None
        # A pair that a bound or a failure has moved aside needs a middle of its own. Its bend matters more.
        aside = np.flatnonzero(
            np.abs(up + down - 2 * x[:, None]).max(axis=0) > 0.2 * np.abs(moves).max(axis=0)
        )
        halfway = [self._grid.snap((up + down)[:, arm] / 2) for arm in aside]
        found, between = (
            (yield from self._means(halfway, times, "averaged bend")),
            np.tile(centre, (len(up.T), 1)),
        )
        between[aside] = np.reshape([centre if mean is None else mean for mean in found], (-1, len(centre)))
        counts = np.where(np.isin(range(len(up.T)), aside), times, repeats)
        hidden, slopes = noise * np.sqrt(0.5 / times + 1 / counts), np.linalg.norm(changes[:count], axis=0)
        squares = np.sum(((above + below) / 2 - between.T)[:count] ** 2, axis=0) - hidden**2
        bends = np.sqrt(np.maximum(squares, 0.04 * hidden**2))
        bends[aside] *= 3
        factors = np.clip(np.maximum(BEND * slopes / bends, np.sqrt(hidden / bends)), 0.3, 2.5)
        factors = np.minimum(factors, LONGEST_ARM / np.abs(arms).max(axis=0))
        arms = arms * factors @ np.linalg.eigh((changes[:count] * factors).T @ (changes[:count] * factors))[1]
        self._arms = arms * np.minimum(1.0, LONGEST_ARM / np.abs(arms).max(axis=0))
        return moves, changes, noise * math.sqrt(0.5 / times)

    def _change_level(
        self, centre: Array, moves: Array, slopes: Array, noise: float, repeats: int
    ) -> Routine[bool]:
        """Go to a neighbouring level or choice if it fits better, once the other variables adapt."""
        count, neighbours = len(slopes), self._grid.neighbours(self._x, self._rng)
        points = [x for x in neighbours if (x != self._x)[self._grid.discrete].any()]
        # With as many draws as the centre has, the noise adds as much to each cost.
        found = yield from self._means(points, repeats, "averaged level")

        def refitted(values: Array) -> tuple[float, Array]:
            move = np.asarray(np.linalg.lstsq(slopes, -values[:count], rcond=1e-3)[0], dtype=float)
            move /= max(float(np.linalg.norm(move)) / RADIUS, 1.0)
            return float(np.sum((values[:count] + slopes @ move) ** 2)), move

        least, chosen = refitted(centre)[0], None
        least -= 2 * noise * math.sqrt(least / repeats / count)
        for x, values in zip(points, found, strict=True):
            if values is not None and (values[count:] <= 0).all() and (fit := refitted(values))[0] < least:
                least, chosen = fit[0], x + moves @ fit[1]
        if chosen is not None:
            self._x, self._pooled = self._grid.snap(chosen), 0
        return chosen is not None

    def _means(self, points: list[Array], times: int, stage: str) -> Routine[list[Array | None]]:
        groups = [[Request(x, stage, repeat=True) for _ in range(times)] for x in points]
        yield [draw for draws in zip(*groups, strict=True) for draw in draws]
        usable = ([draw.values for draw in draws if draw.usable] for draws in groups)
        return [np.mean(values, axis=0) if values else None for values in usable]

    def _assess(self, centre: Request, moves: Array, changes: Array, noise: Array, repeats: int) -> None:
        """Set the covariance. The noise left in the centre widens it, and is no part of the misfit."""
        found = self._covariance_from(self._grid, centre, moves, changes, self._sigma_known)
        if found.reason:
            if not (self.covariance and self.covariance.covers(found.x, self.covariance.cost)):
                self.covariance, self.noise_share = found, math.inf
            return
        assert found.jacobian is not None
        shifts = noise @ found.jacobian @ found.factor
        cost = max(centre.cost - (np.sum(noise**2) - np.sum(shifts**2)) / repeats, 0.01 * centre.cost, 1e-200)
        variance = 1.0 if self._sigma_known else cost / max(found.dof, 1)
        added = shifts.T @ shifts / self._pooled / variance
        self.noise_share = float(np.diag(added).max(initial=0.0))
        factor = found.factor @ np.linalg.cholesky(np.eye(len(added)) + added)
        self.covariance = found._replace(cost=float(cost), factor=factor)


def _at(x: Array, values: Array, like: Request) -> Request:
    """Return a request that is done, with residuals and constraints that were not evaluated as such."""
    residuals, limits = np.split(values, [like.count])
    outcome = replace(like.outcome, value=float(residuals @ residuals), residuals=residuals)
    (request := Request(x)).record(replace(outcome, constraints=tuple(limits.tolist())))
    return request
