"""Workers as MPI ranks. Importing a module of this package starts MPI."""
