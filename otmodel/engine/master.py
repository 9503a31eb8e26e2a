"""The bundle method's master problem: a quadratic program in the convex weights of the columns.

It is solved anew at each step with a few more columns, so an active-set method that starts from
the last answer takes only a few pivots. A general QP solver would take most of the run time.
"""

import math
from functools import partial

import numpy as np

from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.clock import Clock
from otmodel.runtime.kernels import kernel, routine, uncounted

# The rule that each group sums to 1 is a penalty, this many times steeper than the objective.
PENALTY = 1e3
RIDGE = 1e-13
PIVOTS_PER_COLUMN = 4
# Multiple pricing: a look at all columns keeps one in this many, which the next pivots try first.
SHORTLIST_RATIO = 50
# Table entries that one call of a kernel may read before the clock is read again.
WORK_PER_CALL = 100_000_000
NO_COLUMN, DONE = -1, -2


def solve_master(
    gram: Floats, costs: Floats, group: Ints, weights: Floats, clock: Clock | None = None
) -> None:
    """Minimise ½ yᵀ·gram·y + costsᵀy over y ≥ 0 that sum to 1 in each group. `weights` is y.

    This is Lawson and Hanson's method, on a Cholesky factor that follows the active set. When the
    time is up, y is as far as it has come.
    """
    size = len(weights)
    penalty = float(max(1e-300, PENALTY * gram.diagonal().max(), 1e-3 * costs.max()))
    factor, active = np.empty((size, size)), np.empty(size, np.int64)
    steps = max(1, WORK_PER_CALL // size**2)
    used, count, entered = np.flatnonzero(weights > 0), 0, NO_COLUMN
    for first in range(0, len(used), steps):
        if first and clock is not None and clock.should_stop():
            return
        count = _enter_all(factor, active, count, gram, group, penalty, used[first : first + steps])
    for _ in range(0, PIVOTS_PER_COLUMN * size, steps):
        pivots = min(steps, PIVOTS_PER_COLUMN * size)
        count, entered = _pivot(
            factor, active, count, gram, group, penalty, costs, weights, entered, pivots
        )
        if entered == DONE or (clock is not None and clock.should_stop()):
            return


@kernel
def _enter_all(
    factor: Floats, active: Ints, count: int, gram: Floats, group: Ints, penalty: float, used: Ints
) -> int:
    for column in used:
        count = _enter(factor, active, count, gram, group, penalty, column)
    return count


@kernel
def _pivot(
    factor: Floats,
    active: Ints,
    count: int,
    gram: Floats,
    group: Ints,
    penalty: float,
    costs: Floats,
    weights: Floats,
    entered: int,
    pivots: int,
) -> tuple[int, int]:
    """Make up to `pivots` pivots of the active-set method.

    Return the size of the active set, and the column that `entered` last or DONE.
    """
    target, sums = np.empty(len(weights)), np.empty(len(weights))
    shortlist, least = np.empty(0, np.int64), -10 * RIDGE * penalty
    for _ in range(pivots):
        for place in range(count):
            target[place] = penalty - costs[active[place]]
        _solve(factor, count, target)
        blocking = _advance(weights, active, count, target)
        if blocking >= 0:
            if active[blocking] == entered:
                return count, DONE
            count = _leave(factor, active, count, blocking)
            continue
        sums.fill(-1.0)
        for used in active[:count]:
            sums[group[used]] += weights[used]
        entered, steepest = NO_COLUMN, least
        for listed in shortlist:
            slope = costs[listed] + penalty * sums[group[listed]] + _dot(gram[listed], weights)
            if slope < steepest and weights[listed] == 0:
                entered, steepest = int(listed), slope
        if entered == NO_COLUMN:
            for column in range(len(weights)):
                target[column] = costs[column] + penalty * sums[group[column]]
            shortlist = _steepest(gram, weights, active[:count], target, least)
            if len(shortlist) == 0:
                return count, DONE
            entered = shortlist[0]
        count = _enter(factor, active, count, gram, group, penalty, entered)
    return count, entered


@routine
def _advance(weights: Floats, active: Ints, count: int, target: Floats) -> int:
    """Move `weights` towards `target` while they stay ≥ 0. Returns the blocking place, or −1."""
    step, blocking = 1.0, -1
    for place in range(count):
        now = weights[active[place]]
        if target[place] < 0 and now < step * (now - target[place]):
            step, blocking = now / (now - target[place]), place
    for place in range(count):
        now = weights[active[place]]
        weights[active[place]] = (
            0.0 if place == blocking else max(now + step * (target[place] - now), 0)
        )
    return blocking


@routine
def _steepest(gram: Floats, weights: Floats, active: Ints, slopes: Floats, least: float) -> Ints:
    """Find the unused columns whose slope is most below `least`.

    On entry, `slopes` lacks the quadratic part.
    """
    for used in active:
        share, row = weights[used], gram[used]
        for column in range(len(weights)):
            slopes[column] += share * row[column]
    for used in active:
        slopes[used] = np.inf
    found = np.empty(1 + len(weights) // SHORTLIST_RATIO, np.int64)
    for place in range(len(found)):
        best, steepest = NO_COLUMN, least
        for column in range(len(weights)):
            if slopes[column] < steepest:
                best, steepest = column, slopes[column]
        if best == NO_COLUMN:
            return found[:place]
        found[place], slopes[best] = best, np.inf
    return found


@routine
def _enter(
    factor: Floats, active: Ints, count: int, gram: Floats, group: Ints, penalty: float, column: int
) -> int:
    """Add a column to the upper triangular `factor`."""
    new = np.empty(count)
    for place in range(count):
        new[place] = gram[column, active[place]] + penalty * (group[active[place]] == group[column])
    _forward(factor, count, new)
    rest = gram[column, column] + penalty * (1 + RIDGE)
    for place in range(count):
        factor[place, count] = new[place]
        rest -= new[place] * new[place]
    factor[count, count] = math.sqrt(max(rest, RIDGE * penalty))
    active[count] = column
    return count + 1


@routine
def _leave(factor: Floats, active: Ints, count: int, gone: int) -> int:
    """Delete a column of `factor`, and make it triangular again with Givens rotations."""
    count -= 1
    for row in range(count + 1):
        entries = factor[row, max(gone, row - 1) : count + 1]
        for place in range(len(entries) - 1):
            entries[place] = entries[place + 1]
    for row in range(gone, count):
        active[row] = active[row + 1]
        length = math.hypot(factor[row, row], factor[row + 1, row])
        cos, sin = factor[row, row] / length, factor[row + 1, row] / length
        above, below = factor[row, row:count], factor[row + 1, row:count]
        for place in range(count - row):
            upper, lower = above[place], below[place]
            above[place], below[place] = cos * upper + sin * lower, cos * lower - sin * upper
    return count


@routine
def _forward(factor: Floats, count: int, vector: Floats) -> None:
    for row in range(count):
        solved = vector[row] / factor[row, row]
        vector[row] = solved
        later, entries = vector[row + 1 : count], factor[row, row + 1 : count]
        for place in range(len(later)):
            later[place] -= solved * entries[place]


@routine
def _solve(factor: Floats, count: int, vector: Floats) -> None:
    _forward(factor, count, vector)
    for row in range(count - 1, -1, -1):
        rest = vector[row] - _dot(factor[row, row + 1 : count], vector[row + 1 : count])
        vector[row] = rest / factor[row, row]


# No bound rests on these sums, so their terms may be taken in any order, and vectorised.
@partial(uncounted, fastmath={"reassoc"})  # type: ignore[arg-type]
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for place in range(len(second)):
        total += first[place] * second[place]
    return total
