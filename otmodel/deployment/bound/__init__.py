"""A lower bound with the positions free. docs/global-bound.md derives it."""
