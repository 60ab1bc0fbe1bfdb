"""A program as the objective."""

from mpiopt.objectives.command.command import Command

__all__ = ["Command"]  # pickles of the first release look for it here
