"""Cells for given positions: Lemma 1 search, dual bound, reduction and branching."""
