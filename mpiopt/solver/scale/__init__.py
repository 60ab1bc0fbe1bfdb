"""Searching at the variables' own sizes, in a box that may be far too wide."""
