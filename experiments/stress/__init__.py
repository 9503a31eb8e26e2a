"""Searches for a wrong proof. Each kind yields the faults of one seed, and counts its outcomes."""
