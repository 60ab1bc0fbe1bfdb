"""The suites and the switches of scripts/ablation.py."""
