"""Several objectives, as a series of Chebyshev scalarisations that share their evaluations."""
