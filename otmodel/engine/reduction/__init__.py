"""Reduced-cost fixing, which rules out the loads and pairs that no good solution has."""
