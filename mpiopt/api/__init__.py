"""The functions that run a whole job. A release's pickles name them by this module."""

from mpiopt.api.points import evaluate
from mpiopt.api.several import minimize_pareto, minimize_series
from mpiopt.api.single import minimize

__all__ = ["evaluate", "minimize", "minimize_pareto", "minimize_series"]
