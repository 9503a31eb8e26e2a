"""`solve`, `compare` and `sweep`, and the checks that turn an outcome into a result."""
