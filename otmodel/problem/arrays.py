"""Array types, and the conversion of a caller's numbers into them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from otmodel.problem.arguments import require_number
from otmodel.problem.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

EPSILON = float(np.finfo(np.float64).eps)

# This many metres are far beyond any map, and few enough that a path loss cannot overflow.
LARGEST_COORDINATE = 1e15


def frozen_floats(values: ArrayLike, what: str) -> Floats:
    """Make a read-only copy of `values`, so that a later edit by the caller cannot reach it.

    A masked entry becomes NaN, whatever number it hides.
    """
    try:
        array = np.array(values, dtype=np.float64, order="C")
        if isinstance(values, np.ma.MaskedArray):
            array[np.ma.getmaskarray(values)] = np.nan
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be numbers, in rows of equal length") from None
    array.flags.writeable = False
    return array


def coordinates(values: ArrayLike, what: str, widths: tuple[int, ...]) -> Floats:
    """Make a read-only table of finite coordinates, one row per `what`."""
    table = frozen_floats(values, f"the coordinates of each {what}")
    if table.size == 0:
        raise InputError(f"at least one {what} is needed")
    if table.ndim != 2 or table.shape[1] not in widths:
        columns = " or ".join(map(str, widths))
        raise InputError(f"each {what} needs a row of {columns} numbers; got shape {table.shape}")
    # Far quicker than a test of each row. Both ends are NaN if any number is.
    if not -LARGEST_COORDINATE <= table.min() <= table.max() <= LARGEST_COORDINATE:
        rule = f"coordinates must be finite, and within ±{LARGEST_COORDINATE:g}"
        require_all((np.abs(table) <= LARGEST_COORDINATE).all(axis=1), what, rule)
    return table


def length(what: str, metres: Any, may_be_endless: bool = False) -> float | None:
    """Check a caller's distance, which is None if there is none or, where it may be, it is inf."""
    if metres is None:
        return None
    require_number(what, metres)
    if may_be_endless and metres == np.inf:
        return None
    if not 0 <= metres <= LARGEST_COORDINATE:
        raise InputError(f"{what} must be in 0..{LARGEST_COORDINATE:g} metres; got {metres:g}")
    return float(metres)


def repeats(rows: Floats) -> Ints:
    """Count, for each row, how many earlier ones are equal to it."""
    groups = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(groups, kind="stable")
    rank = np.empty(len(rows), np.int64)
    rank[order] = np.arange(len(rows)) - np.searchsorted(groups[order], groups[order])
    return rank


def require_all(holds: Bools | np.bool_, what: str, rule: str) -> None:
    """Name the first `what` that breaks `rule`."""
    if not holds.all():
        raise InputError(f"{what} {int(np.argmin(holds))}: {rule}")
