"""Carrying objectives to a fresh Python process, for when a fork is unsafe."""
