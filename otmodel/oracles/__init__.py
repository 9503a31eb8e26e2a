"""Pricing oracles, which take prices and return a bound and a column for each station."""
