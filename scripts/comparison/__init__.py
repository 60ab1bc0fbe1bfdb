"""The problems, solvers and report of scripts/peers.py."""
