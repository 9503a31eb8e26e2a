"""Local searches, which find solutions and prove nothing."""
