"""The measurements of scripts/speed.py. Each returns the rows of a table, the heading first."""
