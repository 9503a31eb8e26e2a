"""Good positions, with no proof: an iterated local search around a compiled alternation."""
