"""One station's subproblem at given prices. No other bound evaluates a station's cost."""
