"""From rows to scores: the table of runs, and its summaries by method and by size."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from otmodel.bench.store import Row
from otmodel.io.files import warn
from otmodel.library.best_known import TOLERANCE
from otmodel.methods.compare import excess

SHIFT = 1.0  # seconds

_COLUMNS = (
    *("instance", "method", "seed", "points", "uavs", "time_limit"),
    *("status", "objective", "bound", "criterion", "sense", "unit", "power", "lower_bound", "gap"),
    *("association_gap", "stopped_by"),
    *("seconds", "cpu_seconds", "best_known", "best_bound", "over_best", "over_bound"),
    *("seeks_proof", "variables", "binaries", "constraints", "nonzeros", "nodes"),
    *("root_bound", "root_gap", "lp_bound", "lp_gap", "memory_mb", "verified", "note", "run"),
)
_FIGURES = (
    *("time_limit", "power", "lower_bound", "gap", "association_gap", "seconds", "cpu_seconds"),
    *("objective", "bound", "best_known", "best_bound", "root_bound", "lp_bound"),
)
_COUNTS = ("points", "uavs", "variables", "binaries", "constraints", "nonzeros", "nodes")
_BY_SIZE = ("objective", "power", "over_bound", "over_best", "seconds")


def results_table(rows: Sequence[Row]) -> pd.DataFrame:
    """Tabulate the runs, each against the best known objective and bound of its instance.

    A run whose proof that objective refutes has failed. Where positions are to be chosen, a root
    bound may hold for the run's own positions only, and is measured against its own objective.
    """
    types = dict.fromkeys(_FIGURES, "float")
    types |= dict.fromkeys((*_COUNTS, "memory_mb"), "Int64")
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(types | {"note": "object"})
    sign = table["sense"].eq("max").map({True: -1.0, False: 1.0})
    # With its sign, every objective is minimised, and every bound is a lower one.
    signed = table[["objective", "bound", "best_known", "best_bound"]].mul(sign, axis=0)
    least = (
        signed[["objective", "best_known"]].min(axis=1).groupby(table["instance"]).transform("min")
    )
    refuted = _is_refuted(signed["bound"].mask(table["status"] == "infeasible", np.inf), least)
    table.loc[refuted, ["status", "note"]] = ["failed", "a checked solution refutes its proof"]
    best, bound = sign * least, sign * _best_bound(table, signed, least)
    is_local = np.array([row.get("has_local_root", False) for row in rows], dtype=np.bool_)
    return table.assign(
        best_known=best,
        best_bound=bound,
        over_best=excess(table["objective"], best, sign),
        over_bound=excess(table["objective"], bound, sign).replace(np.inf, np.nan),
        seeks_proof=table["seeks_proof"].ne(False),
        verified=table["verified"].eq(True),
        root_gap=_gap(best.mask(is_local, table["objective"]), table["root_bound"], sign),
        lp_gap=_gap(best, table["lp_bound"], sign),
    )


def _is_refuted(bound: "pd.Series[float]", least: "pd.Series[float]") -> "pd.Series[bool]":
    return bound > least + TOLERANCE * least.abs()


def _best_bound(
    table: pd.DataFrame, signed: pd.DataFrame, least: "pd.Series[float]"
) -> "pd.Series[float]":
    """Find each instance's greatest `signed` bound that no solution refutes, from any source."""
    is_wrong = _is_refuted(signed["best_bound"], least)
    for name in table["instance"][is_wrong].unique():
        warn(f"{name}: a checked solution refutes its bound, which is left out")
    own = signed["bound"].where(table["status"] != "failed")
    bounds = pd.concat([own, signed["best_bound"].mask(is_wrong)], axis=1).max(axis=1)
    return bounds.groupby(table["instance"]).transform("max").clip(upper=least)


def _gap(
    value: "pd.Series[float]", bound: "pd.Series[float]", sign: "pd.Series[float]"
) -> "pd.Series[float]":
    """Compute 1 − bound / value, or 1 − value / bound for an upper one. It is 0 if both are 0."""
    return (1 - (bound / value).where(sign > 0, value / bound)).mask(bound == value, 0.0)


def is_solved(table: pd.DataFrame) -> "pd.Series[bool]":
    return table["status"].isin(["optimal", "infeasible"])


def shifted_geometric_mean(seconds: "pd.Series[float]") -> float:
    """Compute the geometric mean of the times that are not NaN, shifted by `SHIFT` seconds."""
    return float(np.exp((seconds + SHIFT).map(np.log).mean()) - SHIFT)


def summary_table(table: pd.DataFrame) -> pd.DataFrame:
    """Summarise the runs in a row per method.

    `proof_seconds` is over the runs that seek a proof, and counts one that has none at its time
    limit. `run_seconds` counts what each run took, and only a failed one at the limit. So does
    `cpu_seconds`, in processor time. All three are shifted geometric means. The other means are
    over the runs that have the figure. A heuristic has no `solved` and no `proof_seconds`.
    """
    solved, failed, seeks = is_solved(table), table["status"] == "failed", table["seeks_proof"]
    runs = table.assign(
        solved=solved.astype("Int64").where(seeks),
        failed=failed,
        verified=table["verified"] & solved,
        to_proof=table["seconds"].where(solved, table["time_limit"]).where(seeks),
        to_end=table["seconds"].where(~failed, table["time_limit"]),
        cpu_to_end=table["cpu_seconds"].where(~failed, table["time_limit"]),
        gap=table["gap"].where(~failed),
    )
    return runs.groupby("method", sort=False, as_index=False).agg(
        runs=("status", "size"),
        solved=("solved", lambda flags: flags.sum(min_count=1)),
        verified=("verified", "sum"),
        with_solution=("objective", "count"),
        failed=("failed", "sum"),
        proof_seconds=("to_proof", shifted_geometric_mean),
        run_seconds=("to_end", shifted_geometric_mean),
        cpu_seconds=("cpu_to_end", shifted_geometric_mean),
        mean_gap=("gap", "mean"),
        mean_over_bound=("over_bound", "mean"),
        worst_over_bound=("over_bound", "max"),
        mean_over_best=("over_best", "mean"),
        worst_over_best=("over_best", "max"),
    )


def size_table(table: pd.DataFrame, sizes: Sequence[str] = ("points", "uavs")) -> pd.DataFrame:
    """Compute each figure's mean, sample SD and count over the runs, by size and method."""
    groups = table.groupby([*sizes, "method"], sort=False, as_index=False)
    statistics = {"mean": "mean", "sd": "std", "count": "count"}
    columns = {f"{f}_{name}": (f, how) for f in _BY_SIZE for name, how in statistics.items()}
    return groups.agg(runs=("status", "size"), **columns).sort_values(list(sizes), kind="stable")
