"""A lower bound with the positions free. docs/algorithms.md derives it."""
