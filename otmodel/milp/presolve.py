"""A user's rows in the forms that the Lagrangian engine takes: pairs, load ranges and side rows."""

from dataclasses import replace

import numpy as np

from otmodel.engine.rows import Rows
from otmodel.milp.edits import Edits
from otmodel.milp.row_data import EXACT_TOLERANCE
from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.cells import CellProblem
from otmodel.problem.equipment import SMALLEST_CAP
from otmodel.problem.shares import Shares

# At most this many rows are priced, since the master problem's time grows with their cube. Leaving
# rows out only weakens the bound.
MOST_PRICED_ROWS = 400


def side_rows(edits: Edits) -> Rows:
    """Make side rows of the linear rows, widened by all that own variables and rounding can add."""
    rows, (uavs, size) = edits.rows, edits.problem.loss.shape
    own, limits = rows.matrix[:, rows.known :].tocoo(), rows.limits.copy()
    reach = np.sort(own.data[:, None] * rows.own_bounds[own.col], axis=1)
    for side in (0, 1):
        limits[:, side] -= np.bincount(own.row, reach[:, 1 - side], len(limits))
    limits[list(rows.nonlinear)] = -np.inf, np.inf
    limits += EXACT_TOLERANCE / 2 * np.maximum(np.abs(limits), rows.units[:, None]) * [-1, 1]
    x = rows.matrix[:, : uavs * size].tocoo()
    by_power = rows.matrix[:, uavs * size : rows.known].toarray() * edits.per_watt
    uav, point = np.divmod(x.col.astype(np.int64), size)
    return Rows(
        size, x.row.astype(np.int64), uav, point, x.data, by_power, 0 * by_power, limits, rows.units
    )


def absorbed(problem: CellProblem, rows: Rows) -> tuple[CellProblem | None, Rows]:
    """Absorb the rows that only imply pairs, load ranges or caps into the problem.

    Return that problem and the other rows. The problem is None if a row cannot hold.
    """
    allowed, forced = problem.allowed.copy(), np.zeros_like(problem.allowed)
    is_open = (allowed & (allowed.sum(axis=0) > 1))[rows.uav, rows.point]
    for sign, side in ((1, 1), (-1, 0)):
        room = (sign * rows.limits[:, side] - _least(rows, problem.allowed, sign))[rows.row]
        # A share that is left no more than the rows' tolerance counts as none.
        is_tight = is_open & (room < np.abs(rows.value) * (EXACT_TOLERANCE if problem.split else 1))
        is_tight &= not problem.split or room <= EXACT_TOLERANCE * rows.unit[rows.row]
        for table, value, entries in (
            (allowed, False, sign * rows.value > 0),
            (forced, True, sign * rows.value < 0),
        ):
            table[rows.uav[is_tight & entries], rows.point[is_tight & entries]] = value
    allowed &= forced | ~forced.any(axis=0)
    lowest, highest = _least(rows, allowed, 1), -_least(rows, allowed, -1)
    lower, upper = rows.limits.T
    if (forced.sum(axis=0) > 1).any() or not allowed.any(axis=0).all():
        return None, rows
    if (lowest > upper).any() or (highest < lower).any() or (lower > upper).any():
        return None, rows
    problem, is_load = _with_load_ranges(replace(problem, allowed=allowed), rows)
    problem, is_cap = _with_power_caps(problem, rows)
    return problem, rows.only(~is_load & ~is_cap & ((lowest < lower) | (highest > upper)))


def scaled_at(rows: Rows, problem: CellProblem, shares: Shares) -> Rows:
    """Keep the rows that are nearest to broken at `shares`, centred and scaled by their terms."""
    x, uavs = shares.table(*problem.loss.shape), problem.uav_count
    powers = problem.powers(shares)
    sizes = np.bincount(rows.row, np.abs(rows.value) * x[rows.uav, rows.point], len(rows))
    sizes = sizes + np.abs(rows.by_power).sum(axis=1) * (powers.sum() / uavs)
    terms = rows.activities(x, powers)
    limits = rows.limits - terms.sum(axis=1, keepdims=True)
    violation = np.maximum(limits[:, 0], -limits[:, 1])
    unit = np.maximum(np.maximum(sizes, rows.unit), violation)
    rows = replace(rows, offset=rows.offset - terms, limits=limits, unit=unit)
    return rows.only(np.argsort(np.argsort(-violation / unit)) < MOST_PRICED_ROWS)


def _least(rows: Rows, allowed: Bools, sign: int) -> Floats:
    """Compute the least that `sign` times each row's body can be, pair by pair."""
    is_forced = allowed & (allowed.sum(axis=0) == 1)
    values, pair = sign * rows.value, (rows.uav, rows.point)
    terms = np.where(is_forced[pair], values, values.clip(max=0) * allowed[pair])
    least = np.bincount(rows.row, terms, len(rows))
    return np.where((sign * rows.by_power < 0).any(axis=1), -np.inf, least)


def _with_power_caps(problem: CellProblem, rows: Rows) -> tuple[CellProblem, Bools]:
    """Turn each row that only limits one UAV's power from above into a cap, and mark those rows."""
    caps, is_cap = problem.max_power.copy(), np.zeros(len(rows), dtype=np.bool_)
    has_shares = np.bincount(rows.row, minlength=len(rows)) > 0
    for row in np.flatnonzero((np.count_nonzero(rows.by_power, axis=1) == 1) & ~has_shares):
        uav = np.flatnonzero(rows.by_power[row])[0]
        lower, upper = np.sort(rows.limits[row] / rows.by_power[row, uav])
        if lower <= 0 and upper >= SMALLEST_CAP:
            caps[uav], is_cap[row] = min(caps[uav], upper), True
    return replace(problem, max_power=caps), is_cap


def _with_load_ranges(problem: CellProblem, rows: Rows) -> tuple[CellProblem, Bools]:
    """Turn each row on a multiple of one UAV's load into a load range, and mark those rows.

    Such a row may leave out the x that are fixed.
    """
    least, most = problem.min_load.copy(), problem.max_load.copy()
    is_open = problem.allowed & (problem.allowed.sum(axis=0) > 1)
    counts = np.bincount(rows.row, minlength=len(rows))
    is_load = np.zeros(len(rows), dtype=np.bool_)
    for row in np.flatnonzero(
        (counts >= max(is_open.sum(axis=1).min(), 1)) & ~rows.by_power.any(axis=1)
    ):
        entries = rows.row == row
        uav, points = rows.uav[entries][0], rows.point[entries]
        factors = rows.value[entries] / problem.weights[points]
        missing = np.setdiff1d(np.flatnonzero(problem.allowed[uav]), points)
        is_multiple = np.ptp(factors) <= 1e-13 * abs(factors[0]) and not is_open[uav, missing].any()
        if is_multiple and (rows.uav[entries] == uav).all():
            lower, upper = np.sort(rows.limits[row] / factors[0]) + problem.weights[missing].sum()
            least[uav], most[uav] = max(least[uav], lower), min(most[uav], upper)
            is_load[row] = True
    return replace(problem, min_load=least, max_load=most), is_load
