"""The true objective of any solution, and the rules that it breaks."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from otmodel.check.rules import Usage, rules_of
from otmodel.check.values import VALUES, highest_rate
from otmodel.problem.airspace import MAP_TOLERANCE
from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.errors import InputError
from otmodel.problem.instance import Instance, at_every_site
from otmodel.problem.links import Links
from otmodel.problem.load_cost import LoadCost
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.problem.stations import Breaches
from otmodel.runtime.workers import blocks

# A solve rounds the same power in another order, by less than this share.
POWER_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The true figures of a solution, and the rules that it breaks.

    `power` is the total in watts, and `served` the share of the load that is served. `objective` is
    the value of the instance's own. By default that is the power, the `opening_cost`, the
    `congestion` and the `penalty` together. Under the objective "rate", the powers are those at the
    highest rate that keeps the caps.

    `loads`, `loss_sums`, `powers`, `users`, `flies` and `sites` have an entry per UAV. `users`
    differs from `loads` where demands do. `sites` indexes the fleet's sites and names, and is the
    UAV's own index unless there are candidates. `losses` is the path loss of each entry of the
    solution's shares. `violations` has a sentence for each rule that is broken.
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
    flies: Bools
    opening_cost: float
    congestion: float
    penalty: float

    @property
    def feasible(self) -> bool:
        return not self.violations


def evaluate(
    instance: Instance, positions: ArrayLike, assignment: ArrayLike | Shares
) -> Evaluation:
    """Score UAVs at `positions` (K × 3), with a UAV per point or a K × n table of fractions."""
    require_type("the instance", instance, Instance)
    return score(instance, Solution(positions, assignment))


def score(instance: Instance, solution: Solution) -> Evaluation:
    """Compute a solution's true figures from the definitions, and test it against each rule."""
    _require_matching_sizes(instance, solution)
    shares, users, count = solution.shares, instance.users, len(solution.positions)
    links, losses = links_of(instance, solution), np.empty(len(shares.point))
    for block in blocks(len(losses)):
        losses[block] = links.losses(shares.uav[block], shares.point[block])
    weights, loads = instance.loss_weights[shares.point], shares.totals(users.loads, count)
    loss_sums = shares.sum_by_uav(weights * np.where(weights * shares.fraction, losses, 0), count)
    is_table = not instance.radio.is_geometric
    sites = links.sites if is_table else instance.fleet.site_indices(solution.positions)
    stations = instance.stations_at(sites)[:count]
    powers = _load_cost(instance, sites, loads, loss_sums).power(
        loads, instance.radio.noise * loss_sums
    )
    powers[loss_sums == np.inf] = np.inf
    flies = loads > 0 if solution.stated_flies is None else solution.stated_flies
    flies, cost = flies | stations.is_required, stations.cost
    opening_cost = float(cost.standing.sum() + cost.opening @ flies)
    congestion = float(cost.congestion(loads).sum())
    penalty = float(penalties(instance, solution).sum())
    breaches = Breaches.of(stations, loads, powers / (1 + POWER_ROUNDING))
    usage = Usage(instance, links, shares, losses, sites, loads, loss_sums, powers, flies, breaches)
    total = float(powers.sum()) + opening_cost + congestion + penalty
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
        objective=total if instance.criterion.is_cost else VALUES[instance.criterion.name](usage),
        flies=flies,
        opening_cost=opening_cost,
        congestion=congestion,
        penalty=penalty,
    )


def _load_cost(instance: Instance, sites: Ints, loads: Floats, loss_sums: Floats) -> LoadCost:
    """Make the UAVs' S at the users' rate, which under "rate" follows from the cells."""
    if instance.objective != "rate":
        return instance.stations_at(sites).cost[: len(sites)]
    fleet, radio = instance.fleet.equipped(sites), instance.radio
    rate = max(highest_rate(radio, fleet, loads, loss_sums), radio.least_rate)
    return LoadCost.of(radio.load_cost, rate, fleet.bandwidth)


def penalties(instance: Instance, solution: Solution) -> Floats:
    """Compute what each point pays for its users who are left out.

    An infinite penalty counts as 0 here, since it is a broken rule.
    """
    users = instance.users
    if users.penalty is None:
        return np.zeros(len(users))
    return users.weights * solution.unserved * np.nan_to_num(users.penalty, posinf=0)


def links_of(instance: Instance, solution: Solution) -> Links:
    """Link the users to a solution's UAVs.

    A loss table may have several candidates at one position. If the solution does not name its
    sites, such a position stands for the candidate that costs the least.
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
    terms, stations = np.full(is_there.shape, np.inf), at_every_site(instance).stations[new]
    for site in np.flatnonzero(is_there.any(axis=0)):
        rates = everywhere.rates(np.array([new.start + site]), shares.point)
        sums = shares.sum_by_uav(weights * rates, count)
        station = stations[site : site + 1]
        powers = station.cost.power(loads[new], sums[new])
        is_broken = Breaches.of(station, loads[new], powers).overfull
        terms[:, site] = np.where(is_broken, np.inf, station.cost.objective(loads[new], powers))
    is_valid = terms < np.inf
    costs = np.where(is_valid, terms, 1e-300 + 2 * count * terms.max(initial=0, where=is_valid))
    chosen = linear_sum_assignment(np.where(is_there, costs, np.inf))[1]
    return replace(links, sites=np.r_[links.sites[: new.start], new.start + chosen])


def _require_matching_sizes(instance: Instance, solution: Solution) -> None:
    fleet, count = instance.fleet, len(solution.positions)
    if not fleet.fewest <= count <= fleet.count:
        raise InputError(f"the solution has {count} UAVs, and the instance {fleet.count}")
    if solution.point_count != len(instance.users):
        raise InputError(
            f"the solution assigns {solution.point_count} points, "
            f"and the instance has {len(instance.users)}"
        )
