"""Cells for given positions: local search, and branch and bound."""
