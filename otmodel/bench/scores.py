"""From rows to scores: the table of runs, and each method's summary."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from otmodel.bench.store import Row
from otmodel.library.best_known import contradicts
from otmodel.methods.compare import excess

SHIFT = 1.0  # seconds

_FIGURES = ("power", "lower_bound", "gap", "seconds", "association_gap", "root_gap", "time_limit")
_COUNTS = ("points", "uavs", "variables", "binaries", "constraints", "nonzeros", "nodes")
_COLUMNS = (
    *("instance", "method", "seed", "status", *_FIGURES, "over_best", "stopped_by"),
    *(*_COUNTS, "memory_mb", "note", "run"),
)


def results_table(rows: Sequence[Row]) -> pd.DataFrame:
    """A row per run. A run whose proof another run's solution refutes has failed."""
    types = dict.fromkeys(_FIGURES, "float") | dict.fromkeys((*_COUNTS, "memory_mb"), "Int64")
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(types | {"note": "object"})
    best = table.groupby("instance")["power"].transform("min")
    claimed = table["lower_bound"].mask(table["status"] == "infeasible", np.inf)
    refuted = list(map(contradicts, claimed, best))
    table.loc[refuted, ["status", "note"]] = ["failed", "a checked solution refutes its proof"]
    return table.assign(over_best=excess(table["power"], best))


def is_solved(table: pd.DataFrame) -> "pd.Series[bool]":
    return table["status"].isin(["optimal", "infeasible"])


def shifted_geometric_mean(seconds: "pd.Series[float]") -> float:
    return float(np.exp(np.log(seconds.to_numpy() + SHIFT).mean()) - SHIFT)


def summary_table(table: pd.DataFrame) -> pd.DataFrame:
    """A row per method.

    `proof_seconds` counts a run without a proof at its time limit. `run_seconds` counts what each
    run took, and only a failed one at the limit. Both are shifted geometric means.
    """
    solved, failed = is_solved(table), table["status"] == "failed"
    runs = table.assign(
        solved=solved,
        failed=failed,
        to_proof=table["seconds"].where(solved, table["time_limit"]),
        to_end=table["seconds"].where(~failed, table["time_limit"]),
    )
    return runs.groupby("method", sort=False, as_index=False).agg(
        runs=("status", "size"),
        solved=("solved", "sum"),
        with_solution=("power", "count"),
        failed=("failed", "sum"),
        proof_seconds=("to_proof", shifted_geometric_mean),
        run_seconds=("to_end", shifted_geometric_mean),
        mean_over_best=("over_best", "mean"),
        worst_over_best=("over_best", "max"),
    )
