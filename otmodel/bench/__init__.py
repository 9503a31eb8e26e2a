"""Instances × methods × seeds on Dask, each run in a process of its own, and the tables."""
