"""Local search on the choice of candidates."""
