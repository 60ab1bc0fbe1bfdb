"""Digests of whatever an objective may depend on. A difference proves nothing: it only calls for a check."""
