"""Telling distinct minima from one minimum that was reached twice."""

import numpy as np

from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.sample import Sample
from mpiopt.search.auto.tuning import MULTISTART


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
        near = np.where(stepped, MULTISTART.shifted_minimum_distance, MULTISTART.same_minimum_distance)
        allowed = np.where(grid.levels > 0, level, np.maximum(level, near))
        if not (gaps <= allowed).all(axis=1).any():
            kept.append(sample)
    return kept
