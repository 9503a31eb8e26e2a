"""The units of a table of path losses, and the signs that its numbers mean something else."""

from typing import NamedTuple

import numpy as np

from otmodel.problem.arrays import Floats

UNITS = {
    "linear": "linear losses",
    "db": "losses in dB",
    "gain": "linear gains",
    "gain-db": "gains in dB",
}

# The path losses of radio links, in dB.
_LEAST_DB, _MOST_DB = 30, 400
_LEAST_LOSS = 10 ** (_LEAST_DB / 10)
_SAMPLE = 100_000


class Suspicion(NamedTuple):
    """The arguments of a doubt that holds only if a table's numbers are radio links."""

    finding: str
    remedy: str
    place: object = None


def to_losses(values: Floats, unit: str) -> Floats:
    """Convert `values` in this `unit` to linear losses. A gain of 0 is an infinite loss."""
    with np.errstate(over="ignore", divide="ignore"):
        if unit in ("db", "gain-db"):
            return 10 ** (values / (10 if unit == "db" else -10))
        return 1 / np.abs(values) if unit == "gain" else values


def other_unit(values: Floats, unit: str) -> tuple[str, str] | None:
    """Return the unit that the `values` seem to have and the evidence, or None if it is `unit`.

    Each value counts once, so that a mark for no link cannot outvote the links.
    """
    filled = values[np.isfinite(values) & (values != 0)]
    distinct = np.unique(filled[:: len(filled) // _SAMPLE + 1])
    if len(distinct) == 0:
        return None
    middle, high = np.quantile(distinct, [0.5, 0.75], method="lower")
    if -_MOST_DB <= high < 0:
        likely = "gain-db"
    elif middle > _MOST_DB:
        likely = "linear"
    elif middle >= _LEAST_DB and high <= _MOST_DB:
        likely = "db"
    elif 0 < middle < 1 / _LEAST_LOSS and high <= 1:
        likely = "gain"
    else:
        return None
    evidence = f"numbers around {middle:.3g} look like {UNITS[likely]}"
    return None if likely == unit else (likely, evidence)


def first_mark(losses: Floats, is_linear: bool) -> tuple[int, int] | None:
    """Find the first link that loses nothing, as a mark for no link such as 0 or -1 dB would.

    Linear losses may be scaled, so where they are all small only 0 is a mark.
    """
    is_mark = losses <= 1
    if is_linear and is_mark.any():
        rest = losses[np.isfinite(losses) & ~is_mark]
        if len(rest) == 0 or np.median(rest) < _LEAST_LOSS:
            is_mark = losses == 0
    if not is_mark.any():
        return None
    row, column = np.unravel_index(is_mark.argmax(), is_mark.shape)
    return int(row), int(column)
