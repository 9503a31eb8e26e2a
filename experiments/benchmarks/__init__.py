"""The measurements behind docs/benchmarks.md and the README's headline figures.

A `Table` of `tables/` lists its `Case`s, and says how their `Runs` become Markdown. `running.py`
measures the cases, and `pages.py` puts the Markdown in its place.
"""
