"""The operating system and the MPI launcher."""
