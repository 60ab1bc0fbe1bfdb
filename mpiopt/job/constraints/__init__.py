"""The forms in which inequalities and equalities are given."""

from mpiopt.job.constraints.inequalities import Check

__all__ = ["Check"]  # Released pickles name this class by the folder's path.
