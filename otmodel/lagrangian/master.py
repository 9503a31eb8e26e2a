"""The bundle method's master problem: a quadratic program in the convex weights of the columns.

It is solved anew at each step with a few more columns, so an active-set method that starts from
the last answer takes only a few pivots. A general QP solver would take most of the run time.
"""

import math

import numpy as np

from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.clock import Clock
from otmodel.runtime.kernels import kernel, routine

# The rule that each group sums to 1 is a penalty, this many times steeper than the objective.
PENALTY = 1e3
RIDGE = 1e-13
PIVOTS_PER_COLUMN = 4
# Table entries that one call of a kernel may read before the clock is read again.
WORK = 100_000_000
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
    factor, active, steps = (
        np.empty((size, size)),
        np.empty(size, np.int64),
        max(1, WORK // size**2),
    )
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
    """Returns the size of the active set, and the column that `entered` last or DONE."""
    target, sums = np.empty(len(weights)), np.empty(len(weights))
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
        entered = _steepest(gram, costs, group, weights, active, count, penalty, target, sums)
        if entered < 0:
            return count, DONE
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
def _steepest(
    gram: Floats,
    costs: Floats,
    group: Ints,
    weights: Floats,
    active: Ints,
    count: int,
    penalty: float,
    gradient: Floats,
    sums: Floats,
) -> int:
    """The unused column that lowers the objective fastest, or −1."""
    sums.fill(0.0)
    for column in range(len(weights)):
        gradient[column] = costs[column]
    for place in range(count):
        used, share = active[place], weights[active[place]]
        sums[group[used]] += share
        for column in range(len(weights)):
            gradient[column] += share * gram[used, column]
    best, steepest = -1, -10 * RIDGE * penalty
    for column in range(len(weights)):
        slope = gradient[column] + penalty * (sums[group[column]] - 1)
        if slope < steepest and weights[column] == 0:
            best, steepest = column, slope
    return best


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
        for place in range(max(gone, row - 1), count):
            factor[row, place] = factor[row, place + 1]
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
        rest = vector[row]
        later, entries = vector[row + 1 : count], factor[row, row + 1 : count]
        for place in range(len(later)):
            rest -= entries[place] * later[place]
        vector[row] = rest / factor[row, row]
