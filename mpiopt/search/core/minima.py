"""Telling distinct minima from one minimum that was reached twice."""

import numpy as np

from mpiopt.search.core.grid import Grid
from mpiopt.search.core.sample import Sample

SAME = 2e-3
"""Points this close on every axis are one minimum."""
SHIFTED = 0.1
"""How far the continuous part of one minimum may move when an integer changes by one."""


def distinct(bottoms: list[Sample], grid: Grid) -> list[Sample]:
    """Return, best first, the feasible samples with no better one nearby."""
    ranked = sorted((sample for sample in bottoms if sample.feasible), key=lambda sample: sample.rank)
    points = np.array([sample.x for sample in ranked])
    level = 1.5 * grid.gaps
    level[grid.unordered] = 0.0
    kept = []
    for count, sample in enumerate(ranked):
        gaps = np.abs(points[:count] - sample.x)
        stepped = gaps[:, grid.coarse].any(axis=1, keepdims=True)
        near = np.where(stepped, SHIFTED, SAME)
        allowed = np.where(grid.levels > 0, level, np.maximum(level, near))
        if not (gaps <= allowed).all(axis=1).any():
            kept.append(sample)
    return kept
