"""The table with which an experiment on proofs ends."""

import pandas as pd

GAP = 1e-4


def print_summary(rows):
    """Each row has a group, the gap that was left, and the seconds."""
    table = pd.DataFrame(rows, columns=["group", "gap", "seconds"])
    summary = table.groupby("group", sort=False).agg(
        instances=("gap", "size"),
        proved=("gap", lambda gaps: (gaps <= GAP).sum()),
        worst_gap=("gap", "max"),
        median_seconds=("seconds", "median"),
        most_seconds=("seconds", "max"),
    )
    print(summary.to_string())
