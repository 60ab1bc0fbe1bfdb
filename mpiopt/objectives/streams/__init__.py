"""Random streams of its own for each evaluation, where workers would all draw the same numbers."""
