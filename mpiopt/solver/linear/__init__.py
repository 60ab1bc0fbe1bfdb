"""Linear equalities, which hold at every trial because some variables are computed from the others."""
