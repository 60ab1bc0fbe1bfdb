"""Global optimization of expensive black-box functions over MPI."""
