"""Paired runs: the same problems in the same boxes, solved by two versions of the package."""
