"""Reading a table as people and programs save it."""
