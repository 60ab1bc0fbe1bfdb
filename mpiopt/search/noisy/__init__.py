"""The search for objectives whose value differs from one evaluation to the next."""
