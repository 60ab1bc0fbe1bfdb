"""The default method: Strongin's search, with local descents and an evolution strategy beside it."""

from mpiopt.search.auto.search import AutoSearch

__all__ = ["AutoSearch"]
