"""The true power of any solution, and the rules that it breaks."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from otmodel.check.rules import Usage, rules_of
from otmodel.problem.airspace import MAP_TOLERANCE
from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.errors import InputError
from otmodel.problem.instance import Instance
from otmodel.problem.links import Links
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.problem.stations import Breaches
from otmodel.runtime.workers import blocks

# A solve rounds the same power in another order, by less than this share.
POWER_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The true figures of a solution, and the rules that it breaks.

    `power` is the total in watts, `objective` what is minimised, and `served` the share of the load
    that is served.

    `loads`, `loss_sums`, `powers`, `users` and `sites` have an entry per UAV. `users` differs from
    `loads` where demands do. `sites` indexes the fleet's sites and names, and is the UAV's own
    index unless there are candidates. `losses` is the path loss of each entry of the solution's
    shares. `violations` has a sentence for each rule that is broken.
    """

    power: float
    loads: Floats
    loss_sums: Floats
    powers: Floats
    losses: Floats
    violations: tuple[str, ...]
    users: Floats
    sites: Ints
    served: float
    objective: float

    @property
    def feasible(self) -> bool:
        return not self.violations


def evaluate(
    instance: Instance, positions: ArrayLike, assignment: ArrayLike | Shares
) -> Evaluation:
    """Score UAVs at `positions` (K × 3), with a UAV per point or a K × n table of fractions."""
    require_type("the instance", instance, Instance)
    solution = Solution(positions, assignment)
    _require_matching_sizes(instance, solution)
    shares, users, count = solution.shares, instance.users, len(solution.positions)
    links, losses = links_of(instance, solution), np.empty(len(shares.point))
    for block in blocks(len(losses)) if len(losses) else ():
        losses[block] = links.losses(shares.uav[block], shares.point[block])
    weights, loads = instance.loss_weights[shares.point], shares.totals(users.loads, count)
    loss_sums = shares.sum_by_uav(weights * np.where(weights * shares.fraction, losses, 0), count)
    stations = instance.stations[:count]
    powers = stations.cost.power(loads, instance.radio.noise * loss_sums)
    powers[loss_sums == np.inf] = np.inf
    is_table = not instance.radio.is_geometric
    sites = links.sites if is_table else instance.fleet.site_indices(solution.positions)
    breaches = Breaches.of(stations, loads, powers / (1 + POWER_ROUNDING))
    usage = Usage(instance, links, shares, losses, sites, loads, powers, breaches)
    return Evaluation(
        power=float(powers.sum()),
        loads=loads,
        loss_sums=loss_sums,
        powers=powers,
        losses=losses,
        violations=tuple(fault for rule in rules_of(instance) for fault in rule.faults(usage)),
        users=shares.totals(users.weights, count) if users.has_demand else loads,
        sites=sites,
        served=min(float(loads.sum() / users.loads.sum()), 1.0),
        objective=float(stations.cost.objective(loads, powers).sum()),
    )


def score(instance: Instance, solution: Solution) -> Evaluation:
    """Evaluate a solution."""
    return evaluate(instance, solution.positions, solution.shares)


def links_of(instance: Instance, solution: Solution) -> Links:
    """Link the users to a solution's UAVs.

    A loss table may have several candidates at one position. If the solution does not name its
    sites, such a position stands for the candidate that needs the least power.
    """
    fleet, positions, shares = instance.fleet, solution.positions, solution.shares
    links, new = instance.links(positions), fleet.new
    if fleet.kind != "among" or fleet.sites is None or instance.radio.is_geometric:
        return links
    if fleet.sites_named_by(positions) is not None:
        return links
    taken = fleet.sites[links.sites[new]]
    is_there = (np.abs(taken[:, None] - fleet.sites[new]) <= (0, 0, MAP_TOLERANCE)).all(axis=2)
    if is_there.sum() == len(taken):
        return links
    from scipy.optimize import linear_sum_assignment  # slow to load, and seldom needed

    count, everywhere = len(positions), instance.links(fleet.sites)
    loads = shares.totals(instance.users.loads, count)
    shares = shares.only(shares.fraction * instance.users.loads[shares.point] != 0)
    weights = instance.radio.noise * instance.users.loads[shares.point]
    powers = np.full(is_there.shape, np.inf)
    for site in np.flatnonzero(is_there.any(axis=0)):
        rates = everywhere.rates(np.array([new.start + site]), shares.point)
        sums = shares.sum_by_uav(weights * rates, count)
        powers[:, site] = instance.load_cost[:count].power(loads, sums)[new]
    is_valid = powers < fleet.power_cap[-1]
    costs = np.where(is_valid, powers, 1e-300 + 2 * count * powers.max(initial=0, where=is_valid))
    chosen = linear_sum_assignment(np.where(is_there, costs, np.inf))[1]
    return replace(links, sites=np.r_[links.sites[: new.start], new.start + chosen])


def _require_matching_sizes(instance: Instance, solution: Solution) -> None:
    fleet, count = instance.fleet, len(solution.positions)
    if not (fleet.count if fleet.kind == "fixed" else len(fleet.existing)) <= count <= fleet.count:
        raise InputError(f"the solution has {count} UAVs, and the instance {fleet.count}")
    if solution.point_count != len(instance.users):
        raise InputError(
            f"the solution assigns {solution.point_count} points, "
            f"and the instance has {len(instance.users)}"
        )
