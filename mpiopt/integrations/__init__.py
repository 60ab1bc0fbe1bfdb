"""Adapters for other tools. Each module imports its library, and this package none."""
