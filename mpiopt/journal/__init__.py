"""The journal: JSON Lines, append-only, written by the master alone. docs/journal.md gives the format."""

FORMAT = "mpiopt journal"
VERSION = 3
