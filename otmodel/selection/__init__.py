"""The parts of the tree that chooses among candidates."""
