"""Lemma 1, one point at a time.

Giving every point its cheapest UAV at once oscillates, because the prices move with the loads.
Moving one point, and only if the true objective falls, converges.
"""

from otmodel.heuristics.cells.state import (
    OFFSET,
    SCALE,
    Penalised,
    PointParts,
    added_cost,
    transfer,
)
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.kernels import kernel


@kernel
def move_parts(
    objective: Penalised, state: Floats, parts: PointParts, enough: float, sweeps: int
) -> float:
    """Sweep over the parts until one gains no more than `enough`. Returns the last gain."""
    gain = 0.0
    for _ in range(sweeps):
        gain = 0.0
        for part in range(len(parts.mass)):
            mass, row, source = parts.mass[part], parts.row[part], parts.uav[part]
            own_loss = parts.loss[row, source]
            own_price = state[source, SCALE] * own_loss + state[source, OFFSET]
            best, best_change = -1, -1e-12 * mass * own_price
            for uav in range(len(state)):
                loss = parts.loss[row, uav]
                # S is convex, so a move can only pay towards a lower price.
                if state[uav, SCALE] * loss + state[uav, OFFSET] < own_price:
                    net = added_cost(objective, state, uav, mass, mass * loss)
                    net += added_cost(objective, state, source, -mass, -mass * own_loss)
                    if net < best_change:
                        best, best_change = uav, net
            if best >= 0:
                transfer(objective, state, parts, part, best, mass)
                parts.uav[part] = best
                gain -= best_change
        if gain <= enough:
            break
    return gain


@kernel
def shift_parts(
    objective: Penalised,
    state: Floats,
    parts: PointParts,
    order: Ints,
    targets: Ints,
    gives: Floats,
    takes: Floats,
) -> int:
    """Move the parts of `order` to their `targets`, and return how many have moved.

    The moves end at a part that is more than its UAV still `gives`, or its target still `takes`.
    """
    for count, part in enumerate(order):
        source, to, mass = parts.uav[part], targets[count], parts.mass[part]
        if mass > gives[source] or mass > takes[to]:
            return count
        transfer(objective, state, parts, part, to, mass)
        gives[source], takes[to], parts.uav[part] = gives[source] - mass, takes[to] - mass, to
    return len(order)
