"""A variable's effect within the levels of others, each from a refit with their interaction."""
