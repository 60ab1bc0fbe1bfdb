"""What `auto` does with nonlinear equalities: descents by sequential quadratic programming (SQP)."""
