"""The tables of the five papers, one module for each, for scripts/papers.py."""
