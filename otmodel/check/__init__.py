"""Verify a solution from the definitions alone, with no solver and no compiled kernel."""
