"""The methods behind `solve`, and the checks that turn an outcome into a result."""
