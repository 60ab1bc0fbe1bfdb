"""One search in the user's coordinates."""
