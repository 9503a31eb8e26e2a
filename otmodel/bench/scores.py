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
_LATER_FIGURES = ("cpu_seconds", "best_known", "root_bound", "lp_bound", "lp_gap")
_COLUMNS = (
    *("instance", "method", "seed", "status", *_FIGURES, "over_best", "stopped_by"),
    *(*_COUNTS, "memory_mb", "note", "run", *_LATER_FIGURES),
)


def results_table(rows: Sequence[Row]) -> pd.DataFrame:
    """A row per run, measured against the best known power: the library's, or any run's.

    A run whose proof that power refutes has failed. Where positions are to be chosen, a root bound
    may hold for the run's own positions only, and is measured against its own power.
    """
    types = dict.fromkeys((*_FIGURES, *_LATER_FIGURES), "float")
    types |= dict.fromkeys((*_COUNTS, "memory_mb"), "Int64")
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(types | {"note": "object"})
    best = table[["power", "best_known"]].min(axis=1).groupby(table["instance"]).transform("min")
    claimed = table["lower_bound"].mask(table["status"] == "infeasible", np.inf)
    refuted = list(map(contradicts, claimed, best))
    table.loc[refuted, ["status", "note"]] = ["failed", "a checked solution refutes its proof"]
    is_local = np.array([row.get("has_local_root", False) for row in rows], dtype=np.bool_)
    return table.assign(
        best_known=best,
        over_best=excess(table["power"], best),
        root_gap=_gap(best.mask(is_local, table["power"]), table["root_bound"]),
        lp_gap=_gap(best, table["lp_bound"]),
    )


def _gap(power: "pd.Series[float]", bound: "pd.Series[float]") -> "pd.Series[float]":
    """(power − bound) / power, which is 0 when both are 0."""
    return (1 - bound / power).mask(bound == power, 0.0)


def is_solved(table: pd.DataFrame) -> "pd.Series[bool]":
    return table["status"].isin(["optimal", "infeasible"])


def shifted_geometric_mean(seconds: "pd.Series[float]") -> float:
    return float(np.exp(np.log(seconds.to_numpy() + SHIFT).mean()) - SHIFT)


def summary_table(table: pd.DataFrame) -> pd.DataFrame:
    """A row per method.

    `proof_seconds` counts a run without a proof at its time limit. `run_seconds` counts what each
    run took, and only a failed one at the limit. So does `cpu_seconds`, in processor time. All
    three are shifted geometric means. `mean_gap` is over the runs that have a final gap.
    """
    solved, failed = is_solved(table), table["status"] == "failed"
    runs = table.assign(
        solved=solved,
        failed=failed,
        to_proof=table["seconds"].where(solved, table["time_limit"]),
        to_end=table["seconds"].where(~failed, table["time_limit"]),
        cpu_to_end=table["cpu_seconds"].where(~failed, table["time_limit"]),
        gap=table["gap"].where(~failed),
    )
    return runs.groupby("method", sort=False, as_index=False).agg(
        runs=("status", "size"),
        solved=("solved", "sum"),
        with_solution=("power", "count"),
        failed=("failed", "sum"),
        proof_seconds=("to_proof", shifted_geometric_mean),
        run_seconds=("to_end", shifted_geometric_mean),
        cpu_seconds=("cpu_to_end", shifted_geometric_mean),
        mean_gap=("gap", "mean"),
        mean_over_best=("over_best", "mean"),
        worst_over_best=("over_best", "max"),
    )
