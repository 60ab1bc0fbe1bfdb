"""Measurements, and how a model's values are paired and compared with them."""
