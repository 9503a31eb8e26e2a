"""The running state that the search kernels share."""

from typing import NamedTuple

import numpy as np

from otmodel.engine.subproblem.curve import Curve, cost_at, slope_at
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.kernels import inlined, inlined_kernel, kernel, routine

# The columns of the state, which has a row per UAV. Its load must lie in FLOOR..LIMIT, and
# MULTIPLIER is that rule's. SCALE is S(M) and OFFSET is S'(M)·A, so that the Lemma 1 price of a
# point is SCALE·L + OFFSET. POWER has all penalties in it, and TRUE_POWER none.
LOAD, LOSS_SUM, GROWTH, FLOOR, LIMIT, MULTIPLIER, SCALE, OFFSET, POWER, TRUE_POWER = range(10)
# Under a cap, a power P counts as P + CAP_PENALTY·max(0, P − THRESHOLD)², also in SCALE and OFFSET.
THRESHOLD, CAP_PENALTY = 10, 11


class Objective(NamedTuple):
    """What the search minimises: the power, and a term for loads outside their ranges.

    If `augmented`, that is the augmented Lagrangian with this `penalty` parameter. Otherwise each
    user outside the range costs `penalty`, which may be inf.
    """

    curve: Curve
    penalty: float
    augmented: bool


def new_state(growth: Floats, min_load: Floats, max_load: Floats) -> Floats:
    """The state of empty cells. A least load of 0 is no rule, whatever a running sum's rounding."""
    state = np.zeros((len(growth), CAP_PENALTY + 1))
    state[:, GROWTH], state[:, LIMIT], state[:, THRESHOLD] = growth, max_load, np.inf
    state[:, FLOOR] = np.where(min_load > 0, min_load, -np.inf)
    return state


class Parts(NamedTuple):
    """`mass[k]` users, whose losses are `loss[row[k]]`, are served by `uav[k]`.

    Parts of mass 0 are free places for the splitting of a point.
    """

    loss: Floats
    row: Ints
    uav: Ints
    mass: Floats


@inlined
def penalised_power(
    objective: Objective, state: Floats, uav: int, load: float, loss_sum: float
) -> float:
    """The power of `uav` with these totals, plus the penalties for its load and its cap."""
    power = cost_at(objective.curve, state[uav, GROWTH], load) * max(loss_sum, 0.0)
    power = _counted(state, uav, power)
    if objective.augmented:
        multiplier = next_multiplier(objective, state, uav, load)
        return power + multiplier * (multiplier / (2 * objective.penalty))
    excess = max(load - state[uav, LIMIT], state[uav, FLOOR] - load)
    return power + objective.penalty * excess if excess > 0 else power


@inlined
def counted_power(state: Floats, uav: int) -> float:
    """The power of `uav`, plus the penalty for its cap."""
    return _counted(state, uav, state[uav, TRUE_POWER])


@inlined
def _counted(state: Floats, uav: int, power: float) -> float:
    over = power - state[uav, THRESHOLD]
    return power + state[uav, CAP_PENALTY] * over * over if over > 0 else power


@inlined
def price_terms(
    curve: Curve, state: Floats, uav: int, load: float, loss_sum: float
) -> tuple[float, float, float]:
    """The true power of `uav` at these totals, its SCALE, and its OFFSET with no load penalty."""
    cost = cost_at(curve, state[uav, GROWTH], load)
    over = cost * loss_sum - state[uav, THRESHOLD]
    factor = 1 + 2 * state[uav, CAP_PENALTY] * over if over > 0 else 1.0
    slope = slope_at(curve, state[uav, GROWTH], load)
    return cost * loss_sum, factor * cost, factor * slope * loss_sum


@inlined_kernel
def next_multiplier(objective: Objective, state: Floats, uav: int, load: float) -> float:
    """The update of the method of multipliers, which is also the slope of its penalty term."""
    multiplier, penalty = state[uav, MULTIPLIER], objective.penalty
    above = max(0.0, multiplier + penalty * (load - state[uav, LIMIT]))
    return float(above + min(0.0, multiplier + penalty * (load - state[uav, FLOOR])))


@inlined
def added_cost(
    objective: Objective, state: Floats, uav: int, load: float, loss_sum: float
) -> float:
    """What it would cost to add `load` and `loss_sum` to `uav`."""
    after = penalised_power(
        objective, state, uav, state[uav, LOAD] + load, state[uav, LOSS_SUM] + loss_sum
    )
    return float(after - state[uav, POWER])


@kernel
def add_load(objective: Objective, state: Floats, uav: int, load: float, loss_sum: float) -> None:
    """Add `load` and `loss_sum` to `uav`, and bring its price up to date."""
    load, loss_sum = state[uav, LOAD] + load, max(state[uav, LOSS_SUM] + loss_sum, 0.0)
    penalty_slope = 0.0
    if objective.augmented:
        penalty_slope = next_multiplier(objective, state, uav, load)
    elif objective.penalty < np.inf:
        side = int(load > state[uav, LIMIT]) - int(load < state[uav, FLOOR])
        penalty_slope = side * objective.penalty
    power, scale, offset = price_terms(objective.curve, state, uav, load, loss_sum)
    state[uav, LOAD], state[uav, LOSS_SUM], state[uav, TRUE_POWER] = load, loss_sum, power
    state[uav, SCALE], state[uav, OFFSET] = scale, offset + penalty_slope
    state[uav, POWER] = penalised_power(objective, state, uav, load, loss_sum)


@routine
def transfer(
    objective: Objective, state: Floats, parts: Parts, part: int, to: int, mass: float
) -> None:
    """Count `mass` users of `part` at the UAV `to`. The caller updates the parts."""
    source, row = parts.uav[part], parts.row[part]
    add_load(objective, state, source, -mass, -mass * parts.loss[row, source])
    add_load(objective, state, to, mass, mass * parts.loss[row, to])
