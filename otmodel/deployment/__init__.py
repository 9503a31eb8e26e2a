"""Positions too: the alternation, the global search and the global bound."""
