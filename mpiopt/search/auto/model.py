"""A quadratic model of one function around the centre of a descent."""

import numpy as np

from mpiopt.search.auto.sample import Array

ROUND = 3.0
NUGGET = 0.0001
CUBIC = 0.003
ROUGH = 1e-05
STRETCH = 1.0
SLOPE = 1e6
OUTLIER = 1e6


class Model:
    """The change of a function over a step s, as `unit` times (g s + s H s / 2).

    Steps are in the descent's own coordinates, where the trust region is the unit ball. The unit comes from
    the data, so no other number here depends on the function's scale.
    """

    def __init__(self, dimension: int) -> None:
        self.g = np.zeros(dimension)
        self.h = np.zeros((dimension, dimension))
        self.unit = 0.0

    def change(self, step: Array) -> float:
        """Predict the change over a step, in the model's unit."""
        return float(step @ (self.g + 0.5 * (self.h @ step)))

    def move(self, step: Array) -> None:
        """Follow the centre."""
        self.g = self.g + self.h @ step

    def transform(self, matrix: Array) -> None:
        """Change to coordinates t with s = matrix t."""
        self.g = self.g @ matrix
        self.h = matrix.T @ self.h @ matrix

    def fit(self, steps: Array, lengths: Array, changes: Array) -> None:
        """Agree with the changes seen over these steps, while altering the Hessian as little as possible.

        This is Powell's least Frobenius norm update (2004), read as a Gaussian process so that it takes any
        points: terms of third order are noise that grows with the distance, and so far points count for
        little. The old Hessian may also be scaled as a whole, which lets the model forget a steep start.
        """
        sizes = np.abs(changes) / np.maximum(lengths, lengths * lengths)
        ordered = np.sort(sizes[sizes > 0])
        if not len(ordered):
            self.g, self.h = np.zeros_like(self.g), np.zeros_like(self.h)
            return
        unit = float(ordered[(len(ordered) - 1) // 2])
        carried = self.unit / unit
        if not carried < 1e12:
            carried = 0.0
        g, h, self.unit = self.g * carried, self.h * carried, unit
        if float(ordered[-1]) > OUTLIER * unit:
            sane = sizes <= OUTLIER * unit
            steps, lengths, changes = steps[sane], lengths[sane], changes[sane]

        count, dimension = steps.shape
        directions = steps / lengths[:, None]
        slopes = directions / lengths[:, None]
        curvatures = 0.5 * ((directions @ h) * directions).sum(axis=1)
        cosines = directions @ directions.T
        kernel = cosines * cosines
        kernel *= 1 + CUBIC * (steps @ steps.T)
        size = float(np.sqrt((h * h).sum()))
        weight = STRETCH * dimension / (size * size) if size > 1e-100 else 0.0
        if not weight:
            kernel += ROUND
        kernel += (weight * curvatures)[:, None] * curvatures

        system = np.zeros((count + dimension, count + dimension))
        system[:count, :count] = kernel
        system[:count, count:] = slopes
        system[count:, :count] = slopes.T
        diagonal = system.reshape(-1)[:: count + dimension + 1]
        squares = lengths * lengths
        diagonal[:count] += NUGGET + ROUGH * squares * (1 + CUBIC * squares)
        diagonal[count:] = -1 / SLOPE
        misfit = np.zeros(count + dimension)
        misfit[:count] = changes / unit / squares - curvatures - slopes @ g
        solution = np.linalg.solve(system, misfit)
        weights = solution[:count]
        self.g = g + solution[count:]
        self.h = h * (1 + weight * float(weights @ curvatures)) + 2 * (directions.T * weights) @ directions
        if not weight:
            self.h += 2 * ROUND * weights.sum() * np.eye(dimension)
