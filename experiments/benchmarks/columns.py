"""Numbers, the usual columns, and Markdown tables of them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_HALF_EVEN, Context

import numpy as np

from .table import Runs, Text


def number(value: float, up: bool = False) -> str:
    """Round to two digits, or `up` for a figure that no case may pass. NaN gives no text."""
    if math.isnan(value):
        return ""
    digits = Context(2, ROUND_CEILING if up else ROUND_HALF_EVEN).create_decimal(f"{value:.10g}")
    return f"{digits.normalize():,f}"


def percent(share: float, up: bool = False) -> str:
    # Eight places, so that rounding errors do not show as figures.
    return "" if math.isnan(share) else f"{number(100 * round(share, 8) + 0.0, up)}%"


def shifted_mean(seconds: np.ndarray) -> str:
    """Give the geometric mean of the times, shifted by 1 s."""
    return number(np.expm1(np.log1p(seconds).mean()))


def proved(runs: Runs) -> str:
    """Count the proofs, unless every solve was meant to stop at the quick bound's gap."""
    if len(runs.where(stops_early=True)) == len(runs):
        return ""
    return f"{len(runs.where(proved=True))} of {len(runs)}"


def widest_open_gap(runs: Runs) -> str:
    return worst_gap(runs.where(proved=False))


def worst_gap(runs: Runs) -> str:
    return percent(runs.most("gap"), up=True)


def median_gap(runs: Runs) -> str:
    return percent(runs.median("gap"))


def median_seconds(runs: Runs) -> str:
    return number(runs.median("seconds"))


def most_seconds(runs: Runs) -> str:
    return number(runs.most("seconds"), up=True)


def slowest_proof(runs: Runs) -> str:
    return most_seconds(runs.where(proved=True))


def time_to_proof(runs: Runs) -> str:
    """Give the shifted geometric mean, in which a case with no proof counts at its limit."""
    return shifted_mean(np.where(runs["proved"], runs["seconds"], runs["time_limit"]))


def highs_proved(runs: Runs) -> str:
    return str(np.sum(runs["highs_seconds"] <= runs["time_limit"]))


def highs_time_to_proof(runs: Runs) -> str:
    return shifted_mean(np.fmin(runs["highs_seconds"], runs["time_limit"]))


def most_above_known(runs: Runs) -> str:
    excesses = runs["value"] / runs["known"] - 1
    return percent(np.fmax.reduce(excesses), up=True)


def among(column: Text, **facts: object) -> Text:
    """Restrict a column to the runs with these facts."""
    return lambda runs: column(runs.where(**facts))


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Lay out a table whose first column is text, and whose others are numbers."""
    first, *others = (f"| {' | '.join(row)} |".replace("  ", " ") for row in (header, *rows))
    return "\n".join([first, "|---|" + "--:|" * (len(header) - 1), *others])


def by_row(title: str, columns: Mapping[str, Text], total: bool = False) -> Text:
    """Declare a table with a line for each row of its cases, and with `total` one for all."""

    def block(runs: Runs) -> str:
        groups = runs.by("row") | ({"All": runs} if total else {})
        lines = [[row, *(cell(own) for cell in columns.values())] for row, own in groups.items()]
        return markdown([title, *columns], lines)

    return block


PROOFS = {"Proved": proved, "Widest gap": widest_open_gap}
HIGHS = {"HiGHS: proved": highs_proved, "Its seconds": highs_time_to_proof}
