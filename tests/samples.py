"""Objectives that many tests share."""

import math

import numpy as np

BOX = [(-2.0, 3.0), (-1.0, 2.0)]


def wavy(x):
    """Several minima in BOX; the least is 0, at (1, 0.5)."""
    return (x[0] - 1) ** 2 + (x[1] - 0.5) ** 2 + math.sin(3 * (x[0] - 1)) ** 2


def wavy_gradient(x):
    return np.array([2 * (x[0] - 1) + 3 * math.sin(6 * (x[0] - 1)), 2 * (x[1] - 0.5)])


class Counted:
    """Remembers the points at which it is called."""

    def __init__(self, fun=wavy):
        self.fun = fun
        self.points = []

    def __call__(self, x):
        self.points.append(tuple(x))
        return self.fun(x)
