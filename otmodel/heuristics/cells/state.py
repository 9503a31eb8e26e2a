"""The running state that the search kernels share."""

from typing import NamedTuple

import numpy as np

from otmodel.engine.subproblem.cost import Costs, load_cost, marginal_of, objective_of
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.kernels import inlined, inlined_kernel, kernel, routine

# The columns of the state, which has a row per UAV. Its load must lie in FLOOR..LIMIT, and
# MULTIPLIER is that rule's. SCALE is S(M) and OFFSET is S'(M)·A, so that the Lemma 1 price of a
# point is SCALE·L + OFFSET. PENALISED is its term of the objective, with all penalties.
LOAD, LOSS_SUM, FLOOR, LIMIT, MULTIPLIER, SCALE, OFFSET, PENALISED, POWER = range(9)
# Under a cap, a power P counts as P + CAP_PENALTY·max(0, P − THRESHOLD)², also in SCALE and OFFSET.
THRESHOLD, CAP_PENALTY = 9, 10


class Penalised(NamedTuple):
    """What the search minimises: the problem's objective, plus a term for loads out of range.

    If `augmented`, that is the augmented Lagrangian with this `penalty` parameter. Otherwise each
    user outside the range costs `penalty`, which may be inf.
    """

    costs: Costs
    penalty: float
    augmented: bool


def new_state(min_load: Floats, max_load: Floats) -> Floats:
    """Make the state of empty cells.

    A least load of 0 is no rule, whatever the rounding of a running sum.
    """
    state = np.zeros((len(min_load), CAP_PENALTY + 1))
    state[:, LIMIT], state[:, THRESHOLD] = max_load, np.inf
    state[:, FLOOR] = np.where(min_load > 0, min_load, -np.inf)
    return state


class PointParts(NamedTuple):
    """`mass[k]` users, whose losses are `loss[row[k]]`, are served by `uav[k]`.

    Parts of mass 0 are free places for the splitting of a point.
    """

    loss: Floats
    row: Ints
    uav: Ints
    mass: Floats


@inlined
def penalised_term(
    objective: Penalised, state: Floats, uav: int, load: float, loss_sum: float
) -> float:
    """Compute the term of `uav` at these totals, plus the penalties for its load and its cap."""
    power = load_cost(objective.costs, uav, load) * max(loss_sum, 0.0)
    term = capped_term(objective.costs, state, uav, load, power)
    if objective.augmented:
        multiplier = next_multiplier(objective, state, uav, load)
        return term + multiplier * (multiplier / (2 * objective.penalty))
    excess = max(load - state[uav, LIMIT], state[uav, FLOOR] - load)
    return term + objective.penalty * excess if excess > 0 else term


@inlined
def capped_term(costs: Costs, state: Floats, uav: int, load: float, power: float) -> float:
    """Compute the term of `uav` at this load and power, plus the penalty for its cap."""
    term, over = objective_of(costs, uav, load, power), power - state[uav, THRESHOLD]
    return term + state[uav, CAP_PENALTY] * over * over if over > 0 else term


@inlined
def price_terms(
    costs: Costs, state: Floats, uav: int, load: float, loss_sum: float
) -> tuple[float, float, float]:
    """Compute the power of `uav` at these totals, its SCALE, and its OFFSET at no load penalty."""
    scale = load_cost(costs, uav, load)
    over = scale * loss_sum - state[uav, THRESHOLD]
    weight = 1 + 2 * state[uav, CAP_PENALTY] * over if over > 0 else 1.0
    return scale * loss_sum, weight * scale, marginal_of(costs, uav, load, weight * loss_sum)


@inlined_kernel
def next_multiplier(objective: Penalised, state: Floats, uav: int, load: float) -> float:
    """Compute the next multiplier of a load range, which is also the slope of its penalty term."""
    multiplier, penalty = state[uav, MULTIPLIER], objective.penalty
    above = max(0.0, multiplier + penalty * (load - state[uav, LIMIT]))
    return float(above + min(0.0, multiplier + penalty * (load - state[uav, FLOOR])))


@inlined
def added_cost(
    objective: Penalised, state: Floats, uav: int, load: float, loss_sum: float
) -> float:
    """Compute what it would cost to add `load` and `loss_sum` to `uav`."""
    after = penalised_term(
        objective, state, uav, state[uav, LOAD] + load, state[uav, LOSS_SUM] + loss_sum
    )
    return float(after - state[uav, PENALISED])


@kernel
def add_load(objective: Penalised, state: Floats, uav: int, load: float, loss_sum: float) -> None:
    """Add `load` and `loss_sum` to `uav`, and bring its price up to date."""
    load, loss_sum = state[uav, LOAD] + load, max(state[uav, LOSS_SUM] + loss_sum, 0.0)
    penalty_slope = 0.0
    if objective.augmented:
        penalty_slope = next_multiplier(objective, state, uav, load)
    elif objective.penalty < np.inf:
        side = int(load > state[uav, LIMIT]) - int(load < state[uav, FLOOR])
        penalty_slope = side * objective.penalty
    power, scale, offset = price_terms(objective.costs, state, uav, load, loss_sum)
    state[uav, LOAD], state[uav, LOSS_SUM], state[uav, POWER] = load, loss_sum, power
    state[uav, SCALE], state[uav, OFFSET] = scale, offset + penalty_slope
    state[uav, PENALISED] = penalised_term(objective, state, uav, load, loss_sum)


@routine
def transfer(
    objective: Penalised, state: Floats, parts: PointParts, part: int, to: int, mass: float
) -> None:
    """Count `mass` users of `part` at the UAV `to`. The caller updates the parts."""
    source, row = parts.uav[part], parts.row[part]
    add_load(objective, state, source, -mass, -mass * parts.loss[row, source])
    add_load(objective, state, to, mass, mass * parts.loss[row, to])
