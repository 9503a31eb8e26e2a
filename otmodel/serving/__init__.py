"""The most that can be served, as a least cost, and the tightest limit at which that is enough."""
