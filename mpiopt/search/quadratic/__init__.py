"""Local descents in a trust region."""
