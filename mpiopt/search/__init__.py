"""Searches: ask/tell state machines in the unit cube, with no MPI, files, clock or objective."""
