"""Local search under side rows, for whole points: single and double moves on an exact penalty.

The weight of each broken row grows until it holds, as in the breakout method (Morris, 1993).
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from otmodel.engine.rows import Rows
from otmodel.engine.subproblem.cost import Costs, load_cost, objective_of
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.runtime.kernels import inlined, kernel, routine

# Moves go to the pairs of least regret. Single moves try one pair per point and SINGLE_PAIRS more,
# and double moves try DOUBLE_PAIRS.
SINGLE_PAIRS, DOUBLE_PAIRS = 3000, 150
# Each round multiplies the weight of a broken row by this. The search stops at a solution.
MOST_ROUNDS, WEIGHT_GROWTH = 40, 1.6
# A row's first weight is its multiplier, plus this share of the multiplier's scale.
LEAST_WEIGHT = 0.01
MOST_PASSES = 20


class SearchData(NamedTuple):
    """The problem and its rows, of which the last K are the loads.

    Row `row[k]` has the entry `value[k]` for the pair i·n + j with
    starts[pair] ≤ k < starts[pair + 1].
    """

    weights: Floats
    loss: Floats
    costs: Costs
    starts: Ints
    row: Ints
    value: Floats
    by_power: Floats
    limits: Floats
    penalty: Floats


class Iterate(NamedTuple):
    """A solution: each point's UAV, each UAV's loss sum and power, and each row's value."""

    uav: Ints
    loss_sums: Floats
    powers: Floats
    activities: Floats


def repair(
    problem: CellProblem,
    rows: Rows,
    start: Ints,
    regrets: Floats,
    multipliers: Floats,
    scale: float,
    clock: Clock,
) -> Shares:
    """Find cells near the assignment `start` that keep the rows, if the search finds any.

    `regrets` (K × n) rank the moves, and `scale` is about the optimum, in watts.
    """
    uavs, size = problem.loss.shape
    row = np.r_[rows.row, len(rows) + np.repeat(np.arange(uavs), size)]
    pair = np.r_[rows.uav * size + rows.point, np.arange(uavs * size)]
    table = csr_array((np.r_[rows.value, np.tile(problem.weights, uavs)], (pair, row)))
    limits = np.vstack([rows.limits, np.column_stack([problem.min_load, problem.max_load])])
    units = np.r_[
        rows.unit, np.full(uavs, (problem.base_load.sum() + problem.weights.sum()) / uavs)
    ]
    penalty = np.abs(np.r_[multipliers, np.zeros(uavs)]) + LEAST_WEIGHT * scale / uavs / units
    penalty[-uavs:] *= 1 / LEAST_WEIGHT
    entries = table.indptr.astype(np.int64), table.indices.astype(np.int64), table.data
    data = SearchData(
        problem.weights,
        problem.loss,
        Costs.of(problem.cost),
        *entries,
        np.ascontiguousarray(rows.by_power),
        limits,
        penalty,
    )
    assignment, order = start.copy(), np.argsort(regrets, axis=None, kind="stable")
    order = order[np.isfinite(regrets.ravel()[order])][: size + SINGLE_PAIRS]
    for _ in range(MOST_ROUNDS):
        shares = Shares.whole(assignment)
        loads, loss_sums = problem.loads(shares), problem.loss_sums(shares)
        powers = problem.cost.power(loads, loss_sums)
        activities = np.r_[rows.activities(shares.table(uavs, size), powers).sum(axis=1), loads]
        _descend(data, Iterate(assignment, loss_sums, powers, activities), order, 1e-10 * scale)
        is_broken = (activities < limits[:, 0]) | (activities > limits[:, 1])
        if not is_broken.any() or clock.should_stop():
            break
        penalty[is_broken] *= WEIGHT_GROWTH
    return Shares.whole(assignment)


@kernel
def _descend(data: SearchData, at: Iterate, pairs: Ints, enough: float) -> None:
    """Move to the `pairs` (i·n + j) while one, or two of the first few, gain over `enough`."""
    size, near = len(at.uav), np.empty(DOUBLE_PAIRS, np.int64)
    for _ in range(MOST_PASSES):
        gain, count = 0.0, 0
        for pair in pairs:
            to, j = pair // size, pair % size
            source = at.uav[j]
            if source != to:
                change = _move(data, at, j, to)
                if change < -enough:
                    gain -= change
                    continue
                _move(data, at, j, source)
                if count < DOUBLE_PAIRS:
                    near[count], count = pair, count + 1
        for first in range(count if gain == 0 else 0):
            gain += _double_move(data, at, near[first], near[first + 1 : count], enough)
        if gain == 0:
            return


@routine
def _double_move(data: SearchData, at: Iterate, pair: int, others: Ints, enough: float) -> float:
    """Move to `pair`, if that pays with a move to one of the `others`. Returns the gain."""
    size = len(at.uav)
    j, source = pair % size, at.uav[pair % size]
    change = _move(data, at, j, pair // size)
    for other in others:
        k, origin = other % size, at.uav[other % size]
        if k != j and origin != other // size:
            total = change + _move(data, at, k, other // size)
            if total < -enough:
                return -total
            _move(data, at, k, origin)
    _move(data, at, j, source)
    return 0.0


@routine
def _move(data: SearchData, at: Iterate, j: int, to: int) -> float:
    """Give point j to the UAV `to`, and return the change in the objective with its penalties."""
    change, first_load = 0.0, len(data.by_power)
    for uav, sign in ((at.uav[j], -1.0), (to, 1.0)):
        pair, load = uav * len(at.uav) + j, at.activities[first_load + uav]
        before = objective_of(data.costs, uav, load, at.powers[uav])
        for entry in range(data.starts[pair], data.starts[pair + 1]):
            change += _shift(data, at, data.row[entry], sign * data.value[entry])
        at.loss_sums[uav] += sign * data.weights[j] * data.loss[uav, j]
        load = at.activities[first_load + uav]
        rise = load_cost(data.costs, uav, load) * at.loss_sums[uav] - at.powers[uav]
        at.powers[uav] += rise
        change += objective_of(data.costs, uav, load, at.powers[uav]) - before
        for row in range(first_load):
            if data.by_power[row, uav] != 0:
                change += _shift(data, at, row, rise * data.by_power[row, uav])
    at.uav[j] = to
    return change


@inlined
def _shift(data: SearchData, at: Iterate, row: int, amount: float) -> float:
    """Add to a row's value, and return the change in its penalty."""
    lower, upper, before = data.limits[row, 0], data.limits[row, 1], at.activities[row]
    after = at.activities[row] = before + amount
    violation = max(lower - after, after - upper, 0.0) - max(lower - before, before - upper, 0.0)
    return float(data.penalty[row] * violation)
