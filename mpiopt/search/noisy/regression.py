"""A quadratic fitted to noisy values by weighted least squares."""

from typing import NamedTuple

import numpy as np

from mpiopt.search.core.sample import Array

MOST_FOR_CROSS_TERMS = 12
"""With more variables, the cross terms would outnumber the evaluations that anyone can pay for."""
BANDWIDTHS = 2.0 ** np.arange(-2, 3.5, 0.5)
PRIOR = 10.0
"""A coefficient's prior deviation, in spreads of the nearby values. It settles what the data leave open."""


def terms(steps: Array) -> Array:
    """Return 1, the coordinates and their products, for each row."""
    first, second = _pairs(steps.shape[1])
    return np.hstack([np.ones((len(steps), 1)), steps, steps[:, first] * steps[:, second]])


def _pairs(n: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(n) if n <= MOST_FOR_CROSS_TERMS else np.diag_indices(n)


class Quadratic(NamedTuple):
    """The value at the origin, the gradient and the Hessian."""

    constant: float
    gradient: Array
    hessian: Array

    @classmethod
    def from_coefficients(cls, coefficients: Array, n: int) -> "Quadratic":
        """Take coefficients in the order of `terms`."""
        half = np.zeros((n, n))
        half[_pairs(n)] = coefficients[n + 1 :]
        return cls(float(coefficients[0]), coefficients[1 : n + 1], half + half.T)

    def __call__(self, step: Array) -> float:
        return float(self.constant + step @ (self.gradient + 0.5 * self.hessian @ step))

    def slope(self, step: Array) -> Array:
        """Return the gradient at a step."""
        slope: Array = self.gradient + self.hessian @ step
        return slope


class Fit(NamedTuple):
    """The coefficients in the order of `terms`, their covariance, and the likeliest bandwidth."""

    coefficients: Array
    covariance: Array
    bandwidth: float


def fit(steps: Array, values: Array, counts: Array, noise: float) -> Fit:
    """Fit means of `counts` draws each, nearest first.

    What a quadratic misses grows like the cube of the distance r, so a value's variance is taken to be
    noise² (1 / count + (r / bandwidth)⁶). The bandwidth is the one with the largest marginal likelihood.
    """
    design, radii = terms(steps), np.linalg.norm(steps, axis=1)
    size = design.shape[1]
    base = float(np.median(values[:size]))
    scaled = (values - base) / noise
    prior = np.eye(size) / (PRIOR * max(1.0, float(np.median(np.abs(scaled[: 2 * size])))))
    fits = []
    for bandwidth in BANDWIDTHS:
        weights = (1 / counts + (radii / bandwidth) ** 6) ** -0.5
        system = np.vstack([np.c_[design, scaled] * weights[:, None], np.c_[prior, np.zeros(size)]])
        triangle = np.asarray(np.linalg.qr(system, mode="r"))
        diagonal = np.abs(np.diag(triangle))
        cost = 0.5 * diagonal[-1] ** 2 + np.log(diagonal[:-1]).sum() - np.log(weights).sum()
        fits.append((cost, bandwidth, triangle))
    _, bandwidth, triangle = min(fits, key=lambda entry: entry[0])
    root = noise * np.linalg.inv(triangle[:-1, :-1])
    coefficients = root @ triangle[:-1, -1]
    coefficients[0] += base
    return Fit(coefficients, root @ root.T, float(bandwidth))
