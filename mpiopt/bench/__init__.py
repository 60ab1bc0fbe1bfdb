"""The machinery of `mpiopt bench`. Nothing here is public."""
