"""Pricing under a power cap.

For any ν ≥ 0, a cell within the cap has a value of at least v − ν·cap, where v is its value with ν
added to the weight of its power. A cutting-plane search finds the best ν. Whole cells are then
enumerated by their reduced costs at that weight, and only those within the cap count.
"""

from dataclasses import dataclass

import numpy as np

from otmodel.engine.subproblem.pricing import Column, ColumnPricer, best_column
from otmodel.engine.subproblem.probe import Subproblem
from otmodel.problem.arrays import EPSILON, Bools
from otmodel.runtime.clock import Clock

# Until a cell is within the cap, ν starts at the first value and grows by this factor, up to the
# largest. Where a cell earns more than USUAL_EARNINGS times its cap, both values grow to match.
FIRST_MULTIPLIER, MULTIPLIER_GROWTH, LARGEST_MULTIPLIER, USUAL_EARNINGS = 0.5, 4.0, 1e4, 8.0
MOST_STEPS = 30
# Whole cells are searched up to this share of a capped cell's objective above the bound.
WHOLE_WITHIN = 0.5


@dataclass(frozen=True, eq=False)
class PricedCell:
    """A lower bound on a UAV's cells, a column near it, and the multiplier ν of its cap."""

    lower: float
    column: Column
    multiplier: float = 0.0


def within_cap(
    sub: Subproblem,
    home: Bools,
    tolerance: float,
    cap: float,
    free: PricedCell,
    start: PricedCell,
    whole: ColumnPricer | None,
    clock: Clock,
) -> PricedCell:
    """Price the cells within a `cap` that the best of all cells, `free`, passes.

    The search for ν begins with the cell `start`, at ν = 0. Any `whole` pricer runs at the best ν.
    """
    unit = max(1.0, -free.column.value / (USUAL_EARNINGS * cap))
    relaxed = _relaxed(sub, home, tolerance, cap, unit, start, clock)
    lower, multiplier = max(relaxed.lower, free.lower), relaxed.multiplier
    if whole is not None and multiplier < LARGEST_MULTIPLIER * unit and not clock.should_stop():
        at_cap = unit * cap + (free.column.objective - free.column.power)
        found = at_multiplier(sub, home, tolerance, cap, multiplier, WHOLE_WITHIN * at_cap, whole)
        lower = max(lower, found.lower)
        # A column far above what could be proved would mislead the master problem.
        is_proved = found.column.value - lower <= 4 * max(lower - relaxed.lower, tolerance)
        if found.column.power <= cap and is_proved:
            return PricedCell(lower, found.column, multiplier)
    return PricedCell(lower, relaxed.column, multiplier)


def _relaxed(
    sub: Subproblem,
    home: Bools,
    tolerance: float,
    cap: float,
    unit: float,
    free: PricedCell,
    clock: Clock,
) -> PricedCell:
    """Find the best bound over ν. Its column is a mean of one over the cap and one under it."""
    best = over = free
    under, column, multiplier = None, over.column, FIRST_MULTIPLIER * unit
    largest = LARGEST_MULTIPLIER * unit
    for _ in range(MOST_STEPS if over.column.power > cap else 0):
        if clock.should_stop():
            return best
        found = at_multiplier(sub, home, tolerance, cap, multiplier)
        best = found if found.lower > best.lower else best
        over, under = (found, under) if found.column.power > cap else (over, found)
        high = over.column
        if under is None:
            penalty = largest * (high.power - cap)
            column = high._replace(objective=high.objective + penalty, value=high.value + penalty)
            if multiplier == largest:
                break
            multiplier = min(MULTIPLIER_GROWTH * multiplier, largest)
            continue
        low = under.column
        share = (cap - low.power) / (high.power - low.power)
        multiplier = (low.value - high.value) / (high.power - low.power)
        is_close = low.value + share * (high.value - low.value) - best.lower <= 2 * tolerance
        if is_close or not over.multiplier < multiplier < under.multiplier:
            break
    if under is not None:
        column = _mean(under.column, over.column, share)
    return PricedCell(best.lower, column, best.multiplier)


def at_multiplier(
    sub: Subproblem,
    home: Bools,
    tolerance: float,
    cap: float,
    multiplier: float,
    whole_within: float = 0.0,
    price: ColumnPricer = best_column,
) -> PricedCell:
    """Compute the bound at one ν, and its column with the value at the true prices."""
    weight = sub.power_weight + multiplier
    weighted = sub._replace(power_weight=weight, cap=cap, slack_price=multiplier)
    lower, column = price(weighted, home, tolerance, whole_within)
    value = column.value - multiplier * column.power
    if lower < np.inf:
        lower = lower - multiplier * cap - 8 * EPSILON * (abs(lower) + weight * cap)
    return PricedCell(lower, column._replace(value=value), multiplier)


def _mean(first: Column, second: Column, share: float) -> Column:
    """Mix two columns, with this `share` of the second."""
    points, entry = np.unique(np.concatenate([first.points, second.points]), return_inverse=True)
    changes = np.concatenate([(1 - share) * first.changes, share * second.changes])
    totals = (a + share * (b - a) for a, b in zip(first[2:], second[2:], strict=True))
    return Column(points, np.bincount(entry, changes, len(points)).astype(np.float64), *totals)
