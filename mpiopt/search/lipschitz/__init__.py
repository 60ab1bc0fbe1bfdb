"""The published Lipschitz methods, as compositions of a scheme, a rule, an estimate and a selection."""
