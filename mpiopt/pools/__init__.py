"""Pools: the places where trials are evaluated. The master sees nothing of them but `Pool`."""
