"""A linear objective, folded into the engine's own problem.

    a weight on a power       scales that UAV's losses and its cap
    a cost of flying          is an opening cost, or a constant if the UAV must fly
    a cost of a pair          joins the losses if S is constant or has no weight. Otherwise it is a
                              linear congestion, and what that leaves is a toll

Each point is served once, so a constant comes off its costs, and leaves none of them negative.

The engine charges only the UAVs that serve, and has no points without users. So its objective can
lie below the true one: if a UAV flies idle, or a reward is paid for flying. The two agree once it
is decided which UAVs fly.
"""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.milp.edits import Edits
from otmodel.milp.objective import CANCELLED, LinearObjective
from otmodel.milp.selection import Flying
from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.station_cost import FLAT, LINEAR, OPENING


@dataclass(frozen=True, eq=False)
class Folded:
    """The objective is at least `constant` + `unit` times that of the problem of the `edits`.

    The constant may be off by `rounding`.
    """

    edits: Edits
    unit: float
    constant: float
    rounding: float

    def value(self, watts: float) -> float:
        """Convert a value of the engine's objective."""
        return self.constant + self.unit * watts


def can_fold(objective: LinearObjective, edits: Edits) -> bool:
    """Tell whether each power that is limited has a weight, and only prices decide what x costs.

    They do not for a point with no users that is in a row.
    """
    is_weightless = (objective.by_power == 0) & _is_limited(edits)
    costs = objective.by_pair[:, [j for _, j in edits.own_shares]]
    return not (is_weightless.any() or costs.any())


def folded(objective: LinearObjective, edits: Edits, flying: Flying) -> Folded:
    """Fold the objective into the problem of the `edits`, for the solutions that keep `flying`."""
    problem, unit = edits.problem, float(objective.by_power.max()) or 1.0
    allowed = problem.allowed & flying.may[:, None]
    factors = np.where(problem.is_rest, objective.by_others, objective.by_power) / unit
    is_constant = problem.cost.name == "constant" or not objective.by_power.any()
    is_flat = problem.is_rest | (~_is_limited(edits) & (is_constant | (factors == 0)))
    loss, is_served = factors[:, None] * problem.loss, edits.groups >= 0
    rates = np.array(
        [np.bincount(edits.groups[is_served], row[is_served]) for row in objective.by_pair]
    )
    rates = rates / (unit * problem.weights) + is_flat[:, None] * loss
    shift, linear, tolls = _separated(rates, allowed, is_flat)
    rates = rates - shift
    dearest = rates.max(axis=1, initial=0, where=allowed, keepdims=True)
    loss = np.where(is_flat[:, None], np.where(allowed, rates, np.maximum(rates, dearest)), loss)

    opening, constants = _opening_costs(objective.by_flying, flying)
    cost = problem.cost.setting(
        slice(FLAT), problem.cost.terms[:, :FLAT] * objective.by_others / unit
    )
    cost = cost.setting(OPENING, opening / unit).setting(LINEAR, cost.terms[:, LINEAR] + linear)
    if is_constant:
        cost = replace(cost, name="constant", growth=0 * cost.growth, unit=1.0, breakpoints=())
    else:
        cost = replace(cost, growth=cost.growth * ~is_flat).setting(FLAT, is_flat)
    caps = problem.max_power * np.where(is_flat, 1, factors)
    problem = replace(problem, loss=loss, cost=cost, allowed=allowed, max_power=caps, tolls=tolls)
    per_watt = np.where(is_flat, 0, edits.per_watt / np.where(is_flat, 1, factors))

    may_host = (objective.problem.allowed & flying.may[:, None])[:, ~is_served]
    hosting = objective.by_pair[:, ~is_served].min(axis=0, initial=np.inf, where=may_host)
    parts = np.r_[
        objective.constant, constants, unit * shift * problem.weights, hosting[hosting < np.inf]
    ]
    edits = replace(edits.within(flying), problem=problem, per_watt=per_watt, undecided=[])
    return Folded(edits, unit, float(parts.sum()), CANCELLED * float(np.abs(parts).sum()))


def _is_limited(edits: Edits) -> Bools:
    """Mark the UAVs whose power has a cap, or is in a row."""
    return (edits.problem.max_power < np.inf) | edits.is_power_read


def _separated(
    rates: Floats, allowed: Bools, is_flat: Bools
) -> tuple[Floats, Floats, Floats | None]:
    """Split costs per unit of load into a shift for each point, a rate for each UAV, and tolls.

    The flat UAVs get neither a rate nor tolls. If possible, the shift leaves no tolls at all.
    """
    cheapest = np.nan_to_num(rates.min(axis=0, initial=np.inf, where=allowed), posinf=0)
    shifts = [0 * cheapest] * bool(cheapest.min() >= 0) + [cheapest, 0 * cheapest + cheapest.min()]
    counts, ways = allowed & ~is_flat[:, None], []
    for shift in shifts:
        linear = np.nan_to_num((rates - shift).min(axis=1, initial=np.inf, where=counts), posinf=0)
        tolls = np.where(counts, rates - shift - linear[:, None], 0)
        if (tolls <= CANCELLED * (np.abs(rates) + np.abs(shift))).all():
            return shift, linear, None
        ways.append((shift, linear, tolls))
    return ways[0]


def _opening_costs(costs: Floats, flying: Flying) -> tuple[Floats, Floats]:
    """Turn the costs of flying into opening costs that are not negative, and constants.

    Where UAVs compete for the vacancies, each vacancy is paid the largest reward, and each UAV pays
    that back. Otherwise every UAV gets its reward.
    """
    reward = -costs.min(initial=0, where=flying.undecided) if flying.is_scarce else 0.0
    net = (costs + reward) * flying.undecided
    return net.clip(min=0), np.r_[costs[flying.must], net.clip(max=0), -reward * flying.vacancies]
