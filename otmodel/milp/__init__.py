"""Cells from a formulation and a solver: build, scale, solve, check and refine."""
