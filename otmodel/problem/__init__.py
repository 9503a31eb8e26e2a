"""The problem and its answers, as immutable values."""
