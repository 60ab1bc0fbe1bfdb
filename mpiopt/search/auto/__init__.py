"""The default method: Strongin's search, with local descents and an evolution strategy beside it."""
