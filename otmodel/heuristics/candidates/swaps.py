"""Swap search on a table of losses (Whitaker 1983; Resende and Werneck 2007).

Each point keeps its two least prices among the UAVs. One pass over a vacant candidate's row then
gives the gain of moving any of the UAVs there. The first swap that gains is made at once.

With opening costs a UAV may be GROUNDED. To swap it is to add a candidate, and a swap with the
ground drops one.
"""

from typing import NamedTuple

import numpy as np

from otmodel.engine.marginal import MarginalCosts
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.runtime.clock import Clock
from otmodel.runtime.kernels import inlined, kernel

# Table entries between two readings of the clock.
WORK_PER_CALL = 2_000_000
# A swap must gain this share more than it loses, so that rounding cannot make a cycle.
LEAST_GAIN = 1e-9
ANY_UAV = GROUNDED = -1


class SwapTable(NamedTuple):
    """The data of a swap search.

    `loss` is inf for a forbidden pair. A point that no UAV may serve pays `penalty`. A candidate
    that flies pays its `opening` cost.
    """

    loss: Floats
    weights: Floats
    penalty: float
    required: Bools
    opening: Floats


class _Service(NamedTuple):
    """The cheapest UAV of each point and the next, with their prices."""

    uav: Ints
    backup: Ints
    first: Floats
    second: Floats


def swap_search(
    table: SwapTable,
    start: Ints,
    entering: Ints,
    clock: Clock,
    costs: MarginalCosts | None = None,
    movers: Ints | None = None,
) -> tuple[Ints, float]:
    """Swap until none of `entering` gains, and return each UAV's candidate and the sum of prices.

    The prices are the losses, or else marginal `costs`. Marginal costs hold only near where a UAV
    is now, so then only the UAV `movers[k]` may move to `entering[k]`.
    """
    chosen, size = np.array(start), len(table.weights)
    costs = costs or MarginalCosts.by_loss(len(chosen))
    movers = np.full(len(entering), ANY_UAV) if movers is None else movers
    service = _Service(np.zeros(size, np.int64), np.zeros(size, np.int64), *np.zeros((2, size)))
    _serve(table, costs, chosen, service)
    step, at, idle = max(1, min(WORK_PER_CALL // size, len(entering) // 4)), 0, 0
    while idle < len(entering) and not clock.should_stop():
        sites, uavs = entering[at : at + step], movers[at : at + step]
        swaps = _sweep(table, costs, chosen, service, sites, uavs, np.zeros(len(chosen)))
        idle, at = 0 if swaps else idle + len(sites), (at + len(sites)) % len(entering)
    return chosen, float(table.weights @ service.first)


@kernel
def _serve(table: SwapTable, costs: MarginalCosts, chosen: Ints, service: _Service) -> None:
    for point in range(len(table.weights)):
        _rank(table, costs, chosen, service, point)


@kernel
def _sweep(
    table: SwapTable,
    costs: MarginalCosts,
    chosen: Ints,
    service: _Service,
    sites: Ints,
    movers: Ints,
    lost: Floats,
) -> int:
    """Try each of `sites` in turn, and count the swaps. `lost` is scratch, one for each UAV."""
    weights, first, second, swaps = table.weights, service.first, service.second, 0
    for k in range(len(sites)):
        site, mover, is_taken = sites[k], movers[k], False
        for uav in range(len(chosen)):
            own = chosen[uav]
            is_taken |= own == site != GROUNDED
            if own == GROUNDED:
                lost[uav] = np.inf if site == GROUNDED else 0.0
            else:
                may_move = mover in (ANY_UAV, uav) and not table.required[own]
                lost[uav] = -table.opening[own] if may_move else np.inf
        if is_taken:
            continue
        scale = 1.0 if mover == ANY_UAV else costs.scale[mover]
        offset = 0.0 if mover == ANY_UAV else costs.offset[mover]
        row, gain, opening = table.loss[site], 0.0, table.opening[site]
        if site == GROUNDED:
            offset, opening = np.inf, 0.0
        for point in range(len(weights)):
            change = min(scale * row[point] + offset, second[point]) - first[point]
            gain -= weights[point] * min(change, 0.0)
            lost[np.uint64(service.uav[point])] += weights[point] * max(change, 0.0)
        mover = 0
        for uav in range(len(chosen)):
            mover = uav if lost[uav] < lost[mover] else mover
        if gain - opening - lost[mover] > LEAST_GAIN * (gain + opening + abs(lost[mover])):
            chosen[mover], swaps = site, swaps + 1
            for point in range(len(weights)):
                if mover in (service.uav[point], service.backup[point]):
                    _rank(table, costs, chosen, service, point)
                else:
                    _offer(service, point, mover, scale * row[point] + offset)
    return swaps


@inlined
def _rank(
    table: SwapTable, costs: MarginalCosts, chosen: Ints, service: _Service, point: int
) -> None:
    service.first[point] = service.second[point] = table.penalty
    for uav in range(len(chosen)):
        price = costs.scale[uav] * table.loss[chosen[uav], point] + costs.offset[uav]
        _offer(service, point, uav, np.inf if chosen[uav] == GROUNDED else price)


@inlined
def _offer(service: _Service, point: int, uav: int, price: float) -> None:
    if price < service.first[point]:
        service.backup[point], service.second[point] = service.uav[point], service.first[point]
        service.uav[point], service.first[point] = uav, price
    elif price < service.second[point]:
        service.backup[point], service.second[point] = uav, price
