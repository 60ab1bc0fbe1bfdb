"""What came out: of one evaluation, and of a whole search."""
