"""Local search on the cells of UAVs at given positions."""
