"""`auto` for least squares: Gauss-Newton descents from the trials of a global stage."""
