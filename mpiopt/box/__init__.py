"""The variables, and the maps between their box and the unit cube."""
