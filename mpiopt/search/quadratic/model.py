"""A quadratic model of one function around the centre of a descent."""

import sys

import numpy as np

from mpiopt.search.core.sample import Array
from mpiopt.search.quadratic.tuning import MODEL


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
        return float(step @ self.g + 0.5 * (step @ self.h @ step))

    def assume(self, hessian: Array) -> None:
        """Begin with a Hessian in the function's units. Fits alter it as they would any earlier one."""
        self.unit = float(np.abs(hessian).max())
        self.h = hessian / (self.unit or 1.0)

    def move(self, step: Array) -> None:
        """Follow the centre."""
        self.g = self.g + self.h @ step

    def scale(self, factor: float) -> None:
        """Follow a change of the radius."""
        self.g, self.h = self.g * factor, self.h * (factor * factor)

    def transform(self, matrix: Array) -> None:
        """Change to coordinates t with s = matrix t."""
        self.g, self.h = self.g @ matrix, matrix.T @ self.h @ matrix

    def fit(self, steps: Array, lengths: Array, changes: Array, value: float = 0.0) -> None:
        """Agree with the changes from a value over these steps, and alter the Hessian as little as possible.

        This is Powell's least Frobenius norm update, read as a Gaussian process so that it takes any points:
        what a quadratic cannot explain grows with the distance, and so far points count for little. The old
        Hessian may also be scaled as a whole, which lets the model forget a steep start.
        """
        squares = lengths * lengths
        sizes = np.abs(changes) / np.maximum(lengths, squares)
        ordered = sorted(filter(None, sizes.tolist()))
        unit = ordered[(len(ordered) - 1) // 2] if ordered else 0.0
        if unit < sys.float_info.min:  # Subnormal numbers have lost their digits.
            self.scale(0.0)
            return
        if ordered[-1] > MODEL.outlier_medians * unit:
            # A penalty dwarfs the value too. A smaller change is a slope beside directions that have none.
            sane = (sizes <= MODEL.outlier_medians * unit) | (np.abs(changes) < abs(value))
            steps, lengths, squares, changes = steps[sane], lengths[sane], squares[sane], changes[sane]
        count, dimension = steps.shape
        carried = min(self.unit / unit, 1e100)
        size = float(np.vdot(self.h, self.h)) * carried * carried
        if 1e-30 < size < 1e24:
            g, h = self.g * carried, self.h * carried
            trend, weight = h, dimension / size
        else:
            g, h = np.zeros(dimension), np.zeros((dimension, dimension))
            trend, weight = np.eye(dimension), MODEL.first_stretch_variance

        # Each equation is divided by its squared length, which makes it one for a curvature.
        directions, slopes = steps / lengths[:, None], steps / squares[:, None]
        curvatures = 0.5 * np.add.reduce((directions @ trend) * directions, axis=1)
        kernel = directions @ directions.T
        kernel *= kernel
        kernel *= 1 + (MODEL.cubic_variance * steps) @ steps.T
        system = np.zeros((count + dimension, count + dimension))
        system[:count, :count] = kernel + (weight * curvatures)[:, None] * curvatures
        system[:count, count:] = slopes
        system[count:, :count] = slopes.T
        diagonal = system.reshape(-1)[:: count + dimension + 1]
        far = MODEL.far_noise_variance
        diagonal[:count] += MODEL.noise_variance + squares * (far + far * MODEL.cubic_variance * squares)
        diagonal[count:] = -1 / MODEL.slope_variance
        misfit = np.zeros(count + dimension)
        misfit[:count] = changes / unit / squares - slopes @ g - (curvatures if trend is h else 0.0)
        solution = np.linalg.solve(system, misfit)
        weights = solution[:count]
        self.g, self.unit = g + solution[count:], unit
        self.h = (
            h + trend * (weight * float(weights @ curvatures)) + (directions.T * (2 * weights)) @ directions
        )
