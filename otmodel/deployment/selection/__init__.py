"""At most K of the candidate positions, and their cells, with a proved gap."""
