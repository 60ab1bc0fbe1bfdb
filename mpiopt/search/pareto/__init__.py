"""Several objectives, as a series of Chebyshev scalarisations that share their evaluations."""

from mpiopt.search.pareto.search import ParetoSearch

__all__ = ["ParetoSearch"]
